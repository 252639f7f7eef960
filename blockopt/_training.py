"""Train a surrogate ahead of need."""

from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any

from blockopt._arguments import whole_number
from blockopt._runtime import Warn, open_runtime
from blockopt._store import StoreLike, open_store
from store.record import Record
from surrogates.domain import Domain
from surrogates.errors import InputError
from surrogates.families import response_of
from surrogates.runtime import Progress
from training import ensure_surrogate, generous_domain
from training.options import Options

if TYPE_CHECKING:
    from designer.io.studyfile import StudyLike
    from designer.study import Study


@dataclass(frozen=True)
class Training:
    """The surrogate that `train` ended with. `trained` is False if it was already in the store."""

    record: Record
    trained: bool

    @property
    def id(self) -> str:
        return self.record.id

    @property
    def error(self) -> float:
        """As measured, which is above the tolerance if the budget of points ended first."""
        return self.record.error

    def to_dict(self) -> dict[str, Any]:
        return {"id": self.id, "trained": self.trained} | self.record.to_dict()


def train(
    study: "StudyLike | None" = None,
    *,
    block_size: int | None = None,
    sigma2: float | tuple[float, float] | None = None,
    eta_max: float | None = None,
    link: str | None = None,
    trials: int | None = None,
    kind: str | None = None,
    points: int | None = None,
    tolerance: float | None = None,
    max_points: int | None = None,
    recipe: str = "default",
    degree: int | None = None,
    fill: str | None = None,
    seed: int = 0,
    store: StoreLike = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    warn: Warn | None = None,
) -> Training:
    """Train a surrogate of Q and store it, unless the store has one that serves.

    Give a `study`, or else the domain: `block_size`, `sigma2` (a value, or an interval to make it an
    input), `eta_max`, and optionally `link` (logit) and `trials` (1).

    `kind` is "spline" (the default for blocks of up to 4), "wendland" or "gp". Give `points` for a fixed
    number of exact labels, or a `tolerance` on the relative error and optionally `max_points`.
    Without either, a study's [design] tolerance holds.
    `recipe="paper"` is the Wendland fit of Waite and Woods. A spline's `degree` is 3 or 1, and `fill`
    says whether its grid takes exact "labels" or a "kriging" fit.
    """
    options = Options(
        kind=kind,
        points=points,
        tolerance=tolerance,
        max_points=max_points,
        seed=seed,
        recipe=recipe,
        degree=degree,
        fill=fill,
    )
    if study is None:
        domain = stated_domain(block_size, sigma2, eta_max, link, trials)
    elif any(value is not None for value in (block_size, sigma2, eta_max, link, trials)):
        raise InputError(
            "a study sets the block size, σ², eta-max, link and trials; give it or them, not both"
        )
    else:
        from designer.io.studyfile import load_study

        domain, options = for_study(load_study(study), options)
    with open_runtime(workers, scheduler, progress, warn) as runtime:
        opened = open_store(store, runtime.warn)
        return Training(*ensure_surrogate(domain, opened, runtime, **asdict(options)))


def for_study(study: "Study", options: Options) -> tuple[Domain, Options]:
    """So that `design` will find the surrogate both wide and fine enough."""
    from designer.methods.coverage import needed_domain

    if options.tolerance is None and options.points is None and options.recipe == "default":
        options = replace(options, tolerance=study.options.tolerance)
    return generous_domain(needed_domain(study)), options


def stated_domain(block_size: Any, sigma2: Any, eta_max: Any, link: str | None, trials: Any) -> Domain:
    stated = {"block-size": block_size, "sigma2": sigma2, "eta-max": eta_max}
    if missing := [name for name, value in stated.items() if value is None]:
        raise InputError(
            f"give a study, or all of block-size, sigma2 and eta-max; missing: {', '.join(missing)}"
        )
    try:
        low, high = map(float, sigma2 if isinstance(sigma2, tuple | list) else (sigma2, sigma2))
        limit = float(eta_max)
    except (TypeError, ValueError):
        raise InputError(
            f"sigma2 is {sigma2!r} and eta-max is {eta_max!r}; give numbers, or a pair of them for sigma2"
        ) from None
    response = response_of(link=link, trials=whole_number("trials", 1 if trials is None else trials))
    return Domain(response, whole_number("block-size", block_size), (low, high), limit)
