"""Unequal trials through a route for equal ones.

A run of k × g trials tells as much as k runs of g trials with the same η. So with g the trials' greatest
common divisor, Q is a sum of entries of the Q of a larger block.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from surrogates.errors import OutOfReachError
from surrogates.protocol import Array, Information, OnePass
from surrogates.response import Response

_FEW_RUNS, _MOST_RUNS = 32, 512  # of the larger block; up to the first, no other route is worth compiling
_TYPICAL_VARIANCE = 1.0
_ENTRIES_AT_ONCE = 1 << 20


def quicker_route(
    for_equal: Callable[[Response, float], OnePass],
    general: Callable[[Response, float], Information],
    response: Response,
    accuracy: float,
) -> Information:
    """The route `for_equal` trials, made to serve the response; unless the `general` one is quicker."""
    if not isinstance(response.trials, tuple):
        return for_equal(response, accuracy)
    divisor, m = math.gcd(*response.trials), len(response.trials)
    if sum(response.trials) > _MOST_RUNS * divisor:
        return general(response, accuracy)
    replicated = Replicated(response, for_equal(response.changed(trials=divisor), accuracy), divisor)
    if sum(response.trials) > _FEW_RUNS * divisor:
        with suppress(OutOfReachError):
            return min(
                replicated, general(response, accuracy), key=lambda route: route.cost(m, _TYPICAL_VARIANCE)
            )
    return replicated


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
