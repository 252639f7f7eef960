"""How (η, σ²) and Q become the inputs and outputs of Kriging."""

from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from surrogates.domain import Domain
from surrogates.fitted.costs import kriging_cost
from surrogates.fitted.protocol import Export
from surrogates.fitted.warp import Warp
from surrogates.protocol import Array


class Decoded(NamedTuple):
    """Q, (n, m, m); and if matrices A were given, the gradients of tr(A Q)."""

    q: Array
    in_outputs: Array | None = None  # (n, k)
    in_eta: Array | float = 0.0  # (n, m), with the outputs held fixed


@dataclass(frozen=True)
class Encoding:
    """The map from (η, σ²) to Kriging's inputs, and from Q to its outputs.

    Permuting η permutes Q, and a symmetric link has Q(−η) = Q(η). So with a warp, η is folded: negated if the
    link is symmetric and Ση < 0, then sorted. It is then warped, and the outputs are the entries of Q^½, so
    that every prediction is positive semi-definite.

    Without a warp it is the encoding of Waite and Woods (2015): η and σ² as they are, and Q itself.
    """

    domain: Domain
    warp: Warp | None

    is_centred = True  # whether Kriging's mean is that of the labels, and not 0

    @classmethod
    def restore(cls, domain: Domain, export: Export) -> "Encoding":
        is_raw = export.choice("encoding", "folded", "raw") == "raw"
        return cls(domain, None if is_raw else Warp.restore(domain, export))

    def settings(self) -> dict[str, Any]:
        return {"encoding": "folded", **self.warp.settings()} if self.warp else {"encoding": "raw"}

    def arrays(self) -> dict[str, Array]:
        """What it adds to a stored fit."""
        return {}

    def cost(self, points: int) -> float:
        """Nominal seconds per Q, for Kriging through so many points."""
        return kriging_cost(self.domain, points)

    def fold(self, eta: Array, sigma2: Array) -> "Folded":
        """The inputs for η, (n, m), and σ², (n,), with what it takes to undo the sorting."""
        if self.warp is None:
            order, x, slope = np.indices(eta.shape)[1], eta, np.ones_like(eta)
        else:
            sign = np.where((eta.sum(1, keepdims=True) < 0) & self.domain.response.is_symmetric, -1.0, 1.0)
            order = np.argsort(sign * eta, axis=1, kind="stable")
            x, slope = self._warped(self.warp, sign * eta)
            x, slope = np.take_along_axis(x, order, axis=1), sign * slope
        if self.domain.has_sigma2_input:
            x = np.column_stack([x, self.warp.v(sigma2) if self.warp else sigma2])
        return Folded(x, order, np.argsort(order, axis=1), slope)

    def encode(self, eta: Array, sigma2: Array, q: Array, noise: Array | None = None) -> tuple[Array, Array]:
        """The inputs, (n, d), and outputs, (n, m(m + 1)/2), of labels. d is m, plus 1 if σ² varies."""
        folded = self.fold(eta, sigma2)
        return folded.inputs, folded.pack(square_root(q) if self.warp else q)

    def decode(self, eta: Array, sigma2: Array, folded: "Folded", outputs: Array, a: Array) -> Decoded:
        """From outputs, (n, k), back to Q. An empty `a` asks for no gradient."""
        matrices = folded.unpack(outputs)
        q = matrices @ matrices if self.warp else matrices
        if len(a) == 0:
            return Decoded(q)
        pull = a @ matrices if self.warp else a / 2
        return Decoded(q, folded.pull_back(pull + pull.mT))

    def _warped(self, warp: Warp, eta: Array) -> tuple[Array, Array]:
        """The input for each η, and its derivative."""
        return warp.x(eta), warp.x_slope(eta)


@dataclass(frozen=True, eq=False)
class Folded:
    """A batch of n points as Kriging's inputs.

    Attributes:
        inputs: (n, d).
        order: (n, m): the run that each input comes from.
        place: (n, m): the input that each run goes to, which is the inverse of `order`.
        slope: (n, m): the derivative of that input in the run's η.
    """

    inputs: Array
    order: NDArray[np.intp]
    place: NDArray[np.intp]
    slope: Array

    def pack(self, matrices: Array) -> Array:
        """The lower triangles, row by row, of symmetric matrices with their runs in input order."""
        i, j, _ = _triangle(self.order.shape[1])
        return matrices[self._rows, self.order[:, i], self.order[:, j]]

    def unpack(self, outputs: Array) -> Array:
        """The inverse of `pack`: symmetric matrices, (n, m, m), with the runs in their own order."""
        entry = _triangle(self.order.shape[1])[2]
        return outputs[self._rows[:, None], entry[self.place[:, :, None], self.place[:, None, :]]]

    def pull_back(self, matrices: Array) -> Array:
        """The gradient of tr(matrices · unpack(outputs)) in the outputs."""
        i, j, _ = _triangle(self.order.shape[1])
        return self.pack(matrices) * np.where(i == j, 1.0, 2.0)

    def in_eta(self, gradient: Array) -> Array:
        """A gradient in the inputs, as one in η."""
        return gradient[self._rows, self.place] * self.slope

    @property
    def _rows(self) -> NDArray[np.intp]:
        return np.arange(len(self.order))[:, None]


def square_root(q: Array) -> Array:
    """The symmetric root. Unlike a Cholesky factor it permutes with η, and exists where Q is singular."""
    values, vectors = np.linalg.eigh(q)
    return vectors * np.sqrt(np.maximum(values, 0))[:, None, :] @ vectors.mT


@cache
def _triangle(m: int) -> tuple[NDArray[np.intp], NDArray[np.intp], NDArray[np.intp]]:
    """The row and column of each entry of the lower triangle, and the (m, m) table of those entries."""
    i, j = np.tril_indices(m)
    entry = np.empty((m, m), np.intp)
    entry[i, j] = entry[j, i] = np.arange(len(i))
    return i, j, entry
