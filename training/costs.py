"""What a surrogate would cost to train and to serve: nominal seconds on one core."""

import math

from surrogates.domain import Domain
from surrogates.errors import InputError
from surrogates.fitted.costs import MAX_SPLINE_BLOCK, correction_cost, spline_cost
from training.grid import training_facts
from training.options import Options
from training.plan import (
    DEFAULT_BUDGET,
    DEFAULT_TOLERANCE,
    FIRST_KRIGING_POINTS,
    Plan,
    default_tolerance,
    first_grid,
    make_plan,
)

# The cost model's constants are empirical. They need only rank the methods, and never depend on a clock.
_SPLINE_SETUP_SECONDS = 0.1
_SPLINE_SECONDS_PER_ENTRY = 1e-6  # of Q, at each node
_KRIGING_SECONDS_PER_POINT, _KRIGING_SECONDS_PER_ENTRY = 1e-3, 2e-6
_CHOLESKY_SECONDS = 2e-11  # times n³
# Kriging's error at its first points, for large blocks. It grows with σ² over the link's own scale of it, up
# to some multiple; and is larger where η and −η differ, or where `averaged` misses a count's skewness.
_KRIGING_ERROR, _MOST_RELATIVE_VARIANCE = 1.5e-3, 30
_IF_ASYMMETRIC, _IF_UNBOUNDED = 3, 1.5
_LARGE_BLOCK = 8  # from here on, the error hardly grows with the block
_KRIGING_ORDER = 6.4  # the error falls as n^(−6.4/d) in d dimensions, up to those of a large block
_CONFIRMED = 0.75  # of the tolerance: the error at which validation confirms it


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
        per_point = _KRIGING_SECONDS_PER_POINT + _KRIGING_SECONDS_PER_ENTRY * domain.block_size**2
        fitting = per_point * points + _CHOLESKY_SECONDS * points**3
    return (points + 2 * plan.validation_points) * plan.source.cost + fitting


def serving_cost(domain: Domain) -> float:
    """Per Q, for the default kind at the default tolerance."""
    if domain.block_size <= MAX_SPLINE_BLOCK:
        return spline_cost(domain, 3)
    points = _kriging_points(domain, default_tolerance(domain))
    return correction_cost(domain, min(DEFAULT_BUDGET["kriging"], points))


def _first_grid_error(domain: Domain) -> float:
    """An empirical rule for the first grid's error. More trials make Q sharper, and harder to fit."""
    return DEFAULT_TOLERANCE * 0.15 * min(*domain.response.trials_in(domain.block_size), 10) ** 0.6


def _kriging_points(domain: Domain, tolerance: float) -> int:
    """The labels that Kriging is likely to need for the tolerance.

    The rule was fitted to trainings in 4 to 32 dimensions.
    """
    response, d = domain.response, min(domain.block_size + domain.has_sigma2_input, _LARGE_BLOCK)
    variance = min(domain.sigma2[1] / training_facts(response).variance_scale, _MOST_RELATIVE_VARIANCE)
    first_error = _KRIGING_ERROR * variance * (d / _LARGE_BLOCK) ** 1.5
    first_error *= (1 if response.is_symmetric else _IF_ASYMMETRIC) * (
        1 if response.is_bounded else _IF_UNBOUNDED
    )
    growth = (first_error / (_CONFIRMED * tolerance)) ** (d / _KRIGING_ORDER)
    return max(FIRST_KRIGING_POINTS, round(FIRST_KRIGING_POINTS * growth))
