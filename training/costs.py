"""What a study's surrogate should cover, and what it would cost: nominal seconds on one core."""

import math
from dataclasses import replace

from surrogates.domain import Domain
from surrogates.errors import InputError
from surrogates.exact.limits import MAX_SIGMA2
from surrogates.fitted.costs import MAX_SPLINE_BLOCK, kriging_cost, spline_cost
from training.grid import Grid
from training.options import Options
from training.plan import (
    DEFAULT_BUDGET,
    DEFAULT_TOLERANCE,
    MAX_ETA,
    Plan,
    default_tolerance,
    first_grid,
    label_cost,
    make_plan,
)

_ETA_MAXES = (8, 12, 20, 30, 50, MAX_ETA)
_LEAST_LOGIT_ETA_MAX = 20  # its labels are cheap, and its Q reaches far
_VARIANCES = (0, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50, 100, 200, 500, MAX_SIGMA2)


def generous_domain(needed: Domain) -> Domain:
    """Round a study's needs outward, so that other studies often fit. Past the limits, leave them."""
    low, high = needed.sigma2
    if needed.has_sigma2_input:
        low = max(value for value in _VARIANCES if value <= low)
        high = next((value for value in _VARIANCES if value >= high), high)
    least = max(needed.eta_max, _LEAST_LOGIT_ETA_MAX if needed.response.link == "logit" else 0)
    eta_max = next((value for value in _ETA_MAXES if value >= least), least)
    return replace(needed, sigma2=(float(low), float(high)), eta_max=float(eta_max))


def training_cost(domain: Domain, tolerance: float | None = None) -> float:
    """Labelling, fitting, validating and storing the default kind. Infinite where that is refused."""
    try:
        return plan_cost(make_plan(domain, Options(tolerance=tolerance)))
    except InputError:
        return math.inf


def plan_cost(plan: Plan) -> float:
    domain, tolerance = plan.domain, plan.tolerance
    if plan.fill == "labels":
        grid = first_grid(domain, 3, tolerance).within(plan.points)
        points = grid.size if tolerance else plan.points
        if tolerance and (excess := _first_grid_error(domain) / tolerance) > 1:
            points += grid.scaled(grid.factor_for(excess)).within(plan.points).size
        fitting = 0.1 + 1e-6 * points * domain.block_size**2
    else:
        points = min(plan.points, _kriging_points(domain, tolerance)) if tolerance else plan.points
        fitting = 1.2e-3 * points + 2e-11 * points**3
    return (points + 2 * plan.validation_points) * label_cost(domain) + fitting


def serving_cost(domain: Domain) -> float:
    """Per Q, for the default kind at the default tolerance."""
    if domain.block_size <= MAX_SPLINE_BLOCK:
        return spline_cost(domain, 3)
    points = _kriging_points(domain, default_tolerance(domain))
    return kriging_cost(domain, min(DEFAULT_BUDGET["kriging"], points))


def _first_grid_error(domain: Domain) -> float:
    """More trials make Q sharper."""
    return DEFAULT_TOLERANCE * 0.15 * min(domain.response.trials, 10) ** 0.6


def _kriging_points(domain: Domain, tolerance: float) -> int:
    """A rule fitted to trainings in 4 to 16 dimensions. A grid's cells measure how much detail Q has."""
    d = domain.block_size + domain.has_sigma2_input
    error_at_500 = 1.8e-5 * d * Grid.first(domain, 3).cells ** 2 * (1 + domain.has_sigma2_input)
    return max(500, round(500 * (error_at_500 / tolerance) ** min(d / 6, 0.9)))
