"""A request to train, checked against the limits, with every choice left open now made."""

from dataclasses import asdict, dataclass
from importlib.util import find_spec
from numbers import Integral, Real
from typing import Any

from surrogates.domain import Domain
from surrogates.errors import InputError, OutOfReachError
from surrogates.exact import exact_information
from surrogates.fitted.costs import MAX_SPLINE_BLOCK
from training.grid import Grid

DEFAULT_TOLERANCE = 1e-3
MIN_TOLERANCE = 1e-6  # a spline's coefficients are float32
MAX_BLOCK_SIZE = 16
MAX_ETA = 100
MAX_SIGMA2 = 1000
MIN_POINTS = 20
MAX_POINTS = {"kriging": 30_000, "labels": 1_000_000}  # by what the labels go to: a Kriging fit, or a grid
MAX_LABEL_HOURS = 100  # nominal, on one core

_DEFAULT_BUDGET = {"kriging": 8_000, "labels": 200_000}
_DEFAULT_LABEL_SECONDS = 1200
_PAPER_POINTS = 10_000
_DEAR_LABEL_SECONDS = 5e-3


@dataclass(frozen=True)
class Plan:
    """With a `tolerance`, `points` is the most labels to fit; without one, it is the number to fit."""

    domain: Domain
    kind: str
    recipe: str
    degree: int | None
    fill: str | None
    points: int
    tolerance: float | None
    seed: int

    @property
    def settings(self) -> dict[str, Any]:
        """What a record does not already say."""
        chosen = asdict(self)
        names = ("recipe", "degree", "fill", "tolerance")
        return {name: chosen[name] for name in names if chosen[name] is not None} | {"budget": self.points}


def default_tolerance(domain: Domain) -> float:
    """Kriging in many dimensions cannot reach a spline's accuracy at any fair cost."""
    if domain.block_size <= MAX_SPLINE_BLOCK:
        return DEFAULT_TOLERANCE
    return 1e-2 if domain.block_size <= 6 else 2e-2


def label_cost(domain: Domain) -> float:
    return exact_information(domain.response).cost(domain.block_size, domain.sigma2[1])


def validation_points(domain: Domain) -> int:
    """In each of the whole domain and its centre."""
    cost = label_cost(domain)
    return 4000 if cost < 1e-5 else 1000 if cost < _DEAR_LABEL_SECONDS else 400


def check_options(
    kind: str | None,
    points: int | None,
    tolerance: float | None,
    max_points: int | None,
    seed: int,
    recipe: str,
    degree: int | None,
    fill: str | None,
) -> None:
    for name, value, allowed in (
        ("kind", kind, ("wendland", "gp", "spline")),
        ("recipe", recipe, ("default", "paper")),
        ("degree", degree, (1, 3)),
        ("fill", fill, ("labels", "kriging")),
    ):
        if value is not None and value not in allowed:
            raise InputError(f"{name} is {value!r}; use {' or '.join(map(str, allowed))}")
    for name, count, least in (
        ("points", points, MIN_POINTS),
        ("max-points", max_points, MIN_POINTS),
        ("seed", seed, 0),
    ):
        if count is not None and (
            isinstance(count, bool) or not isinstance(count, Integral) or count < least
        ):
            raise InputError(f"{name} is {count!r}; give a whole number, {least} or more")
    if tolerance is not None and not (isinstance(tolerance, Real) and MIN_TOLERANCE <= tolerance < 1):
        raise InputError(
            f"tolerance is {tolerance!r}; give a relative error from {MIN_TOLERANCE:g} to below 1"
        )
    if points is not None and (tolerance is not None or max_points is not None):
        raise InputError(
            "points fixes the number of labels; for a tolerance, bound them with max-points instead"
        )
    if recipe == "paper" and (kind not in (None, "wendland") or tolerance or max_points or degree or fill):
        raise InputError(
            "the paper's recipe is a wendland fit to a fixed number of labels; give it only points"
        )
    if (degree or fill) and kind not in (None, "spline"):
        raise InputError(f"degree and fill apply to a spline, not to kind {kind}; leave them out")


def make_plan(
    domain: Domain,
    kind: str | None = None,
    points: int | None = None,
    tolerance: float | None = None,
    max_points: int | None = None,
    seed: int = 0,
    recipe: str = "default",
    degree: int | None = None,
    fill: str | None = None,
) -> Plan:
    """The options have passed `check_options`."""
    _check_domain(domain)
    cost = label_cost(domain)
    if recipe == "paper":
        if domain.has_sigma2_input:
            raise InputError("the paper's recipe has one value of σ²; give one, or use the default recipe")
        kind, points = "wendland", points or _PAPER_POINTS
    kind = kind or ("spline" if domain.block_size <= MAX_SPLINE_BLOCK or degree or fill else "wendland")
    if kind == "gp" and not (find_spec("gpytorch") and find_spec("torch")):
        raise InputError(
            "kind gp needs GPyTorch; install it with `pip install 'blockopt[gp]'`, or use wendland"
        )
    budget = points or max_points
    if kind == "spline":
        degree, fill = int(degree or 3), _choose_fill(domain, fill, budget)
    fitted_to = fill or "kriging"
    budget = budget or min(_DEFAULT_BUDGET[fitted_to], max(1000, int(_DEFAULT_LABEL_SECONDS / cost)))
    if budget > MAX_POINTS[fitted_to]:
        raise InputError(
            f"{budget:,} points are too many for this {kind} fit; give at most {MAX_POINTS[fitted_to]:,}"
        )
    hours = (budget + 2 * validation_points(domain)) * cost / 3600
    if hours > MAX_LABEL_HOURS:
        raise OutOfReachError(
            f"labelling {budget:,} points ({domain}) would take about {hours:,.0f} hours of one core, "
            f"and the limit is {MAX_LABEL_HOURS}; use fewer points, trials or runs in a block"
        )
    if points is None:
        tolerance = float(tolerance or default_tolerance(domain))
    return Plan(domain, kind, recipe, degree, fill, int(budget), tolerance, int(seed))


def _check_domain(domain: Domain) -> None:
    if domain.response.family == "poisson":
        raise InputError(
            "a Poisson response needs no surrogate, as its exact Q is quick; use the method exact"
        )
    for name, value, limit in (
        ("the block size", domain.block_size, MAX_BLOCK_SIZE),
        ("the largest |η|", domain.eta_max, MAX_ETA),
        ("σ²", domain.sigma2[1], MAX_SIGMA2),
    ):
        if value > limit:
            raise OutOfReachError(
                f"{name} is {value}, and a surrogate's limit is {limit}; use another method"
            )
    if domain.eta_max < 1e-3:
        raise InputError(f"eta-max is {domain.eta_max}; give 0.001 or more")


def _choose_fill(domain: Domain, fill: str | None, budget: int | None) -> str:
    """A grid grows in big steps and Kriging in small ones, which tells where labels are dear or few."""
    if domain.block_size > MAX_SPLINE_BLOCK:
        raise InputError(
            f"a spline has blocks of at most {MAX_SPLINE_BLOCK}, not {domain.block_size}; "
            "use kind wendland or gp"
        )
    first = Grid.first(domain, 3)
    if fill == "labels" and budget and (least := first.within(budget).size) > budget:
        raise InputError(
            f"the coarsest grid has {least:,} points, not {budget}; give more, or fill by kriging"
        )
    is_dear = label_cost(domain) > _DEAR_LABEL_SECONDS and not domain.has_sigma2_input
    are_few = budget is not None and budget < first.scaled(12 / first.cells).size
    is_too_large = (budget or 0) > MAX_POINTS["kriging"]
    return fill or ("kriging" if (is_dear or are_few) and not is_too_large else "labels")
