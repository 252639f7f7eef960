"""Exact Q for a block with one or two random effects, in bounded memory and without gradients.

The loadings are turned to their principal axes, and each axis gets the trapezoid rule that its largest
loading needs. Given the effects, the two halves of a block are independent, so the probabilities of all
outcomes, and their derivatives, are matrix products of the halves' tables.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from surrogates.errors import InputError, OutOfReachError
from surrogates.exact.limits import check_accuracy
from surrogates.exact.outcomes import count_outcomes, run_outcomes
from surrogates.exact.quadrature import COUNT, FIRST, STEP, Trapezoid
from surrogates.loadings import as_slope_batch, principal_axes
from surrogates.protocol import Array
from surrogates.response import Response

MAX_EFFECTS = 2
MAX_OUTCOMES = 1 << 20
MAX_NODES = 1 << 22
_ENTRIES_AT_ONCE = 1 << 18
_LOG_NEGLIGIBLE = -300.0  # dropping less keeps most products clear of slow, subnormal numbers


@dataclass(frozen=True)
class ProductQuadrature:
    """`accuracy` bounds the error, relative to Q's largest entry."""

    response: Response
    accuracy: float

    def __post_init__(self) -> None:
        if not self.response.is_bounded:
            raise InputError("product quadrature is for a binomial response; use Monte Carlo for counts")
        check_accuracy(self.accuracy)

    def q(self, eta: Array, loadings: Array) -> Array:
        eta, loadings = as_slope_batch(eta, loadings)
        n, m, r = loadings.shape
        self._outcomes(m, r)
        q = np.empty((n, m, m))
        for row in range(n):
            axes = principal_axes(loadings[row])
            z, log_weight = self._rule(eta[row], axes)
            q[row] = _information(self.response, eta[row] + z @ axes.T, log_weight)
        return q

    def cost(self, block_size: int, loadings: Array) -> float:
        """Nominal seconds per Q on one core, for the largest of `loadings`: (m, r), or a batch of such."""
        effects = np.shape(loadings)[-1]
        outcomes = self._outcomes(block_size, effects)
        batch = np.reshape(loadings, (-1, *np.shape(loadings)[-2:]))
        largest = principal_axes(batch[(batch**2).sum((1, 2)).argmax()])
        largest = largest[np.arange(block_size) % len(largest)]
        nodes = len(self._rule(np.zeros(block_size), largest)[0])
        levels = max(self.response.trials_in(block_size)) + 1
        tables = levels ** math.ceil(block_size / 2) + 4 * levels
        return 3e-4 + (block_size + 1) * (nodes * (5e-11 * outcomes + 4e-9 * tables) + 1e-8 * outcomes)

    def _outcomes(self, block_size: int, effects: int) -> int:
        if effects > MAX_EFFECTS:
            raise OutOfReachError(
                f"the block has {effects} random effects, and product quadrature takes {MAX_EFFECTS}; "
                "use Monte Carlo"
            )
        return count_outcomes(self.response, block_size, MAX_OUTCOMES)

    def _rule(self, eta: Array, axes: Array) -> tuple[Array, Array]:
        """Nodes z on a disc, and their log weights."""
        trapezoid = Trapezoid(self.response, self.accuracy)
        steps = trapezoid.rules(np.tile(eta, (axes.shape[1], 1)), (axes**2).max(0))[:, STEP]
        # The disc reaches as far as any one run would need alone.
        alone = replace(trapezoid, trials=max(self.response.trials_in(len(eta)))).rules(
            eta[:, None].copy(), (axes**2).sum(1)
        )
        radius = (np.maximum(-alone[:, FIRST], alone[:, FIRST] + alone[:, COUNT] - 1) * alone[:, STEP]).max()
        ticks = [step * np.arange(-int(radius / step + 0.5), int(radius / step + 0.5) + 1) for step in steps]
        nodes = math.prod(map(len, ticks))
        if nodes > MAX_NODES:
            raise OutOfReachError(
                f"variances this large need {nodes:,} nodes, and product quadrature takes at most "
                f"{MAX_NODES:,}; use Monte Carlo"
            )
        z = np.stack(np.meshgrid(*ticks), axis=-1).reshape(-1, len(steps))
        z = z[(z**2).sum(1) <= (radius + steps.max() / 2) ** 2]
        return z, np.log(steps / math.sqrt(2 * math.pi)).sum() - (z**2).sum(1) / 2


def _information(response: Response, nu: Array, log_weight: Array) -> Array:
    """Σ ∂P ∂Pᵀ / P over outcomes, given the predictors at each node as (nodes, m)."""
    m, half = nu.shape[1], nu.shape[1] // 2
    runs = list(zip(response.runs_of(m), run_outcomes(response, m), strict=True))
    levels = [len(outcomes.values) for _, outcomes in runs]
    sums = np.zeros((m + 1, math.prod(levels[:half]), math.prod(levels[half:])))  # P, then each ∂P/∂η
    stretch = max(16, _ENTRIES_AT_ONCE // ((m - half + 1) * max(sums.shape[1:])))
    for start in range(0, len(nu), stretch):
        nodes, p, score = slice(start, start + stretch), [], []
        for (run, (y, _)), own in zip(runs, nu[nodes].T, strict=True):
            log_p, slope = run.log_likelihood(y[:, None], own, 1)
            log_p += run.log_constant(y)[:, None]
            p.append(np.exp(np.maximum(log_p, _LOG_NEGLIGIBLE)) * (log_p > _LOG_NEGLIGIBLE))
            score.append(slope)
        left = _table(np.exp(log_weight[nodes]), p[:half], score[:half])
        right = _table(np.ones(left.shape[2]), p[half:], score[half:])
        sums[: half + 1] += left @ right[0].T
        sums[half + 1 :] += left[0] @ right[1:].mT
    probability, changes = sums[0].ravel(), sums[1:].reshape(m, -1)
    scaled = changes / np.sqrt(np.maximum(probability, 1e-300))
    return scaled @ scaled.T


def _table(weight: Array, p: list[Array], score: list[Array]) -> Array:
    """For some runs, the weighted probability of each outcome at each node, then its derivative in each η."""
    table = weight[None, None]
    for run_p, run_score in zip(p, score, strict=True):
        grown = np.empty((len(table) + 1, table.shape[1], *run_p.shape))
        np.multiply(table[:, :, None], run_p, out=grown[:-1])
        np.multiply(grown[0], run_score, out=grown[-1])
        table = grown.reshape(len(grown), -1, len(weight))
    return table
