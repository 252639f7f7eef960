"""Train a surrogate ahead of need."""

from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any

from blockopt._arguments import whole_number
from blockopt._responses import stated_response
from blockopt._runtime import Warn, open_runtime
from blockopt._store import StoreLike, open_store
from store.display import table_html
from store.record import Record, facts_of
from surrogates.domain import Domain
from surrogates.errors import InputError
from surrogates.runtime import Progress
from training import ensure_surrogate, generous_domain
from training.options import Options

if TYPE_CHECKING:
    from designer.io.studyfile import StudyLike
    from designer.study import Study


@dataclass(frozen=True)
class Training:
    """The surrogate that `train` ended with.

    Attributes:
        record: Its domain, measured error and provenance.
        trained: False if it was already in the store.
    """

    record: Record
    trained: bool

    @property
    def id(self) -> str:
        """What `Store.load`, `design` and `predict` know the surrogate by."""
        return self.record.id

    @property
    def error(self) -> float:
        """Its measured relative error. That is above the tolerance if the budget of points ended first."""
        return self.record.error

    def to_dict(self) -> dict[str, Any]:
        """What `blockopt train --json` prints."""
        return {"id": self.id, "trained": self.trained} | self.record.to_dict()

    def _repr_html_(self) -> str:
        caption = "Newly trained" if self.trained else "Already in the store"
        return table_html(facts_of(self.record).items(), caption=caption)


def train(
    study: "StudyLike | None" = None,
    *,
    block_size: int | None = None,
    sigma2: float | tuple[float, float] | None = None,
    eta_max: float | None = None,
    family: str | None = None,
    link: str | None = None,
    trials: int | None = None,
    run_sigma2: float | None = None,
    theta: float | None = None,
    natural_response: float | None = None,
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
    """Train a surrogate and store it, unless the store has one that serves.

    A surrogate is a quick stand-in for Q, the information that a block holds on its linear predictors η (see
    `predict`). It is fitted to labels over a domain. Those are values of Q: exact where that is affordable,
    and otherwise by Monte Carlo. `design` trains one when it needs to, so call this only to work ahead.

    Give either a `study`, or the domain itself: `block_size`, `sigma2` and `eta_max`, and optionally the
    response, from `family` to `natural_response`.

    Args:
        study: A study file, or a mapping with the same keys. The surrogate covers all that it needs.
        block_size: The number of runs in a block.
        sigma2: The variance of the block effect; or the ends of an interval, to make it an input.
        eta_max: The largest |η| to cover.
        family: "binomial", "negative-binomial", or "poisson" with `run_sigma2`; by default that of the link.
        link: By default "logit", or the family's own.
        trials: The binomial trials in each run; by default 1.
        run_sigma2: The variance of a normal effect on each run, for a binomial or Poisson response.
        theta: The negative binomial's θ, in its variance μ + μ²/θ.
        natural_response: The share of binomial trials that respond untreated.
        kind: "spline" (the default for blocks of up to 4), "wendland" (the default above that) or "gp".
        points: A fixed number of labels to fit, in place of a tolerance.
        tolerance: The relative error to reach. By default it is the study's, or else 0.001 for blocks of up
            to 4, and 0.005 for larger ones.
        max_points: The most labels to fit on the way to the tolerance.
        recipe: "default", or "paper" for the Wendland fit of Waite and Woods (2015).
        degree: A spline's degree: 3 (the default) or 1.
        fill: Whether a spline's grid takes exact "labels" or a "kriging" fit. By default it takes labels,
            unless they are too costly or too few.
        seed: Fixes the sample and the validation points.
        store: A path, a URL or a `Store`. By default it is `BLOCKOPT_STORE`, or else your data folder.
        workers: The number of threads; by default one for each core. The result does not depend on it.
        scheduler: The address of a Dask scheduler, whose workers then compute the labels.
        progress: Called with (step, done, total) as the work goes on. Raise from it to cancel.
        warn: Receives each warning as text. By default they are issued as `BlockoptWarning`.

    Returns:
        The surrogate's record, and whether this call trained it.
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
    response = {
        "family": family,
        "link": link,
        "trials": trials,
        "run_sigma2": run_sigma2,
        "theta": theta,
        "natural_response": natural_response,
    }
    if study is None:
        domain = stated_domain(block_size, sigma2, eta_max, **response)
    elif any(value is not None for value in (block_size, sigma2, eta_max, *response.values())):
        raise InputError(
            "a study sets the block size, σ², eta-max and the response; give it or them, not both"
        )
    else:
        from designer.io.studyfile import load_study

        domain, options = for_study(load_study(study), options)
    with open_runtime(workers, scheduler, progress, warn) as runtime:
        opened = open_store(store, runtime.warn)
        return Training(*ensure_surrogate(domain, opened, runtime, **asdict(options)))


def for_study(study: "Study", options: Options) -> tuple[Domain, Options]:
    """The domain and options with which `design` will find the surrogate both wide and accurate enough."""
    from designer.methods.coverage import needed_domain

    if options.tolerance is None and options.points is None and options.recipe == "default":
        options = replace(options, tolerance=study.options.tolerance)
    return generous_domain(needed_domain(study)), options


def stated_domain(block_size: Any, sigma2: Any, eta_max: Any, **response: Any) -> Domain:
    """The domain from `train`'s arguments, which are not yet checked."""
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
    return Domain(stated_response(**response), whole_number("block-size", block_size), (low, high), limit)
