"""The Kriging predictor: outputs(z) = mean + Σᵢ weightsᵢ φ(‖z − centreᵢ‖), with one φ for all outputs."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from surrogates.compiled.lanes import WIDTH, aligned_zeros, padded
from surrogates.domain import Domain
from surrogates.fitted import radial
from surrogates.fitted.correction import Correction
from surrogates.fitted.encoding import Encoding
from surrogates.fitted.protocol import Export
from surrogates.protocol import Array, OnePass

_ROWS = 512  # at a time, so that temporaries stay in cache however long the batch


@dataclass(frozen=True, eq=False)
class Covariance:
    """A correlation function φ(r), where r is the distance after dividing each input by its range.

    Attributes:
        name: "wendland" or "matern52". `radial` has their equations and sources.
        ranges: (d,).
    """

    name: str
    ranges: Array

    @property
    def power(self) -> int:
        """The least that keeps Wendland's function positive definite in this many dimensions."""
        return len(self.ranges) // 2 + 5 if self.name == "wendland" else 0

    def between(self, rows: Array, columns: Array) -> Array:
        """The (a, b) correlations between points of shapes (a, d) and (b, d)."""
        values = np.empty((len(rows), padded(len(columns))))
        centres = np.ascontiguousarray(rows / self.ranges)
        radial.tabulate(_as_columns(columns / self.ranges), centres, self.power, values)
        return values[:, : len(columns)]


@dataclass(frozen=True, eq=False)
class Kriging(OnePass):
    """Q by Kriging through n labels, in d inputs and k = m(m + 1)/2 outputs. One Q costs O(n (d + k)).

    Attributes:
        encoding: What the inputs and outputs are.
        covariance: φ.
        centres: The labels' inputs, (n, d).
        weights: K⁻¹ (outputs − mean), (n, k), where K is the covariance of the centres.
        mean: The labels' mean output, or 0 for a correction; (k,).
    """

    encoding: Encoding
    covariance: Covariance
    centres: Array
    weights: Array
    mean: Array

    @classmethod
    def restore(cls, domain: Domain, export: Export) -> "Kriging":
        m = domain.block_size
        inputs, outputs = m + domain.has_sigma2_input, m * (m + 1) // 2
        ranges = export.array("ranges", np.float64, inputs)
        if ranges.min() < 1e-12:
            raise ValueError(f"array ranges holds {ranges.min()}, which is not a positive length")
        centres = export.array("centres", np.float64, None, inputs)
        return cls(
            (Correction if export.has_baseline else Encoding).restore(domain, export),
            Covariance(export.choice("covariance", "wendland", "matern52"), ranges),
            centres,
            export.array("weights", np.float64, len(centres), outputs),
            export.array("mean", np.float64, outputs),
        )

    def export(self) -> Export:
        settings = {**self.encoding.settings(), "covariance": self.covariance.name}
        arrays = {"centres": self.centres, "weights": self.weights, "mean": self.mean}
        return Export(
            "kriging", settings, {**arrays, **self.encoding.arrays(), "ranges": self.covariance.ranges}
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return self.restore, (self.domain, self.export())

    @property
    def domain(self) -> Domain:
        return self.encoding.domain

    def cost(self, block_size: int, sigma2: float) -> float:
        return self.encoding.cost(len(self.centres))

    def _evaluate(self, eta: Array, sigma2: Array, a: Array) -> tuple[Array, Array]:
        self.domain.check(eta, sigma2)
        m, outputs, ranges = eta.shape[1], len(self.mean), self.covariance.ranges
        q, gradient = np.empty((len(eta), m, m)), np.empty(eta.shape)
        tile = aligned_zeros(radial.TILE, WIDTH)
        for start in range(0, len(eta), _ROWS):
            rows = slice(start, start + _ROWS)
            folded = self.encoding.fold(eta[rows], sigma2[rows])
            count, points = len(folded.inputs), _as_columns(folded.inputs / ranges)
            sums = aligned_zeros(padded(outputs, radial.GROUP), points.shape[1])
            radial.add_sums(points, *self._terms, sums, tile)
            values = sums[:outputs, :count].T + self.mean
            q[rows], in_outputs, in_eta = self.encoding.decode(
                eta[rows], sigma2[rows], folded, values, a[rows]
            )
            if in_outputs is not None:
                sums[:outputs, :count] = in_outputs.T
                slopes = aligned_zeros(*points.shape)
                radial.add_gradients(points, *self._terms, sums, slopes, tile)
                gradient[rows] = folded.in_eta(slopes[:m, :count].T / ranges[:m]) + in_eta
        return q, gradient

    @cached_property
    def _terms(self) -> tuple[Array, int, Array]:
        """What the kernels take: the centres over their ranges, φ's power, and the padded weights."""
        weights = np.zeros((len(self.centres), padded(len(self.mean), radial.GROUP)))
        weights[:, : len(self.mean)] = self.weights
        return np.ascontiguousarray(self.centres / self.covariance.ranges), self.covariance.power, weights


def _as_columns(points: Array) -> Array:
    """Points, (n, d), as the kernels take them: transposed, aligned, and padded to whole vectors."""
    columns = aligned_zeros(points.shape[1], padded(len(points)))
    columns[:, : len(points)] = points.T
    return columns
