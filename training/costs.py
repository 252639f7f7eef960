"""What a surrogate would cost to train and to serve: nominal seconds on one core."""

import math

from surrogates.domain import Domain
from surrogates.errors import InputError
from surrogates.fitted.costs import MAX_SPLINE_BLOCK, kriging_cost, spline_cost
from training.grid import Grid
from training.options import Options
from training.plan import (
    DEFAULT_BUDGET,
    DEFAULT_TOLERANCE,
    FIRST_KRIGING_POINTS,
    Plan,
    default_tolerance,
    first_grid,
    label_cost,
    make_plan,
)

# The cost model's constants are empirical. They need only rank the methods, and never depend on a clock.
_SPLINE_SETUP_SECONDS = 0.1
_SPLINE_SECONDS_PER_ENTRY = 1e-6  # of Q, at each node
_KRIGING_SECONDS_PER_POINT = 1.2e-3
_CHOLESKY_SECONDS = 2e-11  # times n³
# Kriging's error at its first points, per dimension and squared number of cells in the first grid.
_KRIGING_ERROR = 1.8e-5
# The error falls as n^(−6/d) in d dimensions, but is never taken to fall slower than n^(−1/0.9).
_KRIGING_ORDER, _KRIGING_MAX_POWER = 6, 0.9


def training_cost(domain: Domain, tolerance: float | None = None) -> float:
    """Labelling, fitting, validating and storing the default kind. Infinite where that is refused."""
    try:
        return plan_cost(make_plan(domain, Options(tolerance=tolerance)))
    except InputError:
        return math.inf


def plan_cost(plan: Plan) -> float:
    """The seconds to label, fit and validate, with a guess at the labels that the tolerance will take."""
    domain, tolerance = plan.domain, plan.tolerance
    if plan.fill == "labels":
        grid = first_grid(domain, 3, tolerance).within(plan.points)
        points = grid.size if tolerance else plan.points
        if tolerance and (error_ratio := _first_grid_error(domain) / tolerance) > 1:
            points += grid.scaled(grid.factor_for(error_ratio)).within(plan.points).size
        fitting = _SPLINE_SETUP_SECONDS + _SPLINE_SECONDS_PER_ENTRY * points * domain.block_size**2
    else:
        points = min(plan.points, _kriging_points(domain, tolerance)) if tolerance else plan.points
        fitting = _KRIGING_SECONDS_PER_POINT * points + _CHOLESKY_SECONDS * points**3
    return (points + 2 * plan.validation_points) * label_cost(domain) + fitting


def serving_cost(domain: Domain) -> float:
    """Per Q, for the default kind at the default tolerance."""
    if domain.block_size <= MAX_SPLINE_BLOCK:
        return spline_cost(domain, 3)
    points = _kriging_points(domain, default_tolerance(domain))
    return kriging_cost(domain, min(DEFAULT_BUDGET["kriging"], points))


def _first_grid_error(domain: Domain) -> float:
    """An empirical rule for the first grid's error. More trials make Q sharper, and harder to fit."""
    return DEFAULT_TOLERANCE * 0.15 * min(*domain.response.trials_in(domain.block_size), 10) ** 0.6


def _kriging_points(domain: Domain, tolerance: float) -> int:
    """The labels that Kriging is likely to need for the tolerance.

    The rule was fitted to trainings in 4 to 16 dimensions. A grid's cells measure how much detail Q has.
    """
    d = domain.block_size + domain.has_sigma2_input
    first_error = _KRIGING_ERROR * d * Grid.first(domain, 3).cells ** 2 * (1 + domain.has_sigma2_input)
    growth = (first_error / tolerance) ** min(d / _KRIGING_ORDER, _KRIGING_MAX_POWER)
    return max(FIRST_KRIGING_POINTS, round(FIRST_KRIGING_POINTS * growth))
