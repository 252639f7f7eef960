"""From blocks of settings to information matrices Fᵀ Q F, and back to gradients in the settings."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from designer.study import Draws, Model
from surrogates.compiled.lanes import padded
from surrogates.protocol import Array
from surrogates.runtime import Runtime

Part = TypeVar("Part")

_SECONDS_PER_SLICE = 2e-3  # long against the cost of handing a slice to a thread
_LONGEST_CALL = 0.05  # nominal seconds of Q; a gradient takes three times as long
_NUMBERS_PER_SLICE = 1 << 19  # so that temporaries stay in cache
_SECONDS_PER_ROW, _SECONDS_PER_PRODUCT = 5e-8, 1e-10  # nominal, in forming Fᵀ Q F from Q


@dataclass(frozen=True)
class BlockInformation:
    """A model, a sample of its prior, and a method for Q.

    Settings `x` have shape (designs, blocks, m, factors). Matrices belong to the terms F·basis, which
    are near orthonormal, so that natural units cost no precision. Work is sliced by prior draws.
    """

    model: Model
    basis: Array
    draws: Draws
    method: Any  # an `Information`, or with random slopes a `SlopeInformation`
    seconds_per_q: float
    # For a joint method, (r, r). It is added to G, as the scores in a singular G would leave part of it out.
    variance_floor: Array | None = None

    @property
    def variances(self) -> int:
        """How many follow the coefficients in every matrix."""
        return 0 if self.variance_floor is None else self.model.effects.variances

    def total(self, x: Array, weights: Array, runtime: Runtime) -> Array:
        """Σ weight × Fᵀ Q F over each design's blocks, as (designs, draws, p, p)."""
        terms = self.model.matrix(x)
        f = self._chain(terms)

        def part(draws: slice) -> Array:
            return sandwich(f, self._q(terms, draws, runtime), weights)

        return np.concatenate(list(self._by_slices(part, f, runtime)), axis=1)

    def of_blocks(self, blocks: Sequence[Array], weights: Array, runtime: Runtime) -> Array:
        """As `total`, for one design whose blocks may differ in size: (draws, p, p)."""
        totals = [self.total(x[None], share[None], runtime)[0] for x, share in by_size(blocks, weights)]
        return sum(totals[1:], totals[0])

    def sensitivity(self, x: Array, derivative: Array, runtime: Runtime) -> Array:
        """Σ tr(derivative · Fᵀ Q F) over draws, as (designs, blocks). `derivative` may serve all."""
        terms = self.model.matrix(x)
        f = self._chain(terms)

        def part(draws: slice) -> Array:
            _, a = _pull_to_runs(f, derivative[:, draws])
            return _traces(a, self._q(terms, draws, runtime))

        return sum(self._by_slices(part, f, runtime), np.zeros(x.shape[:2]))

    def sensitivity_and_gradient(self, x: Array, derivative: Array, runtime: Runtime) -> tuple[Array, Array]:
        """`sensitivity`, and its gradient in the settings."""
        terms = self.model.matrix(x)
        f = self._chain(terms)
        (designs, blocks, m, p), size = terms.shape, f.shape[2]

        def part(draws: slice) -> tuple[Array, Array]:
            pulled, a = _pull_to_runs(f, derivative[:, draws])
            q, by_eta, *by_spread = self._in_pieces(
                self.method.q_and_gradient,
                (*self.arguments(terms, draws), a.reshape(-1, size, size)),
                runtime,
            )
            by_run = _swapped(q.reshape(a.shape)).reshape(designs, blocks, -1, size)
            by_terms = _times((by_run.mT @ pulled)[..., :m, :p], 2 * self.basis.T)
            by_terms += _times(by_eta.reshape(designs, blocks, -1, m).mT, self.draws.beta[draws])
            self.model.effects.pull_back(by_spread, self._floored, draws, by_terms)
            return _traces(a, q), by_terms

        values, by_terms = zip(*self._by_slices(part, f, runtime), strict=True)
        return sum(values[1:], values[0]), self.model.pullback(x, sum(by_terms[1:], by_terms[0]))

    def arguments(self, terms: Array, draws: slice) -> tuple[Array, Array]:
        """η, and σ² or the loadings, with a row for each design, block and draw, in that order."""
        m = terms.shape[2]
        eta = _times(terms, self.draws.beta[draws].T).mT.reshape(-1, m)
        return eta, self.model.effects.spread(terms, self._floored, draws)

    def seconds_per_block(self, m: int) -> float:
        """The nominal cost of one block's information, at every draw."""
        p = len(self.basis)
        return len(self.draws) * (
            self.seconds_per_q + _SECONDS_PER_ROW + _SECONDS_PER_PRODUCT * m * p * (m + p)
        )

    @cached_property
    def _floored(self) -> Draws:
        floor = self.variance_floor
        return self.draws if floor is None else replace(self.draws, covariance=self.draws.covariance + floor)

    def _chain(self, terms: Array) -> Array:
        """The derivative of η, and of any variances, in the parameters."""
        if not self.variances:
            return _times(terms, self.basis)
        *stack, m, p = terms.shape
        chain = np.zeros((*stack, m + self.variances, p + self.variances))
        chain[..., :m, :p], chain[..., m:, p:] = terms @ self.basis, np.eye(self.variances)
        return chain

    def _q(self, terms: Array, draws: slice, runtime: Runtime) -> Array:
        return self._in_pieces(lambda *rows: [self.method.q(*rows)], self.arguments(terms, draws), runtime)[0]

    def _in_pieces(
        self, compute: Callable[..., Sequence[Array]], rows: Sequence[Array], runtime: Runtime
    ) -> Sequence[Array]:
        """A compiled kernel cannot be interrupted, so no call of one may be long."""
        length, parts = padded(1 + int(_LONGEST_CALL / self.seconds_per_q)), []  # kernels take eight at once
        for first in range(0, max(len(rows[0]), 1), length):
            runtime.tick()
            parts.append(compute(*(array[first : first + length] for array in rows)))
        return parts[0] if len(parts) == 1 else list(map(np.concatenate, zip(*parts, strict=True)))

    def _by_slices(self, part: Callable[[slice], Part], f: Array, runtime: Runtime) -> Iterator[Part]:
        """An even number of slices of the draws, so that two cores share them equally; or one."""
        designs, blocks, m, p = f.shape
        draws = len(self.draws)
        seconds = designs * blocks * self.seconds_per_block(m)
        numbers = designs * blocks * draws * m * max(m, p)
        pairs = int(max(seconds / _SECONDS_PER_SLICE, numbers / _NUMBERS_PER_SLICE) + 1) // 2
        count = min(2 * pairs, draws)
        if count <= 1:
            return iter([part(slice(None))])
        return runtime.split(
            part, (slice(draws * i // count, draws * (i + 1) // count) for i in range(count))
        )


def by_size(blocks: Sequence[Array], weights: Array) -> Iterator[tuple[Array, Array]]:
    """Stacks of the blocks that have one size, with their weights."""
    sizes = np.array([len(block) for block in blocks])
    for size in np.unique(sizes):
        chosen = np.flatnonzero(sizes == size)
        yield np.stack([blocks[i] for i in chosen.tolist()]), weights[chosen]


def sandwich(f: Array, q: Array, weights: Array) -> Array:
    """Σ weight × Fᵀ Q F. Draws are folded into the matrices' sides, so that BLAS gets few, large products."""
    designs, blocks, m, p = f.shape
    right = (q.reshape(designs, blocks, -1, m) @ f).reshape(designs, blocks, -1, m, p)
    left = (f * weights[..., None, None]).reshape(designs, blocks * m, p)
    product = left.mT @ _swapped(right).reshape(designs, blocks * m, -1)
    return _swapped(product.reshape(designs, p, -1, p))


def _pull_to_runs(f: Array, derivative: Array) -> tuple[Array, Array]:
    """F G as (designs, blocks, m × draws, p), and A = F G Fᵀ as (designs, blocks, draws, m, m)."""
    designs, blocks, m, p = f.shape
    stacked = derivative.reshape(len(derivative), -1, p)
    pulled = (f.reshape(len(stacked), -1, p) @ stacked.mT).reshape(designs, blocks, -1, p)
    return pulled, _swapped((pulled @ f.mT).reshape(designs, blocks, m, -1, m))


def _times(stack: Array, matrix: Array) -> Array:
    """As one product: NumPy would call BLAS for each matrix of the stack."""
    return np.dot(stack.reshape(-1, len(matrix)), matrix).reshape(*stack.shape[:-1], matrix.shape[1])


def _swapped(array: Array) -> Array:
    """(..., i, j, k) as a contiguous (..., j, i, k). Short rows are copied faster as single items."""
    if 1 in array.shape[-3:]:
        return np.ascontiguousarray(array.swapaxes(-3, -2))
    rows = np.ascontiguousarray(array).view(f"V{array.itemsize * array.shape[-1]}")
    return np.ascontiguousarray(rows.swapaxes(-3, -2)).view(array.dtype)


def _traces(a: Array, q: Array) -> Array:
    shape = (*a.shape[:2], -1)
    return np.vecdot(a.reshape(shape), q.reshape(shape))
