"""Exact Q for any count or number of yeses, by a sum over all its outcomes in `halves_kernel`."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from surrogates.compiled.lanes import WIDTH
from surrogates.errors import OutOfReachError
from surrogates.exact.counts import likely_outcomes
from surrogates.exact.halves_kernel import MAX_EFFECTS, sum_outcomes
from surrogates.exact.outcomes import RunOutcomes, count_outcomes, run_outcomes
from surrogates.exact.quadrature import COUNT, FIRST, STEP, Trapezoid
from surrogates.exact.run_tables import Rules, RunModel, binomial_filler, general_filler
from surrogates.exact.variance_score import finer_accuracy, floored
from surrogates.loadings import as_slope_batch
from surrogates.protocol import NO_GRADIENT, Array, OnePass, as_matrices
from surrogates.response import Response

MAX_OUTCOMES = 1 << 22
_MOST_NUMBERS = 1 << 25  # in one block's tables, over all its nodes; 256 MB
_TYPICAL_SHARE = 1 / 8  # of that, for typical blocks: a search also tries ones that need more nodes
_SECONDS_PER_COUNT_ROW = 3e-4  # nominal; each has outcomes of its own, which Python sets up
_TYPICAL_LOG_COUNTS = (2.0, 7.0)
_SECONDS_IF_UNSURE = 60.0  # where large counts would be refused, so that nothing takes this route unasked


@dataclass(frozen=True)
class _Halves:
    """What the routes for an intercept and for slopes share."""

    response: Response
    accuracy: float
    is_joint: bool = False
    compiled_link: Callable[[], Callable[..., Any]] | None = None  # for a plain binomial, its `link_terms`

    @property
    def _trapezoid(self) -> Trapezoid:
        return Trapezoid(self.response, finer_accuracy(self.accuracy) if self.is_joint else self.accuracy)

    @property
    def _filler(self) -> Callable[..., Any]:
        if self.compiled_link is None:
            return general_filler(self.response.compiled_likelihood().function)
        return binomial_filler(self.compiled_link())

    @property
    def _parameters(self) -> int:
        return len(self.response.parameters) * self.is_joint

    def _levels(self, block_size: int) -> list[int]:
        """Of a bounded response; or a refusal."""
        count_outcomes(self.response, block_size, MAX_OUTCOMES)
        return [trials + 1 for trials in self.response.trials_in(block_size)]

    def _seconds(self, levels: list[int], variances: int, nodes: float) -> float:
        """(m + 1) multiply-adds an outcome and node, beside filling the halves and the runs' tables."""
        m, outcomes = len(levels), math.prod(map(float, levels))
        per_node = 1.2e-10 * (
            (m + 1 + variances + self._parameters) * (outcomes + 30 * outcomes**0.5) + 200 * m
        )
        if self.compiled_link is None:
            per_node += self.response.seconds_per_term * sum(levels) * (1 + self._parameters)
        return (nodes + WIDTH) * per_node


@lru_cache(maxsize=64)
def _bounded_model(response: Response, block_size: int, is_joint: bool) -> RunModel:
    count_outcomes(response, block_size, MAX_OUTCOMES)
    return RunModel.of(response, run_outcomes(response, block_size), is_joint)


class SplitEnumeration(_Halves, OnePass):
    """For a lone intercept."""

    @property
    def variances(self) -> int:
        return self.is_joint + self._parameters

    def cost(self, block_size: int, sigma2: float) -> float:
        if self.response.is_bounded:
            nodes = self._trapezoid.typical_count(block_size, sigma2)
            return self._seconds(self._levels(block_size), self.variances, nodes)
        self._counts(np.zeros(block_size), sigma2)  # refuses a block that is too large even for small counts
        seconds, levels = [], []
        for eta in _TYPICAL_LOG_COUNTS:
            levels.append(len(likely_outcomes(self.response, eta, math.sqrt(sigma2), self.accuracy).values))
            nodes = self._for_counts(np.full(block_size, eta), sigma2).typical_count(block_size, sigma2)
            seconds.append(self._seconds(block_size * levels[-1:], self.variances, nodes))
        is_sure = max(levels) ** block_size <= MAX_OUTCOMES / 2
        return _SECONDS_PER_COUNT_ROW + max(*seconds, 0 if is_sure else _SECONDS_IF_UNSURE)

    def _evaluate(self, eta: Array, sigma2: Array, a: Array) -> tuple[Array, Array]:
        n, m = eta.shape
        sigma2 = floored(sigma2, self.response, m) if self.is_joint else sigma2
        if self.response.is_bounded:
            return self._sum(_bounded_model(self.response, m, self.is_joint), self._trapezoid, eta, sigma2, a)
        q, gradient = np.empty((n, m + self.variances, m + self.variances)), np.empty((len(a), m))
        for row in range(n):
            model = RunModel.of(self.response, self._counts(eta[row], sigma2[row]), self.is_joint)
            trapezoid, one = self._for_counts(eta[row], sigma2[row]), slice(row, row + 1)
            q[one], gradient[one] = self._sum(model, trapezoid, eta[one], sigma2[one], a[one])
        return q, gradient

    def _sum(
        self, model: RunModel, trapezoid: Trapezoid, eta: Array, sigma2: Array, a: Array
    ) -> tuple[Array, Array]:
        rules = Rules(trapezoid.rules(eta, sigma2)[:, None].copy(), np.full(len(eta), np.inf))
        loadings = np.sqrt(sigma2)[:, None, None].repeat(eta.shape[1], axis=1)
        scale = 0.5 / sigma2 if self.is_joint else None
        return sum_outcomes(model, self._filler, eta, loadings, rules, scale, a)[:2]

    def _counts(self, eta: Array, sigma2: float) -> list[RunOutcomes]:
        runs = [likely_outcomes(self.response, each, math.sqrt(sigma2), self.accuracy) for each in eta]
        if math.prod(len(run.values) for run in runs) > MAX_OUTCOMES:
            raise OutOfReachError(
                f"a block of {len(eta)} ({self.response}) has over {MAX_OUTCOMES:,} outcomes to sum; use "
                "smaller blocks, or the method averaged or monte-carlo"
            )
        return runs

    def _for_counts(self, eta: Array, sigma2: float) -> Trapezoid:
        """A count's likelihood is as sharp as its weight, at the largest mean that matters."""
        trapezoid = self._trapezoid
        weight = self.response.weights(eta + trapezoid.constants(len(eta))[0] * math.sqrt(sigma2))[0].sum()
        return replace(trapezoid, trials=float(math.ceil(weight + len(eta))))


class SplitEnumerationWithSlopes(_Halves):
    """For one or two random effects of any kind.

    Its joint information is on η and the entries of Δ in L (I + Δ) Lᵀ. For one choice of G^½ those are
    linear in G, and so cost the coefficients as much to estimate, provided that G is not singular.
    """

    def q(self, eta: Array, loadings: Array) -> Array:
        return self._evaluate(*as_slope_batch(eta, loadings), NO_GRADIENT)[0]

    def q_and_gradient(self, eta: Array, loadings: Array, a: Array) -> tuple[Array, Array, Array]:
        eta, loadings = as_slope_batch(eta, loadings)
        return self._evaluate(eta, loadings, as_matrices(a, eta, self._variances(loadings)))

    def cost(self, block_size: int, loadings: Array) -> float:
        loadings = np.reshape(loadings, (-1, *np.shape(loadings)[-2:]))
        loadings = loadings[:, np.arange(block_size) % loadings.shape[1]]
        nodes = self._rules(np.zeros(loadings.shape[:2]), loadings).axes[..., COUNT].prod(axis=1).max()
        self._require_room(block_size, nodes / _TYPICAL_SHARE)
        return self._seconds(self._levels(block_size), self._variances(loadings), nodes)

    def _evaluate(self, eta: Array, loadings: Array, a: Array) -> tuple[Array, Array, Array]:
        rules, scale = self._rules(eta, loadings), np.ones(len(eta)) if self.is_joint else None
        self._require_room(eta.shape[1], rules.axes[..., COUNT].prod(axis=1).max(initial=0))
        loadings = np.require(loadings, requirements=["C", "W"])
        model = _bounded_model(self.response, eta.shape[1], self.is_joint)
        return sum_outcomes(model, self._filler, eta, loadings, rules, scale, a)

    def _variances(self, loadings: Array) -> int:
        return math.comb(loadings.shape[-1] + 1, 2) * self.is_joint + self._parameters

    def _rules(self, eta: Array, loadings: Array) -> Rules:
        """Each axis has the step that its largest loading needs, and reaches as far as any one run would."""
        (n, m, r), trapezoid, squares = loadings.shape, self._trapezoid, loadings**2
        if r > MAX_EFFECTS:
            raise OutOfReachError(
                f"the block has {r} random effects, and exact Q takes {MAX_EFFECTS}; use the method averaged"
            )
        alone = replace(trapezoid, trials=max(self.response.trials_in(m))).rules(
            eta.reshape(-1, 1), squares.sum(axis=2).ravel()
        )
        reach = np.maximum(-alone[:, FIRST], alone[:, FIRST] + alone[:, COUNT] - 1) * alone[:, STEP]
        radius, largest = reach.reshape(n, m).max(axis=1), squares.max(axis=1)
        steps = trapezoid.rules(eta.repeat(r, axis=0), largest.ravel())[:, STEP].reshape(n, r)
        last = np.rint(radius[:, None] / steps) * (largest > 0)
        # The corners add nothing to Q. But without them, the score in a small variance would not sum to 0.
        radius = np.full(n, np.inf) if self.is_joint else (last * steps).max(axis=1) * (1 + 1e-9)
        return Rules(np.stack([-last, steps, 2 * last + 1], axis=-1), radius)

    def _require_room(self, block_size: int, nodes: float) -> None:
        levels, half = self._levels(block_size), block_size // 2
        outcomes = max(math.prod(levels[:half]), math.prod(levels[half:]))
        if 5 * (block_size - half + 2) * outcomes * nodes > _MOST_NUMBERS:
            raise OutOfReachError(
                f"blocks of {block_size} ({self.response}) with these random effects are too large for a "
                "search with exact Q; use the method averaged"
            )
