"""One block's information on the variance σ² of its random intercept, alone and with η.

An outcome's probability obeys the heat equation, ∂P/∂σ² = ½ ∂²P/∂u², where u shifts every η alike. So the
score in σ² needs no division by σ², and holds at 0. These routes compile next to nothing.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from surrogates.errors import OutOfReachError
from surrogates.exact.limits import MAX_LOG_COUNT
from surrogates.exact.outcomes import every_outcome
from surrogates.exact.poisson_total import totals
from surrogates.exact.quadrature import Trapezoid
from surrogates.protocol import Array
from surrogates.response import Response, VarianceInformation

_ACCURACY = 1e-12  # the score in σ² holds a second derivative
_MOST_OUTCOMES = 1 << 15
_ENTRIES_AT_ONCE = 1 << 20


def binomial_variance_information(
    response: Response,
    log_probabilities: Callable[[Array, int], tuple[list[Array], list[Array]]],
    eta: Array,
    sigma2: float,
    classes: tuple[Array, Array] | None,
) -> VarianceInformation | None:
    """A sum over the link's `classes` of outcomes, or else over all; None if those are too many."""
    if classes is None and response.outcome_count(len(eta)) > _MOST_OUTCOMES:
        return None
    y, log_count = classes or every_outcome(response, len(eta))
    first, step, count = Trapezoid(response, _ACCURACY).rules(eta[None], np.array([sigma2]))[0]
    nodes = (first + np.arange(count)) * step
    yes, no = log_probabilities(eta[:, None] + math.sqrt(sigma2) * nodes, 2)
    log_weight = np.log(step / math.sqrt(2 * math.pi)) - nodes**2 / 2
    with_eta, alone, length = np.zeros(len(eta)), 0.0, max(1, _ENTRIES_AT_ONCE // len(nodes))
    for some in (slice(start, start + length) for start in range(0, len(y), length)):
        successes, failures = y[some], response.run_trials - y[some]
        log_likelihood, slope, curvature = (successes @ yes[k] + failures @ no[k] for k in range(3))
        mass = np.exp(log_likelihood + log_weight + log_count[some, None])
        derivative = np.vecdot(mass, slope**2 + curvature) / 2
        score = derivative / np.maximum(mass.sum(1), 1e-300)
        with_eta += score @ (successes * (mass @ yes[1].T) + failures * (mass @ no[1].T))
        alone += score @ derivative
    return VarianceInformation(with_eta, alone)


def poisson_variance_information(eta: Array, sigma2: float) -> VarianceInformation:
    """The block's total holds all of it."""
    log_mean = special.logsumexp(eta)
    if log_mean > MAX_LOG_COUNT:
        raise OutOfReachError(
            f"a block's Poisson mean is exp({log_mean:.3g}), and standard errors take up to "
            f"exp({MAX_LOG_COUNT:g}); check the units of the coefficients"
        )
    rule = totals(np.array([log_mean]), np.array([sigma2]))
    weight, score = np.exp(rule.log_weight), (rule.score**2 - rule.curvature) / 2
    return VarianceInformation(
        (weight * rule.score * score).sum() * special.softmax(eta), (weight * score**2).sum()
    )
