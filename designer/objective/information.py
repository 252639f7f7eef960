"""From blocks of settings to information matrices Fᵀ Q F, and back to gradients in the settings."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar, TypeVar

import numpy as np

from designer.objective.products import pulled_to_runs, pulled_to_terms, sandwich
from designer.objective.responses import Responses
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
    are near orthonormal, so that natural units cost no precision. Work is sliced by prior draws. The blocks
    of one `x` have the same trials.
    """

    model: Model
    basis: Array
    draws: Draws
    method: Any  # an `Information`, or with random slopes a `SlopeInformation`
    seconds_per_q: float
    # For a joint method, (r, r). It is added to G, as the scores in a singular G would leave part of it out.
    variance_floor: Array | None = None
    responses: Responses | None = None  # if blocks or draws differ in theirs
    shift: Array | None = None  # (m,) added to every block's η

    is_pooled: ClassVar[bool] = False  # then no Q is formed for a block as it stands

    @property
    def variances(self) -> int:
        """How many follow the coefficients in every matrix."""
        return 0 if self.variance_floor is None else self.model.effects.variances + len(self.draws.parameters)

    def total(self, x: Array, weights: Array, runtime: Runtime) -> Array:
        """Σ weight × Fᵀ Q F over each design's blocks, as (designs, draws, p, p)."""
        terms = self.model.matrix(x)
        f = self._chain(terms)

        def part(draws: slice) -> Array:
            return sandwich(f, self._q(x, terms, draws, runtime), weights)

        return np.concatenate(list(self._by_slices(part, f, runtime)), axis=1)

    def q(self, x: Array, runtime: Runtime) -> Array:
        """With a row for each design, block and draw, in that order."""
        return self._q(x, self.model.matrix(x), slice(None), runtime)

    def of_blocks(self, blocks: Sequence[Array], weights: Array, runtime: Runtime) -> Array:
        """As `total`, for one design whose blocks may differ in size and trials: (draws, p, p)."""
        stacks = _stacks(blocks, weights, self.responses.trials_column if self.responses else None)
        totals = [self.total(x[None], share[None], runtime)[0] for x, share in stacks]
        return sum(totals[1:], totals[0])

    def sensitivity(self, x: Array, derivative: Array, runtime: Runtime) -> Array:
        """Σ tr(derivative · Fᵀ Q F) over draws, as (designs, blocks). `derivative` may serve all."""
        terms = self.model.matrix(x)
        f = self._chain(terms)

        def part(draws: slice) -> Array:
            by_chain = pulled_to_terms(f, derivative[:, draws], self._q(x, terms, draws, runtime))
            return np.einsum("dbmp,dbmp->db", by_chain, f)

        return sum(self._by_slices(part, f, runtime), np.zeros(x.shape[:2]))

    def sensitivity_and_gradient(self, x: Array, derivative: Array, runtime: Runtime) -> tuple[Array, Array]:
        """`sensitivity`, and its gradient in the settings."""
        terms = self.model.matrix(x)
        f = self._chain(terms)
        designs, blocks, m, p = terms.shape

        def part(draws: slice) -> tuple[Array, Array, Array | float]:
            q, by_eta, *by_spread = self._computed(
                lambda method, *rows: method.q_and_gradient(*rows),
                (*self._arguments(x, terms, draws), pulled_to_runs(f, derivative[:, draws])),
                x,
                draws,
                runtime,
            )
            by_chain = pulled_to_terms(f, derivative[:, draws], q)
            by_terms = _times(by_chain[..., :m, :p], 2 * self.basis.T)
            by_terms += _times(by_eta.reshape(designs, blocks, -1, m).mT, self.draws.beta[draws])
            self.model.effects.pull_back(by_spread, self._floored, draws, by_terms)
            by_offset = by_eta.reshape(designs, blocks, -1, m).sum(axis=2) if self.model.has_offset else 0.0
            return np.einsum("dbmp,dbmp->db", by_chain, f), by_terms, by_offset

        parts = zip(*self._by_slices(part, f, runtime), strict=True)
        values, by_terms, by_offset = (sum(each[1:], each[0]) for each in parts)
        return values, self.model.pullback(x, by_terms, by_offset)

    def replicates(self, block: Array, count: int, runtime: Runtime) -> Array:
        """By Monte Carlo, independent estimates of one block's information: (count, draws, p, p)."""
        x = block[None, None]
        terms = self.model.matrix(x)
        (q,) = self._computed(
            lambda method, *rows: [method.replicates(*rows, count).swapaxes(0, 1)],
            self._arguments(x, terms, slice(None)),
            x,
            slice(None),
            runtime,
        )
        total = sandwich(self._chain(terms), q.swapaxes(0, 1), np.ones((1, 1)))
        return total.reshape(count, -1, *total.shape[2:])

    def _arguments(self, x: Array, terms: Array, draws: slice) -> tuple[Array, Array]:
        """η, and σ² or the loadings, with a row for each design, block and draw, in that order."""
        m = terms.shape[2]
        eta = _times(terms, self.draws.beta[draws].T)
        if self.model.has_offset:
            eta += self.model.offset(x)[..., None]
        if self.shift is not None:
            eta += self.shift[:, None]
        return eta.mT.reshape(-1, m), self.model.effects.spread(terms, self._floored, draws)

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

    def _q(self, x: Array, terms: Array, draws: slice, runtime: Runtime) -> Array:
        rows = self._arguments(x, terms, draws)
        return self._computed(lambda method, *rows: [method.q(*rows)], rows, x, draws, runtime)[0]

    def _computed(
        self,
        compute: Callable[..., Sequence[Array]],
        rows: Sequence[Array],
        x: Array,
        draws: slice,
        runtime: Runtime,
    ) -> Sequence[Array]:
        """`compute(method, *rows)`, with each row by the method for its response."""
        if self.responses is None or x.size == 0:
            return self._in_pieces(partial(compute, self.method), rows, runtime)
        results: list[Array] = []
        numbers = np.arange(len(rows[0])).reshape(x.shape[0] * x.shape[1], -1)
        for method, served in self.responses.methods(self.method, x[0, 0], self.draws, draws):
            if served is None:
                return self._in_pieces(partial(compute, method), rows, runtime)
            own = numbers[:, served].ravel()
            parts = self._in_pieces(partial(compute, method), [array[own] for array in rows], runtime)
            results = results or [np.empty((numbers.size, *part.shape[1:])) for part in parts]
            for result, part in zip(results, parts, strict=True):
                result[own] = part
        return results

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


def _stacks(
    blocks: Sequence[Array], weights: Array, trials_column: int | None
) -> Iterator[tuple[Array, Array]]:
    """Stacks of the blocks that have one size and the same trials, with their weights."""
    members: dict[tuple[int, bytes], list[int]] = {}
    for i, block in enumerate(blocks):
        trials = b"" if trials_column is None else block[:, trials_column].tobytes()
        members.setdefault((len(block), trials), []).append(i)
    for _, chosen in sorted(members.items()):
        yield np.stack([blocks[i] for i in chosen]), weights[chosen]


def _times(stack: Array, matrix: Array) -> Array:
    """As one product: NumPy would call BLAS for each matrix of the stack."""
    return np.dot(stack.reshape(-1, len(matrix)), matrix).reshape(*stack.shape[:-1], matrix.shape[1])
