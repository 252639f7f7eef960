"""The nodes of a spline: how many there are, where they lie, and the coefficients through values at them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from surrogates.domain import Domain
from surrogates.errors import InputError
from surrogates.fitted import multisets
from surrogates.fitted.encoding import square_root
from surrogates.fitted.warp import Warp
from surrogates.protocol import Array
from surrogates.response import Response, TrainingFacts

if TYPE_CHECKING:
    from surrogates.fitted.spline import Spline

_MAX_TABLE_BYTES = 128 * 2**20
_MIN_CELLS, _MAX_CELLS = 4, 1024  # on one axis; not-a-knot ends need over two, and the number is even
# These were chosen by trial. A poor value costs labels and not accuracy, since every fit is validated.
_FADE_ETA, _FADE_DEVIATIONS = 4, 2  # Q has faded by |η| = 4 + 2σ
_LEAST_FIRST_CELLS = 12
_SIGMA2_STEP = 0.45  # in log(σ² + shift)
_REFINEMENT_MARGIN = 1.3  # a finer grid aims at the tolerance divided by this


def training_facts(response: Response) -> TrainingFacts:
    """Refuses a response that has none."""
    if response.training_facts is None:
        raise InputError(
            f"a {response} response needs no surrogate, as its exact Q is quick; use the method exact"
        )
    return response.training_facts


def warp_for(domain: Domain) -> Warp:
    """The coordinates in which a grid on this domain is even.

    Q is spread over a few σ in η, and responds to σ² once that rivals the variance of one run's estimate.
    The constants were chosen by trial.
    """
    response = domain.response
    scale = 2 + math.sqrt(sum(domain.sigma2) / 2) + (response.trials != 1)
    return Warp(
        domain,
        scale,
        training_facts(response).variance_scale / max(response.trials_in(domain.block_size)) ** 0.7,
    )


@dataclass(frozen=True)
class Grid:
    """The knots of a tensor-product spline, evenly spaced in warped coordinates.

    Attributes:
        warp: The map from η and σ² to [−1, 1].
        degree: 1 or 3.
        cells: The steps along each axis of η. It is even, so that η = 0 is a knot.
        sigma2_cells: The steps along σ², or 0 if that is fixed. Each of its knots has a layer of nodes.
    """

    warp: Warp
    degree: int
    cells: int
    sigma2_cells: int

    @classmethod
    def first(cls, domain: Domain, degree: int) -> "Grid":
        """A guess at the coarsest cubic grid with an error under 1e-3, from the step in η where Q fades."""
        warp = warp_for(domain)
        edge = min(domain.eta_max, _FADE_ETA + _FADE_DEVIATIONS * math.sqrt(domain.sigma2[1]))
        step = training_facts(domain.response).grid_step
        cells = max(_LEAST_FIRST_CELLS, 2 * round(warp.eta_reach * math.hypot(warp.eta_scale, edge) / step))
        layers = (
            max(_MIN_CELLS, math.ceil(warp.sigma2_reach / _SIGMA2_STEP)) if domain.has_sigma2_input else 0
        )
        return cls(warp, degree, cells, layers)

    def scaled(self, factor: float) -> "Grid":
        """With more cells, or fewer. A factor of 2 keeps every node."""
        layers = self.sigma2_cells and max(_MIN_CELLS, math.ceil(factor * self.sigma2_cells))
        cells = max(_MIN_CELLS, 2 * round(factor * self.cells / 2))
        return replace(self, cells=min(cells, _MAX_CELLS), sigma2_cells=layers)

    def factor_for(self, error_ratio: float) -> float:
        """How many times the cells it takes to divide the error by `error_ratio`, with some to spare.

        A spline's error goes as its step to the power degree + 1.
        """
        return max((_REFINEMENT_MARGIN * error_ratio) ** (1 / (self.degree + 1)), 1 + 2 / self.cells)

    def refined(self, error_ratio: float) -> "Grid":
        """The next grid to try. Its step is no less than half of this one's."""
        enough, halved = self.scaled(self.factor_for(error_ratio)), self.scaled(2)
        return enough if enough.size < halved.size - self.size else halved  # halving keeps every label

    def within(self, points: int) -> "Grid":
        """This grid or the finest coarser one that has at most `points` nodes; failing that, the coarsest."""
        for cells in range(self.cells, _MIN_CELLS - 1, -2):
            grid = self.scaled(cells / self.cells)
            if grid.size <= points and grid._table_bytes <= _MAX_TABLE_BYTES:
                break
        return grid

    def finest(self, points: int) -> "Grid":
        """The finest grid that has at most `points` nodes."""
        return self.scaled(_MAX_CELLS / self.cells).within(points)

    @property
    def size(self) -> int:
        """The number of nodes that no symmetry of Q maps to one another."""
        domain = self.warp.domain
        nodes = multisets.count(self.cells + 1, domain.block_size)
        if domain.response.is_symmetric:
            nodes = (nodes + multisets.count(self.cells // 2 + 1, domain.block_size // 2)) // 2
        return nodes * (self.sigma2_cells + 1)

    def points(self) -> tuple[Array, Array]:
        """η, (size, m), and σ², (size,), at the nodes that `size` counts, layer by layer."""
        eta = self.warp.eta(_knots(self.cells))[self._nodes.T]
        low = self.warp.domain.sigma2[0]
        layers = self.warp.sigma2(_knots(self.sigma2_cells)) if self.sigma2_cells else np.array([float(low)])
        return np.tile(eta, (len(layers), 1)), np.repeat(layers, len(eta))

    def interpolate(self, q: Array) -> "Spline":
        """The spline through `q`, (size, m, m), which is Q at `points()`."""
        from surrogates.fitted.spline import Spline

        m = self.warp.domain.block_size
        root = square_root(q).reshape(self.sigma2_cells + 1, -1, m, m)
        parts = tuple(self._coefficients(self._values(root, own), own) for own in range(1, min(m, 2) + 1))
        return Spline(self.warp, self.degree, self.cells, parts)

    @property
    def _table_bytes(self) -> int:
        m = self.warp.domain.block_size
        layers = self.sigma2_cells + self.degree if self.sigma2_cells else 1
        return 2 * m * (m + 1) * layers * multisets.count(self.cells + self.degree * m, m)

    @cached_property
    def _nodes(self) -> NDArray[np.intp]:
        """The knot indices of one layer's nodes, (m, count): sorted, and one of each pair ±η if Q is even."""
        domain = self.warp.domain
        nodes = multisets.listed(self.cells + 1, domain.block_size)
        if not domain.response.is_symmetric:
            return nodes
        terms = multisets.rank_terms(self.cells + 1, domain.block_size)
        mirror = np.take_along_axis(terms, self.cells - nodes[::-1], axis=1).sum(0)
        return nodes[:, mirror <= np.arange(len(mirror))]

    def _values(self, root: Array, own: int) -> Array:
        """The diagonal (`own` = 1) or off-diagonal (2) function at all nodes, laid out as in `Spline`."""
        m, knots = root.shape[-1], self.cells + 1
        own_ranks, rest_ranks = multisets.ranks(knots, own), multisets.ranks(knots, m - own)
        values = np.empty((len(root), multisets.count(knots, own), multisets.count(knots, m - own)))
        images = (self.cells - self._nodes,) if self.warp.domain.response.is_symmetric else ()
        for nodes in (*images, self._nodes):
            for i, j in zip(*np.tril_indices(m), strict=True):
                if len({i, j}) == own:
                    rest = np.delete(nodes, [i, j], axis=0)
                    values[:, own_ranks[*nodes[sorted({i, j})]], rest_ranks[*rest]] = root[:, :, i, j]
        return values

    def _coefficients(self, values: Array, own: int) -> NDArray[np.float32]:
        """B-spline coefficients from `_values`. A tensor product is solved one axis at a time."""
        if self.sigma2_cells:
            values = np.tensordot(_to_coefficients(self.sigma2_cells, self.degree), values, 1)
        m, nodes = self.warp.domain.block_size, self.cells + self.degree
        for axis, size in ((1, own), (2, m - own)):
            values = np.moveaxis(self._solve(np.moveaxis(values, axis, 0), size), 0, axis)
        if self.warp.domain.response.is_symmetric:  # exactly, so that nothing jumps at Ση = 0
            own_mirror, rest_mirror = (
                multisets.ranks(nodes, size)[*(nodes - 1 - multisets.listed(nodes, size))].reshape(-1)
                for size in (own, m - own)
            )
            values = (values + values[:, own_mirror][:, :, rest_mirror]) / 2
        return np.ascontiguousarray(values, np.float32)

    def _solve(self, values: Array, size: int) -> Array:
        """Turn values into coefficients along the first axis, which lists multisets of `size` knots."""
        if size == 0:
            return values
        matrix = _to_coefficients(self.cells, self.degree)
        full = values[multisets.ranks(self.cells + 1, size)]
        for _ in range(size):
            full = np.tensordot(matrix, full, (1, size - 1))
        return full[*multisets.listed(len(matrix), size)]


def _knots(cells: int) -> Array:
    return np.arange(-cells, cells + 1, 2, dtype=np.float64) / cells


def _to_coefficients(cells: int, degree: int) -> Array:
    """The (cells + degree, cells + 1) matrix that takes values at the knots to B-spline coefficients.

    A cubic has not-a-knot ends (de Boor, 1978, A Practical Guide to Splines, chapter IV).
    """
    if degree == 1:
        return np.eye(cells + 1)
    conditions = np.zeros((cells + 3, cells + 3))
    for knot in range(cells + 1):
        conditions[knot, knot : knot + 3] = (1 / 6, 4 / 6, 1 / 6)
    conditions[-2, :5] = conditions[-1, -5:] = (1, -4, 6, -4, 1)  # no jump in the third derivative
    return np.asarray(np.linalg.inv(conditions)[:, : cells + 1], np.float64)
