"""Find a design, evaluate anyone's, or set methods side by side."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from blockopt._result import NEEDS_WHOLE_BLOCKS, Result, result_of
from blockopt._runtime import Warn, gathering, open_runtime, warn_in_python
from designer.assess.cautions import unused_trials
from designer.assess.findings import Findings
from designer.io.studyfile import StudyLike, load_study
from designer.io.tables.frames import FrameLike
from designer.objective.definition import Objective
from designer.planner import Planner
from designer.study import Study
from designer.study.design import Design
from surrogates.errors import InputError, OutOfReachError
from surrogates.runtime import Progress, Runtime

if TYPE_CHECKING:
    from pandas import DataFrame

    import store as storage
    from blockopt._profile import Profiles
    from blockopt._store import StoreLike

DesignLike: TypeAlias = (
    Result | Mapping[str, Any] | Iterable[Mapping[str, Any]] | FrameLike | str | os.PathLike[str]
)


def design(
    study: StudyLike,
    *,
    method: str | None = None,
    surrogate: str | None = None,
    blocks: int | None = None,
    augment: DesignLike | None = None,
    seed: int | None = None,
    starts: int | None = None,
    rho: float | None = None,
    simulate: int | None = None,
    store: "StoreLike" = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    warn: Warn | None = None,
) -> Result:
    """Find the best design for a study, and check it.

    A design says which settings of the factors to run together in a block, and how often. It is chosen to
    estimate the study's model most precisely, on average over the prior.

    `method`, `blocks`, `seed`, `starts` and `rho` override the study's [design] section.

    Args:
        study: The path of a study file, or a mapping with the same keys.
        method: How the search computes a block's information, such as "exact". The default, "auto", chooses.
        surrogate: The id of a stored surrogate to search with.
        blocks: How many blocks to run. Without it, the design gives each kind of block a share, its weight.
        augment: The blocks already run, in any form that `evaluate` takes. `blocks` is then how many to add.
        seed: Fixes the search, the simulation and the run sheet's order; by default the study's.
        starts: How many times to start the search for whole blocks. More never do worse.
        rho: The working correlation of the GEE methods. By default it is tuned.
        simulate: A number of experiments to simulate and fit, as a check of the power.
        store: The store of surrogates: a path, a URL or a `Store`. By default `BLOCKOPT_STORE`, or else your
            data folder.
        workers: Threads to use; by default, one for each core.
        scheduler: The address of a Dask scheduler, to spread the work over its cluster.
        progress: Called with a step, the amount done, and the total or None. Raise from it to cancel.
        warn: Receives warnings as text. By default they are issued as `BlockoptWarning`.

    Returns:
        The design, with its efficiency and, for whole blocks, its standard errors and power.

    Raises:
        InputError: The study or an argument cannot be used. The message says where, and what to do.
    """
    loaded = _with(load_study(study), method=method, blocks=blocks, seed=seed, starts=starts, rho=rho)
    loaded, already_run = (
        (loaded, None) if augment is None else _read_design(augment, loaded, is_augmented=True)
    )
    if already_run is not None and already_run.counts is None:
        raise InputError("the design to augment has weights; give the run sheet of the blocks that were run")
    check_simulation(loaded, simulate, is_whole=loaded.options.blocks is not None)
    with _session(loaded, already_run, store, workers, scheduler, progress, warn) as (planner, warnings):
        return result_of(_with_simulation(planner.plan(surrogate), simulate, planner.runtime), warnings)


def evaluate(
    study: StudyLike,
    design: DesignLike,
    *,
    simulate: int | None = None,
    seed: int | None = None,
    store: "StoreLike" = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    warn: Warn | None = None,
) -> Result:
    """Score a design of your own: its efficiency against the best for the study, and its power.

    Args:
        study: The path of a study file, or a mapping with the same keys.
        design: A `Result` or its dictionary; a result .json; or a run sheet, with a row for each run and
            columns for "block" and every factor, as a .csv or .xlsx file, a data frame or a list of mappings.
        simulate: A number of experiments to simulate and fit, as a check of the power.
        seed: Fixes the search, the simulation and the run sheet's order; by default the study's.
        store: The store of surrogates: a path, a URL or a `Store`. By default `BLOCKOPT_STORE`, or else your
            data folder.
        workers: Threads to use; by default, one for each core.
        scheduler: The address of a Dask scheduler, to spread the work over its cluster.
        progress: Called with a step, the amount done, and the total or None. Raise from it to cancel.
        warn: Receives warnings as text. By default they are issued as `BlockoptWarning`.

    Returns:
        The design as given, with its efficiency and, for whole blocks, its standard errors and power.
    """
    loaded = _with(load_study(study), seed=seed).with_options(blocks=None)
    loaded, given = _read_design(design, loaded, is_augmented=False)
    check_simulation(loaded, simulate, is_whole=given.counts is not None)
    with _session(loaded, None, store, workers, scheduler, progress, warn) as (planner, warnings):
        return result_of(_with_simulation(planner.evaluate(given), simulate, planner.runtime), warnings)


@dataclass(frozen=True)
class Comparison:
    """The designs that several methods find for one study. `compare` returns one.

    Attributes:
        results: Each method's design, by the name that was asked for.
        seconds: The processor time of each method's search.
    """

    results: dict[str, Result]
    seconds: dict[str, float]

    def to_dict(self) -> dict[str, Any]:
        """As plain JSON values, as `blockopt compare --json` prints them."""
        rows = [result.to_dict() | {"seconds": self.seconds[name]} for name, result in self.results.items()]
        return {"methods": rows}

    def to_frame(self) -> "DataFrame":
        """A row for each method, with its efficiency, criterion and time. It needs pandas."""
        from blockopt import _frames

        return _frames.of_comparison(self)

    def profiles(
        self,
        *,
        draws: int | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
        progress: Progress | None = None,
    ) -> "Profiles":
        """Each result's `profile`, by the same names. The local optima are found once for all.

        The dictionary that it returns also has `write_plot`, which draws them on the same axes.

        Args:
            draws: How many prior draws to take, from 10 to 512. By default 16 to 64: as many as are quick.
            workers: Threads to use; by default, one for each core.
            scheduler: The address of a Dask scheduler, to spread the work over its cluster.
            progress: Called with a step, the amount done, and the total or None. Raise from it to cancel.
        """
        from blockopt._profile import Profile, Profiles
        from designer.assess.profile import profile_designs

        with open_runtime(workers, scheduler, progress) as runtime:
            rivals = [result._findings for result in self.results.values()]
            profiles = (Profile(**vars(each)) for each in profile_designs(rivals, draws, runtime))
            return Profiles(zip(self.results, profiles, strict=True))

    def _repr_html_(self) -> str:
        from blockopt import _notebook

        return _notebook.of_comparison(self)


def compare(
    study: StudyLike,
    methods: Sequence[str],
    *,
    blocks: int | None = None,
    seed: int | None = None,
    rho: float | None = None,
    store: "StoreLike" = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    warn: Warn | None = None,
) -> Comparison:
    """Search with each method, and score every design by the same check, against the same optimum.

    Args:
        study: The path of a study file, or a mapping with the same keys.
        methods: A list of their names, as `design` takes them, such as `["exact", "mql"]`.
        blocks: A whole number of blocks. Without one, the designs have weights.
        seed: Fixes the search, the simulation and the run sheet's order; by default the study's.
        rho: The working correlation of the GEE methods. By default it is tuned.
        store: The store of surrogates: a path, a URL or a `Store`. By default `BLOCKOPT_STORE`, or else your
            data folder.
        workers: Threads to use; by default, one for each core.
        scheduler: The address of a Dask scheduler, to spread the work over its cluster.
        progress: Called with a step, the amount done, and the total or None. Raise from it to cancel.
        warn: Receives warnings as text. By default they are issued as `BlockoptWarning`.

    Returns:
        A result for each method, and how long its search took.
    """
    loaded = _with(load_study(study), blocks=blocks, seed=seed, rho=rho)
    if isinstance(methods, str) or not methods or len(set(methods)) < len(methods):
        raise InputError(f"methods is {methods!r}; give a list of different methods, such as exact and mql")
    for name in methods:
        loaded.with_options(method=name)  # refuses an unknown one
    with _session(loaded, None, store, workers, scheduler, progress, warn) as (planner, warnings):
        rows = dict(zip(methods, planner.compare(methods), strict=True))
        results = {name: result_of(row.findings, warnings + row.warnings) for name, row in rows.items()}
        for name, row in rows.items():
            for message in row.warnings:
                planner.runtime.warn(message if f"method {name} " in message else f"for {name}: {message}")
    return Comparison(results, {name: row.seconds for name, row in rows.items()})


def _with(study: Study, **options: object) -> Study:
    return study.with_options(**{key: value for key, value in options.items() if value is not None})


@contextmanager
def _session(
    study: Study,
    already_run: Design | None,
    store: "StoreLike",
    workers: int | None,
    scheduler: str | None,
    progress: Progress | None,
    warn: Warn | None,
) -> Iterator[tuple[Planner, list[str]]]:
    """Also gives the list that gathers the call's warnings, each once."""
    warnings, gather = gathering(warn)

    def open_store() -> "storage.Store":
        from blockopt import _store

        return _store.open_store(store, gather)

    for caution in (*study.cautions, *unused_trials(study)):
        gather(caution)
    with open_runtime(workers, scheduler, progress, gather) as runtime:
        yield (
            Planner(
                Objective.of(study, already_run), replace(runtime, tell=warn or warn_in_python), open_store
            ),
            warnings,
        )


def _read_design(given: DesignLike, study: Study, *, is_augmented: bool) -> tuple[Study, Design]:
    """The study comes back with what must be said of the design, so that it is said before any search."""
    from designer.assess.given import cautions_on
    from designer.io.recorded import adopted
    from designer.io.resultfile import design_from_result, read_result
    from designer.io.runs import canonical, read_runs
    from designer.io.unused_columns import unused_columns

    weighed = None
    if isinstance(given, Result | Mapping):
        document = given.to_dict() if isinstance(given, Result) else given
        weighed, blocks = design_from_result(document, study, "the design")
    elif isinstance(given, str | os.PathLike) and Path(given).suffix.lower() == ".json":
        weighed, blocks = read_result(Path(given), study)
    else:
        blocks = read_runs(given, study, "the design")
    study, blocks = adopted(blocks, study, is_augmented=is_augmented)
    if weighed is None:
        design = replace(Design.tallied(canonical(blocks, study)), recorded=blocks)
    else:
        design = replace(weighed, blocks=tuple(block.runs for block in blocks))
    cautions = (*cautions_on(blocks, study, is_augmented=is_augmented), *unused_columns(blocks, study))
    return replace(study, cautions=(*cautions, *study.cautions)), design


def check_simulation(study: Study, experiments: int | None, *, is_whole: bool) -> None:
    """Make the refusals that need no search."""
    if experiments is None:
        return
    if not is_whole:
        raise InputError(f"a simulation {NEEDS_WHOLE_BLOCKS}")
    from designer.assess.simulation import check_experiments

    check_experiments(study, experiments)


def has_whole_blocks(design: DesignLike, study: Study) -> bool:
    _, given = _read_design(design, study.with_options(blocks=None), is_augmented=False)
    return given.counts is not None


def add_simulation(
    result: Result, experiments: int, workers: int | None, progress: Progress, warn: Warn
) -> Result:
    """The result as `simulate=experiments` would have given it. For a caller that saves the design first."""
    warnings = list(result.warnings)

    def gather(message: str) -> None:
        warnings.append(message)
        warn(message)

    with open_runtime(workers, None, progress, gather) as runtime:
        return result_of(_simulated(result._findings, experiments, runtime), warnings)


def _with_simulation(findings: Findings, experiments: int | None, runtime: Runtime) -> Findings:
    """Some limits of a simulation show only once the design is known, and it is worth having without one."""
    if experiments is None:
        return findings
    try:
        return _simulated(findings, experiments, runtime)
    except OutOfReachError as error:
        runtime.warn(f"there is no simulation: {error}")
    except MemoryError:
        runtime.warn(
            "there is no simulation: out of memory; simulate fewer experiments, or use fewer workers"
        )
    return findings


def _simulated(findings: Findings, experiments: int, runtime: Runtime) -> Findings:
    from designer.assess.simulation import simulate

    study = findings.study
    return replace(
        findings, simulation=simulate(study, findings.design, experiments, study.options.seed, runtime)
    )
