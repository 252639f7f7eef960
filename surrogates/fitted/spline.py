"""A tensor-product B-spline of S = Q^½, the symmetric square root, on a uniform grid of warped inputs.

S permutes with η, so two functions hold all of it: S_ii = f(η_i; the rest) and S_ij = g(η_i, η_j; the
rest), where order within each group does not matter. Whatever their coefficients, Q = S² is positive
semi-definite, and as smooth across ties as anywhere else.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from surrogates.compiled.lanes import WIDTH
from surrogates.domain import Domain
from surrogates.fitted import lookup, multisets
from surrogates.fitted.costs import MAX_SPLINE_BLOCK, spline_cost
from surrogates.fitted.protocol import Export
from surrogates.fitted.warp import Warp
from surrogates.protocol import Array, OnePass

PARTS = ("diagonal", "off_diagonal")  # the coefficients of f, then of g
_MAX_CELLS = 4096  # in a stored fit: beyond any that training makes


@dataclass(frozen=True, eq=False)
class Spline(OnePass):
    """Q by table look-up. One Q sums (degree + 1)^m nodes, however fine the grid.

    For B-splines and their tensor products, see de Boor (1978), A Practical Guide to Splines.

    Attributes:
        warp: The coordinates in which the knots are evenly spaced.
        degree: 1 or 3.
        cells: The steps between knots along each axis of η.
        parts: The coefficients of f and, if m > 1, of g. Their axes are the layer of σ², the multiset of
            nodes of the entry's own runs, and that of the other runs.
    """

    warp: Warp
    degree: int
    cells: int
    parts: tuple[NDArray[np.float32], ...]

    @classmethod
    def restore(cls, domain: Domain, export: Export) -> "Spline":
        m = domain.block_size
        if m > MAX_SPLINE_BLOCK:
            raise ValueError(f"a spline has blocks of at most {MAX_SPLINE_BLOCK}, not {m}")
        degree, cells = export.choice("degree", 1, 3), export.count("cells", 1, _MAX_CELLS)
        layers = export.count("sigma2_cells", 1, _MAX_CELLS) + degree if domain.has_sigma2_input else 1
        sizes = [multisets.count(cells + degree, size) for size in range(m + 1)]
        parts = tuple(
            export.array(name, np.float32, layers, sizes[own], sizes[m - own])
            for own, name in enumerate(PARTS[:m], 1)
        )
        return cls(Warp.restore(domain, export), degree, cells, parts)

    def export(self) -> Export:
        settings = {**self.warp.settings(), "degree": self.degree, "cells": self.cells}
        if self.domain.has_sigma2_input:
            settings["sigma2_cells"] = len(self.parts[0]) - self.degree
        return Export("spline", settings, dict(zip(PARTS, self.parts, strict=False)))

    def __reduce__(self) -> tuple[Any, ...]:
        return self.restore, (self.domain, self.export())  # smaller than the table

    @property
    def domain(self) -> Domain:
        return self.warp.domain

    def cost(self, block_size: int, sigma2: float) -> float:
        return spline_cost(self.domain, self.degree)

    def _evaluate(self, eta: Array, sigma2: Array, a: Array) -> tuple[Array, Array]:
        domain, warp = self.domain, self.warp
        domain.check(eta, sigma2)
        q, gradient = np.empty((*eta.shape, domain.block_size)), np.empty((len(a), domain.block_size))
        lookup.specialised(domain.block_size, self.degree)(
            *self._table,
            (warp.eta_scale, warp.eta_reach, float(self.cells)),
            domain.response.is_symmetric,
            eta,
            warp.v(sigma2) if domain.has_sigma2_input else sigma2,
            a,
            q,
            gradient,
            np.zeros(lookup.SCRATCH),
        )
        return q, gradient

    @cached_property
    def _table(self) -> tuple[NDArray[np.float32], NDArray[np.intp], int, int]:
        """All entries of S side by side, at just the nodes that a sorted η can touch; and how to find them.

        Such nodes have jₖ ≤ jₖ₊₁ + degree, so jₖ + k·degree is a multiset. Its rank is a sum of one term
        per axis, as with strides, and the first axis is contiguous.
        """
        m, nodes, layers = self.domain.block_size, self.cells + self.degree, len(self.parts[0])
        shifts, values = self.degree * np.arange(m)[:, None], nodes + self.degree * (m - 1)
        band = np.clip(multisets.listed(values, m) - shifts, 0, nodes - 1)
        ranks = {size: multisets.ranks(nodes, size) for size in {1, m - 1, min(2, m), max(m - 2, 0)}}
        entries = m * (m + 1) // 2
        stride = band.shape[1] * entries
        flat = np.zeros(layers * stride + WIDTH, np.float32)  # the last load may run past the end
        table = flat[:-WIDTH].reshape(layers, -1, entries)
        for entry, pair in enumerate(zip(*np.tril_indices(m), strict=True)):
            own = [band[run] for run in range(m) if run in pair]
            rest = [band[run] for run in range(m) if run not in pair]
            part = self.parts[len(own) - 1]
            table[:, :, entry] = part[:, ranks[len(own)][*own], ranks[len(rest)][*rest]]
        terms = multisets.rank_terms(values, m)
        return flat, entries * np.take_along_axis(terms, np.arange(nodes) + shifts, axis=1), layers, stride
