"""Unequal trials through a route for equal ones.

A run of k × g trials tells as much as k runs of g trials with the same η. So with g the trials' greatest
common divisor, Q is a sum of entries of the Q of a larger block.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from surrogates.protocol import Array, OnePass
from surrogates.response import Response

_MOST_RUNS = 512  # of the larger block
_ENTRIES_AT_ONCE = 1 << 20


def with_equal_trials(
    route: Callable[[Response, float], OnePass], response: Response, accuracy: float
) -> OnePass | None:
    """`route`, made to serve the response; None if the larger block would be too large."""
    if not isinstance(response.trials, tuple):
        return route(response, accuracy)
    divisor = math.gcd(*response.trials)
    if sum(response.trials) > _MOST_RUNS * divisor:
        return None
    return Replicated(response, route(response.changed(trials=divisor), accuracy), divisor)


@dataclass(frozen=True)
class Replicated(OnePass):
    """`inner` serves runs of `divisor` trials."""

    response: Response
    inner: OnePass
    divisor: int

    @property
    def variances(self) -> int:
        return self.inner.variances

    def cost(self, block_size: int, sigma2: float) -> float:
        return self.inner.cost(sum(self.response.trials_in(block_size)) // self.divisor, sigma2)

    def _evaluate(self, eta: Array, sigma2: Array, a: Array) -> tuple[Array, Array]:
        n, m = eta.shape
        copies = [trials // self.divisor for trials in self.response.trials_in(m)] + self.variances * [1]
        spread = np.eye(len(copies)).repeat(copies, axis=0)
        to_runs = spread[: len(spread) - self.variances, :m]
        q, gradient = np.empty((n, len(copies), len(copies))), np.empty((len(a), m))
        length = max(8, _ENTRIES_AT_ONCE // len(spread) ** 2)
        for rows in (slice(first, first + length) for first in range(0, n, length)):
            larger = eta[rows] @ to_runs.T, sigma2[rows]
            if len(a):
                whole, by_run = self.inner.q_and_gradient(*larger, spread @ a[rows] @ spread.T)
                gradient[rows] = by_run @ to_runs
            else:
                whole = self.inner.q(*larger)
            q[rows] = spread.T @ whole @ spread
        return q, gradient
