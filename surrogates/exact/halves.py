"""Exact Q for a binomial response with any link, by a sum over all its outcomes in `halves_kernel`."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from surrogates.compiled.lanes import WIDTH
from surrogates.errors import OutOfReachError
from surrogates.exact.halves_kernel import MAX_EFFECTS, Rules, sum_outcomes
from surrogates.exact.outcomes import count_outcomes
from surrogates.exact.quadrature import COUNT, FIRST, STEP, Trapezoid
from surrogates.exact.variance_score import finer_accuracy, floored
from surrogates.loadings import as_slope_batch
from surrogates.protocol import NO_GRADIENT, Array, OnePass, as_matrices
from surrogates.response import Response

MAX_OUTCOMES = 1 << 22
_MOST_NUMBERS = 1 << 25  # in one block's tables, over all its nodes; 256 MB
_TYPICAL_SHARE = 1 / 8  # of that, for typical blocks: a search also tries ones that need more nodes


@dataclass(frozen=True)
class _Halves:
    """What the routes for an intercept and for slopes share."""

    response: Response
    compiled_link: Callable[[], Callable[..., Any]]  # gives the link's `link_terms`
    accuracy: float
    is_joint: bool = False

    @property
    def _trapezoid(self) -> Trapezoid:
        return Trapezoid(self.response, finer_accuracy(self.accuracy) if self.is_joint else self.accuracy)

    def _seconds(self, block_size: int, variances: int, nodes: float) -> float:
        """(m + 1)(n + 1)ᵐ multiply-adds a node, beside filling the halves and evaluating the link."""
        outcomes = count_outcomes(self.response, block_size, MAX_OUTCOMES)
        per_node = (block_size + 1 + variances) * (outcomes + 30 * math.sqrt(outcomes)) + 200 * block_size
        return 1.2e-10 * (nodes + WIDTH) * per_node


class SplitEnumeration(_Halves, OnePass):
    """For a lone intercept."""

    @property
    def variances(self) -> int:
        return int(self.is_joint)

    def cost(self, block_size: int, sigma2: float) -> float:
        return self._seconds(block_size, self.variances, self._trapezoid.typical_count(block_size, sigma2))

    def _evaluate(self, eta: Array, sigma2: Array, a: Array) -> tuple[Array, Array]:
        m = eta.shape[1]
        count_outcomes(self.response, m, MAX_OUTCOMES)
        sigma2 = floored(sigma2, self.response, m) if self.is_joint else sigma2
        rules = Rules(self._trapezoid.rules(eta, sigma2)[:, None].copy(), np.full(len(eta), np.inf))
        loadings, scale = (
            np.sqrt(sigma2)[:, None, None].repeat(m, axis=1),
            0.5 / sigma2 if self.is_joint else None,
        )
        return sum_outcomes(self.response, self.compiled_link(), eta, loadings, rules, scale, a)[:2]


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
        nodes = self._rules(np.zeros(loadings.shape[:2]), loadings).axes[..., COUNT].prod(axis=1).max()
        self._require_room(block_size, nodes / _TYPICAL_SHARE)
        return self._seconds(block_size, self._variances(loadings), nodes)

    def _evaluate(self, eta: Array, loadings: Array, a: Array) -> tuple[Array, Array, Array]:
        rules, scale = self._rules(eta, loadings), np.ones(len(eta)) if self.is_joint else None
        self._require_room(eta.shape[1], rules.axes[..., COUNT].prod(axis=1).max(initial=0))
        loadings = np.require(loadings, requirements=["C", "W"])
        return sum_outcomes(self.response, self.compiled_link(), eta, loadings, rules, scale, a)

    def _variances(self, loadings: Array) -> int:
        return math.comb(loadings.shape[-1] + 1, 2) * self.is_joint

    def _rules(self, eta: Array, loadings: Array) -> Rules:
        """Each axis has the step that its largest loading needs, and reaches as far as any one run would."""
        (n, m, r), trapezoid, squares = loadings.shape, self._trapezoid, loadings**2
        if r > MAX_EFFECTS:
            raise OutOfReachError(
                f"the block has {r} random effects, and exact Q takes {MAX_EFFECTS}; use the method mql"
            )
        alone = trapezoid.rules(eta.reshape(-1, 1), squares.sum(axis=2).ravel())
        reach = np.maximum(-alone[:, FIRST], alone[:, FIRST] + alone[:, COUNT] - 1) * alone[:, STEP]
        radius, largest = reach.reshape(n, m).max(axis=1), squares.max(axis=1)
        steps = trapezoid.rules(eta.repeat(r, axis=0), largest.ravel())[:, STEP].reshape(n, r)
        last = np.rint(radius[:, None] / steps) * (largest > 0)
        # The corners add nothing to Q. But without them, the score in a small variance would not sum to 0.
        radius = np.full(n, np.inf) if self.is_joint else (last * steps).max(axis=1) * (1 + 1e-9)
        return Rules(np.stack([-last, steps, 2 * last + 1], axis=-1), radius)

    def _require_room(self, block_size: int, nodes: float) -> None:
        count_outcomes(self.response, block_size, MAX_OUTCOMES)
        half = -(-block_size // 2)
        if 5 * (half + 2) * (self.response.trials + 1) ** half * nodes > _MOST_NUMBERS:
            raise OutOfReachError(
                f"blocks of {block_size} ({self.response}) with these random effects are too large for a "
                "search with exact Q; use the method mql"
            )
