"""Sums over a count that has no end, or very many values, in few terms.

A count's likelihood is smooth in y on the scale of its standard deviation s(y) = √(y + c²y²), with c its
overdispersion. So the whole numbers are cut into panels a few s wide, and each panel's sum is taken by the
Gauss rule of the discrete Chebyshev polynomials, whose nodes need not be whole.
"""

import math
from functools import lru_cache

import numpy as np

from surrogates.errors import OutOfReachError
from surrogates.exact.limits import MAX_LOG_COUNT
from surrogates.exact.outcomes import RunOutcomes
from surrogates.protocol import Array
from surrogates.response import Response

_PANEL = 3.0  # in standard deviations; each node of a panel then gains a digit
_OVERDISPERSIONS = (1e-6, 0.3)  # c is held within these: a wider panel would come too near a pole at y < 0
_MOST_PANELS = 1000


def likely_outcomes(response: Response, nu: float, spread: float, accuracy: float) -> RunOutcomes:
    """For one run whose predictor is normal, with the mean `nu` and the standard deviation `spread`."""
    reach, order = math.sqrt(2 * math.log(1 / accuracy)), math.ceil(-math.log10(accuracy))
    deviation, below, above = response.overdispersion(reach)
    lowest, highest = nu - reach * spread - below, nu + reach * spread + above
    dispersion, trials = float(np.clip(deviation, *_OVERDISPERSIONS)), response.trials_in(1)[0]
    if not response.is_bounded:
        if highest > 2 * MAX_LOG_COUNT:
            raise OutOfReachError(
                f"a run's mean count reaches exp({highest:.3g}); check the units of the coefficients"
            )
        return RunOutcomes(*_between(math.exp(lowest), math.exp(highest), reach, dispersion, _PANEL, order))
    # The lower half is counted up from 0, and the upper half down from the top. Both are narrower than s.
    low, high = trials * response.unmixed.mean(np.array([lowest, highest]))
    half, panel = trials // 2 + 1, _PANEL / 2
    yes = _between(low, high, reach, dispersion, panel, order, half)
    no = _between(trials - high, trials - low, reach, dispersion, panel, order, trials + 1 - half)
    return RunOutcomes(np.append(yes[0], trials - no[0]), np.append(yes[1], no[1]))


def _between(
    low: float, high: float, reach: float, dispersion: float, panel: float, order: int, end: float = math.inf
) -> tuple[Array, Array]:
    """The nodes below `end` for counts whose means lie from `low` to `high`, and their log weights."""
    low, high = (
        max(low - reach * math.sqrt(max(low, 0)), 0),
        high + reach * math.sqrt(max(high, 0)) + reach**2 / 2,
    )
    # Equal steps in ∫ dy / s(y) = 2 asinh(c √y) / c.
    first, last = (
        2 * math.asinh(dispersion * math.sqrt(y)) / dispersion / panel for y in (low, min(high, end))
    )
    if first >= last:
        return np.empty(0), np.empty(0)
    if last - first > _MOST_PANELS:
        raise OutOfReachError(
            f"counts from {low:.3g} to {high:.3g} are too many to sum over; use the method averaged"
        )
    steps = np.arange(math.floor(first), math.ceil(last) + 1.0)
    edges = np.floor((np.sinh(steps * panel * dispersion / 2) / dispersion) ** 2)
    if edges[0] < 2 * order:  # the chances of small counts fall too steeply for any but the plain sum
        edges = np.concatenate([[0, order, 2 * order], edges[edges > 2 * order]])
    edges = np.unique(np.minimum(edges, end))
    rules = [_gauss(length, order) for length in np.diff(edges).tolist()]
    nodes = [start + rule[0] for start, rule in zip(edges, rules, strict=False)]
    return np.concatenate([[], *nodes]), np.concatenate([[], *(rule[1] for rule in rules)])


@lru_cache(maxsize=4096)
def _gauss(length: float, order: int) -> tuple[Array, Array]:
    """Nodes and log weights for a sum over 0, 1, …, `length` − 1 (Golub and Welsch, 1969)."""
    if length <= order:
        return np.arange(length), np.zeros(int(length))
    k = np.arange(1.0, order)
    nodes, vectors = np.linalg.eigh(np.diag(k * np.sqrt((length**2 - k**2) / (16 * k**2 - 4)), -1))
    return nodes + (length - 1) / 2, np.log(length * vectors[0] ** 2)
