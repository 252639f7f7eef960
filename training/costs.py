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
    Plan,
    default_tolerance,
    first_grid,
    label_cost,
    make_plan,
)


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
