"""What a study's surrogate should cover, and what it would cost: nominal seconds on one core."""

import math
from dataclasses import replace

from surrogates.domain import Domain
from surrogates.errors import InputError
from surrogates.fitted.costs import MAX_SPLINE_BLOCK, kriging_cost, spline_cost
from training.grid import Grid
from training.options import Options
from training.plan import (
    DEFAULT_TOLERANCE,
    MAX_ETA,
    MAX_SIGMA2,
    default_tolerance,
    label_cost,
    make_plan,
)

_ETA_MAXES = (8, 20, 30, 50, MAX_ETA)
_VARIANCES = (0, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50, 100, 200, 500, MAX_SIGMA2)


def generous_domain(needed: Domain) -> Domain:
    """Round a study's needs outward, so that other studies often fit. Past the limits, leave them."""
    low, high = needed.sigma2
    if needed.has_sigma2_input:
        low = max(value for value in _VARIANCES if value <= low)
        high = next((value for value in _VARIANCES if value >= high), high)
    eta_max = next((value for value in _ETA_MAXES if value >= needed.eta_max), needed.eta_max)
    return replace(needed, sigma2=(float(low), float(high)), eta_max=float(eta_max))


def training_cost(domain: Domain, tolerance: float | None = None) -> float:
    """Labelling, fitting, validating and storing the default kind. Infinite where that is refused."""
    try:
        plan = make_plan(domain, Options(tolerance=tolerance))
    except InputError:
        return math.inf
    tolerance = tolerance or default_tolerance(domain)
    if plan.fill == "labels":
        halvings = max(0, math.ceil(math.log(DEFAULT_TOLERANCE / tolerance, 16)))
        points = Grid.first(domain, 3).scaled(2**halvings).within(plan.points).size
        fitting = 0.05 + 1e-6 * points * domain.block_size**2
    else:
        points = min(plan.points, _kriging_points(domain, tolerance))
        fitting = 1e-3 * points + 1e-11 * points**3
    return (points + 2 * plan.validation_points) * label_cost(domain) + fitting


def serving_cost(domain: Domain) -> float:
    """Per Q, for the default kind at the default tolerance."""
    if domain.block_size <= MAX_SPLINE_BLOCK:
        return spline_cost(domain, 3)
    return kriging_cost(domain, min(8000, _kriging_points(domain, default_tolerance(domain))))


def _kriging_points(domain: Domain, tolerance: float) -> int:
    """In d dimensions the error falls about as points^(−5/d), and is about d/400 with 500 points at d = 4."""
    d = domain.block_size + domain.has_sigma2_input
    return max(500, round(500 * min(d * d / 1600 / tolerance, 1e4) ** (d / 5)))
