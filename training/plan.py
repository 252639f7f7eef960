"""A request to train, checked against the limits, with every choice left open now made."""

from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

from surrogates.domain import Domain
from surrogates.errors import InputError, OutOfReachError
from surrogates.exact.limits import MAX_SIGMA2
from surrogates.fitted.costs import MAX_SPLINE_BLOCK
from surrogates.methods import AVERAGED
from training.grid import Grid, training_facts
from training.options import Options
from training.source import Source

DEFAULT_TOLERANCE = 1e-3
LARGE_BLOCK_TOLERANCE = 5e-3
MAX_BLOCK_SIZE = 32
MAX_ETA, MAX_ETA_OF_COUNTS = 100, 30
MAX_POINTS = {"kriging": 30_000, "labels": 1_000_000}  # by what the labels go to: a Kriging fit, or a grid
MAX_LABEL_HOURS = 100  # nominal, on one core

DEFAULT_BUDGET = {"kriging": 12_000, "labels": 200_000}
FIRST_KRIGING_POINTS = 500  # in the first round of a fit to a tolerance
_DEFAULT_LABEL_SECONDS = 1200  # the default budget shrinks to what can be labelled in this time,
_LEAST_DEFAULT_BUDGET = 1000  # but no further than this
_PAPER_POINTS = 10_000  # as in Waite and Woods (2015)
_MIN_ETA_MAX = 1e-3

# Validation points in each region. Kriging's error is more uneven than a grid's, and so needs more.
_LEAST_GRID_VALIDATION, _LEAST_KRIGING_VALIDATION, _MOST_VALIDATION = 400, 1000, 4000
_SIMULATED_VALIDATION = 300  # fewer, as they are dear; the stated error is then a confidence limit
_NODES_PER_VALIDATION_POINT = 8  # so that validating adds about a quarter to a large grid's labels
_BRIEF_SECONDS = 0.05  # labelling that nobody would notice

# A spline's grid is filled from Kriging if its labels would take longer, or afford fewer cells, than these.
_COSTLY_GRID_SECONDS = 120
_USEFUL_CELLS = 12


@dataclass(frozen=True)
class Plan:
    """All that decides a training. The fields are those of `Options`; only a spline has a degree and a fill.

    With a `tolerance`, `points` is the most labels to fit; without one, it is the number to fit.
    """

    domain: Domain
    kind: str
    recipe: str
    degree: int | None
    fill: str | None
    points: int
    tolerance: float | None
    seed: int
    source: Source

    @property
    def validation_points(self) -> int:
        """In each of the whole domain and its centre: many if they are cheap, in time or beside the fit's."""
        if self.source.samples is not None:
            return _SIMULATED_VALIDATION
        least = _LEAST_KRIGING_VALIDATION
        if self.fill == "labels":
            least = max(
                _LEAST_GRID_VALIDATION, Grid.first(self.domain, 3).size // _NODES_PER_VALIDATION_POINT
            )
        return min(_MOST_VALIDATION, round(max(least, int(_BRIEF_SECONDS / self.source.cost)), -2))

    @property
    def settings(self) -> dict[str, Any]:
        """The choices to store with the surrogate, beyond those that its record has fields for."""
        chosen = {name: getattr(self, name) for name in ("recipe", "degree", "fill", "tolerance")}
        chosen |= {"budget": self.points, "samples": self.source.samples}
        if self.recipe == "default" and self.fill != "labels":
            chosen["baseline"] = AVERAGED.name
        return {name: value for name, value in chosen.items() if value is not None}


def default_tolerance(domain: Domain) -> float:
    """The error to aim at: looser for large blocks, where Kriging cannot match a spline at fair cost."""
    return DEFAULT_TOLERANCE if domain.block_size <= MAX_SPLINE_BLOCK else LARGE_BLOCK_TOLERANCE


def first_grid(domain: Domain, degree: int, tolerance: float | None) -> Grid:
    """The grid of the first round, which is coarser if the tolerance is loose.

    A tolerance below the default starts where the default does, since those labels are often at hand.
    """
    looseness = max(1.0, (tolerance or DEFAULT_TOLERANCE) / DEFAULT_TOLERANCE)
    return Grid.first(domain, degree).scaled(looseness**-0.25)  # a cubic's error goes as the step⁴


def make_plan(domain: Domain, options: Options) -> Plan:
    """Fill in the defaults, and raise an `InputError` if the training is past a limit."""
    _check_domain(domain)
    kind, points, degree, fill = options.kind, options.points, None, None
    if options.recipe == "paper":
        if domain.has_sigma2_input:
            raise InputError("the paper's recipe has one value of σ²; give one, or use the default recipe")
        kind, points = "wendland", points or _PAPER_POINTS
    kind = kind or ("spline" if domain.block_size <= MAX_SPLINE_BLOCK or options.names_a_grid else "wendland")
    if kind == "gp" and not (find_spec("gpytorch") and find_spec("torch")):
        raise InputError(
            'kind gp needs GPyTorch; in a clone of blockopt, run `pip install ".[gp]"`, or use wendland'
        )
    budget = points or options.max_points
    source = Source(domain)
    is_grid = options.fill == "labels" or (kind == "spline" and (budget or 0) > MAX_POINTS["kriging"])
    if options.recipe == "default" and not is_grid:  # a grid or the paper's fit would pass through any noise
        source = Source.for_tolerance(domain, options.tolerance or default_tolerance(domain))
    if kind == "spline":
        degree, fill = int(options.degree or 3), _choose_fill(source, options)
    fitted_to, cost = fill or "kriging", source.cost
    budget = budget or min(
        DEFAULT_BUDGET[fitted_to], max(_LEAST_DEFAULT_BUDGET, int(_DEFAULT_LABEL_SECONDS / cost))
    )
    if budget > MAX_POINTS[fitted_to]:
        raise InputError(
            f"{budget:,} points are too many for this {kind} fit; give at most {MAX_POINTS[fitted_to]:,}"
        )
    tolerance = None if points else float(options.tolerance or default_tolerance(domain))
    plan = Plan(domain, kind, options.recipe, degree, fill, int(budget), tolerance, int(options.seed), source)
    hours = (budget + 2 * plan.validation_points) * cost / 3600
    if hours > MAX_LABEL_HOURS:
        raise OutOfReachError(
            f"labelling {budget:,} points ({domain}) would take about {hours:,.0f} hours of one core, "
            f"and the limit is {MAX_LABEL_HOURS}; use fewer points, trials or runs in a block"
        )
    return plan


def _check_domain(domain: Domain) -> None:
    response = domain.response
    training_facts(response)
    if isinstance(response.trials, tuple):
        raise InputError(
            f"trials is {list(response.trials)}, and a surrogate needs the same trials in every run; give "
            "one number, or use the method exact or averaged"
        )
    for name, value, limit in (
        ("the block size", domain.block_size, MAX_BLOCK_SIZE),
        ("the largest |η|", domain.eta_max, MAX_ETA if response.is_bounded else MAX_ETA_OF_COUNTS),
        ("σ²", domain.sigma2[1], MAX_SIGMA2),
    ):
        if value > limit:
            raise OutOfReachError(
                f"{name} is {value}, and a surrogate's limit is {limit}; use another method"
            )
    if domain.eta_max < _MIN_ETA_MAX:
        raise InputError(f"eta-max is {domain.eta_max}; give {_MIN_ETA_MAX} or more")


def _choose_fill(source: Source, options: Options) -> str:
    """Whether a spline's grid takes exact "labels" or a "kriging" fit.

    A grid must be labelled whole. Kriging grows in small steps, which helps if labels are costly or few,
    and it averages away their noise.
    """
    domain = source.domain
    if domain.block_size > MAX_SPLINE_BLOCK:
        raise InputError(
            f"a spline has blocks of at most {MAX_SPLINE_BLOCK}, not {domain.block_size}; "
            "use kind wendland or gp"
        )
    fill, budget = options.fill, options.points or options.max_points
    if source.samples is not None:
        return "kriging"
    first = first_grid(domain, 3, options.tolerance)
    if fill == "labels" and budget and (least := first.within(budget).size) > budget:
        raise InputError(
            f"the coarsest grid has {least:,} points, not {budget}; give more, or fill by kriging"
        )
    is_large = first.size > DEFAULT_BUDGET["kriging"] and not domain.has_sigma2_input
    is_costly = is_large and first.size * source.cost > _COSTLY_GRID_SECONDS
    are_few = budget is not None and budget < first.scaled(_USEFUL_CELLS / first.cells).size
    suits_kriging = (is_costly or are_few) and (budget or 0) <= MAX_POINTS["kriging"]
    return fill or ("kriging" if suits_kriging else "labels")
