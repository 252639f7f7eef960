"""The trapezoid rule in z = u/σ that meets a requested accuracy.

On the real line the rule's error falls as exp(−2πy/h), for a step h, times the size of the
integrand at a distance y off the axis. Gauss–Hermite rules lack such a bound, and fail quietly
as σ² grows.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from surrogates.compiled.jit import kernel
from surrogates.exact.limits import check_accuracy, check_variances
from surrogates.protocol import Array
from surrogates.response import Response

FIRST, STEP, COUNT = range(3)  # a rule has the nodes z = (FIRST + k) × STEP, for k below COUNT
_FARTHEST_NODE = 36.0  # the normal density underflows soon after
_CLOGLOG_SURE = 2.0  # of η; past it, a failure is rarer than 1 in 1,000
_LOGIT, _PROBIT, _CLOGLOG = range(3)
_LINK_CODES = {"logit": _LOGIT, "probit": _PROBIT, "cloglog": _CLOGLOG}


@dataclass(frozen=True)
class Trapezoid:
    """Rules for one binomial response."""

    response: Response
    accuracy: float

    def __post_init__(self) -> None:
        check_accuracy(self.accuracy)

    def rules(self, eta: Array, sigma2: Array) -> Array:
        """A rule for each row, as (n, 3)."""
        check_variances(sigma2)
        rules = np.empty((len(eta), 3))
        link = _LINK_CODES[self.response.link]
        _fill_rules(eta, sigma2, link, *self._constants(eta.shape[1]), rules)
        return rules

    def typical_count(self, block_size: int, sigma2: float) -> float:
        """The number of nodes for moderate η."""
        reach, normal_term, link_term = self._constants(block_size)
        return 1 + 2 * (reach + 1) * math.sqrt(normal_term + link_term * sigma2) * (sigma2 > 0)

    def _constants(self, block_size: int) -> tuple[float, float, float]:
        return _constants(self.response.link, self.response.trials * block_size, self.accuracy)


@lru_cache(maxsize=256)
def _constants(link: str, trials_in_block: int, accuracy: float) -> tuple[float, float, float]:
    """The reach in z, and a and b of the step 1/√(a + bσ²)."""
    # Q divides by probabilities and holds derivatives, so it loses a little against a plain integral.
    digits = math.log(10 / accuracy)
    # `growth` bounds log maxₓ |p(x + iy)| + |1 − p(x + iy)|: the cost of one trial off the axis.
    y = np.linspace(0, 1, 200)[1:-1] * {"logit": np.pi, "probit": 8.0, "cloglog": np.pi / 2}[link]
    growth = y**2 / 2 if link == "probit" else -np.log(np.cos(y / 2 if link == "logit" else y))
    step = np.max(2 * np.pi * y / (digits + (trials_in_block + 1) * growth))
    return math.sqrt(2 * math.log(1 / accuracy)), digits / (2 * math.pi**2), float(step**-2)


@kernel
def _fill_rules(
    eta: Array, sigma2: Array, link: int, reach: float, normal_term: float, link_term: float, rules: Array
) -> None:
    for row in range(eta.shape[0]):
        if sigma2[row] == 0:  # one node, of weight 1
            rules[row, FIRST], rules[row, STEP], rules[row, COUNT] = 0.0, math.sqrt(2 * math.pi), 1.0
            continue
        above, lowest = 0.0, math.inf
        for j in range(eta.shape[1]):
            above, lowest = max(above, eta[row, j]), min(lowest, eta[row, j])
        below = max(-lowest, 0.0)
        # A run far out in a tail is informative only when the block effect pulls it back: follow it there,
        # as far as the slope of its log information makes that worth the loss of normal density.
        slope_above = slope_below = 1.0
        if link == _PROBIT:
            slope_above, slope_below = above, below
        elif link == _CLOGLOG:
            slope_above = math.exp(min(above, 700.0))
        sigma = math.sqrt(sigma2[row])
        down = min(reach + min(above / sigma, slope_above * sigma), _FARTHEST_NODE)
        up = min(reach + min(below / sigma, slope_below * sigma), _FARTHEST_NODE)
        # Where every cloglog run is all but sure to succeed, Q comes from a peak in z that is narrower than
        # the normal density. Its curvature is 1 + W(σ² exp η), and Lambert's W(x) is below log(1 + x).
        curvature = 1.0
        if link == _CLOGLOG and lowest > _CLOGLOG_SURE:
            rate = math.exp(min(lowest, 700.0)) - math.exp(_CLOGLOG_SURE)
            curvature += min(math.log1p(sigma2[row] * rate), _FARTHEST_NODE * sigma)
        density = math.sqrt(normal_term * curvature + link_term * sigma2[row])
        first, last = -int(down * density + 0.5), int(up * density + 0.5)
        rules[row, FIRST], rules[row, STEP], rules[row, COUNT] = first, 1 / density, last - first + 1
