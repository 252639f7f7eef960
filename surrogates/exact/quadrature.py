"""The trapezoid rule in z = u/σ that meets a requested accuracy.

On the real line the rule's error falls as exp(−2πy/h), for a step h, times the size of the
integrand at a distance y off the axis. Gauss–Hermite rules lack such a bound, and fail quietly
as σ² grows. See Trefethen and Weideman (2014), The exponentially convergent trapezoidal rule.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from surrogates.compiled.jit import inlined, kernel
from surrogates.exact.limits import check_accuracy, check_variances
from surrogates.protocol import Array
from surrogates.response import Response

FIRST, STEP, COUNT = range(3)  # a rule has the nodes z = (FIRST + k) × STEP, for k below COUNT
_FARTHEST_NODE = 36.0  # the normal density underflows soon after
_WIDEST_STRIP = 1e100  # of a likelihood that is analytic everywhere
_ALL_BUT_SURE = 2.0  # of η in an exponential tail; past it, the rarer outcome is rarer than 1 in 1,000
_Tail: TypeAlias = tuple[float, ...]  # as in `QuadratureFacts`


@dataclass(frozen=True)
class Trapezoid:
    """Rules for one response. `trials` replaces its own measure of how sharp a block's likelihood is."""

    response: Response
    accuracy: float
    trials: float | None = None

    def __post_init__(self) -> None:
        check_accuracy(self.accuracy)

    def rules(self, eta: Array, sigma2: Array) -> Array:
        """A rule for each row, as (n, 3)."""
        check_variances(sigma2)
        rules = np.empty((len(eta), 3))
        _fill_rules(eta, sigma2, _tails(self.response), *self.constants(eta.shape[1]), rules)
        return rules

    def typical_count(self, block_size: int, sigma2: float) -> float:
        """The number of nodes for moderate η."""
        reach, normal_term, link_term = self.constants(block_size)
        return 1 + 2 * (reach + 1) * math.sqrt(normal_term + link_term * sigma2) * (sigma2 > 0)

    def constants(self, block_size: int) -> tuple[float, float, float]:
        """The reach in z, and a and b of the step 1/√(a + bσ²)."""
        return _constants(
            self.response, self.trials or self.response.effective_trials(block_size), self.accuracy
        )


@lru_cache(maxsize=256)
def _constants(response: Response, trials: float, accuracy: float) -> tuple[float, float, float]:
    # Q divides by probabilities and holds derivatives, so it loses a little against a plain integral.
    digits = math.log(10 / accuracy)
    facts = response.quadrature_facts
    y = np.linspace(0, 1, 200)[1:-1] * min(facts.strip, _WIDEST_STRIP)
    step = np.max(2 * np.pi * y / (digits + (trials + 1) * facts.growth(y)))
    return math.sqrt(2 * math.log(1 / accuracy)), digits / (2 * math.pi**2), float(step**-2)


@lru_cache(maxsize=256)
def _tails(response: Response) -> tuple[_Tail, ...]:
    facts = response.quadrature_facts
    return tuple(tuple(map(float, tail)) for tail in (facts.lower_tail, facts.upper_tail))


@inlined
def _slope(tail: _Tail, x: float) -> float:
    return tail[0] + tail[1] * x + (tail[2] * math.exp(min(x, 700.0)) if tail[2] else 0.0)


@kernel
def _fill_rules(
    eta: Array,
    sigma2: Array,
    tails: tuple[_Tail, ...],
    reach: float,
    normal_term: float,
    link_term: float,
    rules: Array,
) -> None:
    """Each row gets the step that its σ² needs, and reaches as far as its η do."""
    for row in range(eta.shape[0]):
        if sigma2[row] == 0:  # one node, of weight 1
            rules[row, FIRST], rules[row, STEP], rules[row, COUNT] = 0.0, math.sqrt(2 * math.pi), 1.0
            continue
        highest, lowest = -math.inf, math.inf
        for j in range(eta.shape[1]):
            highest, lowest = max(highest, eta[row, j]), min(lowest, eta[row, j])
        above, below = max(highest, 0.0), max(-lowest, 0.0)
        # A run far out in a tail is informative only when the block effect pulls it back: follow it there,
        # as far as the slope of its log information makes that worth the loss of normal density.
        slope_below, slope_above = _slope(tails[0], below), _slope(tails[1], above)
        sigma = math.sqrt(sigma2[row])
        down = min(reach + min(above / sigma, slope_above * sigma), _FARTHEST_NODE)
        up = min(reach + min(below / sigma, slope_below * sigma), _FARTHEST_NODE)
        # Where every run is far into an exponential tail, Q comes from a peak in z that is narrower than
        # the normal density. Its curvature is 1 + W(σ² exp η), and Lambert's W(x) is below log(1 + x).
        curvature = 1.0
        depth = max(-highest if tails[0][2] else 0.0, lowest if tails[1][2] else 0.0)
        if depth > _ALL_BUT_SURE:
            rate = math.exp(min(depth, 700.0)) - math.exp(_ALL_BUT_SURE)
            curvature += min(math.log1p(sigma2[row] * rate), _FARTHEST_NODE * sigma)
        density = math.sqrt(normal_term * curvature + link_term * sigma2[row])
        first, last = -int(down * density + 0.5), int(up * density + 0.5)
        rules[row, FIRST], rules[row, STEP], rules[row, COUNT] = first, 1 / density, last - first + 1
