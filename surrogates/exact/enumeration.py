"""The paper's plain sum over outcomes, with Gauss–Hermite nodes.

It shares no arithmetic with the compiled routes, and so serves as their check.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import roots_hermitenorm

from surrogates.errors import InputError
from surrogates.exact.limits import DEFAULT_ACCURACY
from surrogates.exact.outcomes import RunOutcomes, count_outcomes, padded_outcomes, run_outcomes
from surrogates.exact.quadrature import COUNT, FIRST, STEP, Trapezoid
from surrogates.exact.variance_score import finer_accuracy, floored
from surrogates.protocol import Array, OnePass
from surrogates.response import Response

MAX_OUTCOMES = 1 << 16
_NUMBERS_AT_ONCE = 1 << 18


@dataclass(frozen=True)
class Enumeration(OnePass):
    """Q = Σ D Dᵀ / P over all outcomes, with D = ∂P/∂η, as in section 4.2 of the paper."""

    response: Response
    accuracy: float = DEFAULT_ACCURACY
    is_joint: bool = False

    @property
    def variances(self) -> int:
        return self.is_joint * (1 + len(self.response.parameters))

    def __post_init__(self) -> None:
        if not self.response.is_bounded:
            raise InputError(
                "enumeration needs a binomial response, as others have no end of outcomes; use exact"
            )

    def cost(self, block_size: int, sigma2: float) -> float:
        outcomes = count_outcomes(self.response, block_size, MAX_OUTCOMES)
        nodes = Trapezoid(self.response, self.accuracy).typical_count(block_size, sigma2)
        return 1e-8 * nodes * block_size * (outcomes + 4)

    def _evaluate(self, eta: Array, sigma2: Array, a: Array) -> tuple[Array, Array]:
        n, m = eta.shape
        outcomes = count_outcomes(self.response, m, MAX_OUTCOMES)
        levels = run_outcomes(self.response, m)
        successes = np.indices([len(run.values) for run in levels]).reshape(m, outcomes)
        q, gradient, accuracy = (
            np.zeros((n, m + self.variances, m + self.variances)),
            np.zeros((n, m)),
            self.accuracy,
        )
        if self.is_joint:
            sigma2, accuracy = floored(sigma2, self.response, m), finer_accuracy(accuracy)

        # Hermite nodes, which are π/√order apart near 0, must be as close and reach as far as that rule's.
        rules = Trapezoid(self.response, accuracy).rules(eta, sigma2)
        low, high = (
            (rules[:, FIRST] - 1) * rules[:, STEP],
            (rules[:, FIRST] + rules[:, COUNT]) * rules[:, STEP],
        )
        needed = 1.2 * np.maximum(np.pi / rules[:, STEP], np.maximum(-low, high) / 2) ** 2
        orders = np.where(sigma2 > 0, np.ceil(2 ** (np.ceil(2 * np.log2(needed)) / 2)), 1)
        for order in np.unique(orders):
            group = np.flatnonzero(orders == order)
            z, weights = _hermite(int(order))
            is_used = (low[group, None] <= z) & (z <= high[group, None])
            z, weights = z[is_used.any(axis=0)], (is_used * weights)[:, is_used.any(axis=0)]
            rows_at_once = max(_NUMBERS_AT_ONCE // (outcomes * len(z) * m), 1)
            outcomes_at_once = max(_NUMBERS_AT_ONCE // (len(z) * m), 1)
            for first in range(0, len(group), rows_at_once):
                part = slice(first, first + rows_at_once)
                rows = group[part]
                nu = eta[rows, :, None] + np.sqrt(sigma2[rows, None, None]) * z
                runs = _run_terms(self.response, levels, nu)
                in_parameters = [
                    (_run_terms(other, levels, nu) - runs) / step
                    for other, step in self.response.nudged() * self.is_joint
                ]
                in_variance = _variance_scores(z, weights[part], sigma2[rows]) if self.is_joint else None
                for start in range(0, outcomes, outcomes_at_once):
                    chosen = (
                        slice(None),
                        np.arange(m)[:, None],
                        successes[:, start : start + outcomes_at_once],
                    )
                    terms = _sum_outcomes(
                        runs, chosen, weights[part], in_variance, in_parameters, a[rows] if len(a) else None
                    )
                    q[rows] += terms[0]
                    gradient[rows] += terms[1]
        return q, gradient


def _run_terms(response: Response, levels: list[RunOutcomes], nu: Array) -> Array:
    """log P(y | ν) and two derivatives, as (3, rows, runs, y, nodes), from ν as (rows, runs, nodes)."""
    values, log_constants = padded_outcomes(response, levels)
    terms = np.array(response.log_likelihood(values[:, None], nu.mT[:, None], 2))
    terms[0] += log_constants[:, None]
    return np.moveaxis(terms, -1, 2)


def _sum_outcomes(
    runs: Array,
    chosen: tuple[Any, ...],
    weights: Array,
    in_variance: Array | None,
    in_parameters: list[Array],
    a: Array | None,
) -> tuple[Array, Array | float]:
    """Indices: row r, runs i and j, outcome y, node k."""
    log_probability, slope = runs[0][chosen], runs[1][chosen]
    m = slope.shape[1]
    if in_variance is not None:
        own = (terms[0][chosen].sum(axis=1, keepdims=True) for terms in in_parameters)
        slope = np.concatenate(
            [slope, np.broadcast_to(in_variance[:, None, None], slope[:, :1].shape), *own], axis=1
        )
    joint = np.exp(log_probability.sum(axis=1)) * weights[:, None]
    derivative = np.einsum("ryk,rjyk->rjy", joint, slope)
    score = derivative / np.maximum(joint.sum(axis=2), 1e-300)[:, None]
    q = score @ derivative.mT
    if a is None:
        return q, 0.0
    pulled = a @ score
    along = joint * np.einsum("riy,riyk->ryk", pulled, slope)
    through_derivative = np.einsum("ryk,rjyk->rj", along, slope[:, :m])
    through_derivative += (pulled[:, :m] * np.vecdot(joint[:, None], runs[2][chosen])).sum(axis=2)
    for i, terms in enumerate(in_parameters, m + 1):
        through_derivative += (pulled[:, i, None] * np.vecdot(joint[:, None], terms[1][chosen])).sum(axis=2)
    return q, 2 * through_derivative - np.einsum("riy,riy,rjy->rj", pulled, score, derivative[:, :m])


def _variance_scores(z: Array, weights: Array, sigma2: Array) -> Array:
    return (z**2 - (weights @ z**2 / weights.sum(1))[:, None]) / (2 * sigma2[:, None])


@lru_cache(maxsize=32)
def _hermite(order: int) -> tuple[Array, Array]:
    z, weights = roots_hermitenorm(order)
    return z[weights > 0], weights[weights > 0] / weights.sum()
