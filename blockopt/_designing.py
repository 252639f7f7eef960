"""Find a design, judge anyone's, or set methods side by side."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from blockopt._result import NEEDS_WHOLE_BLOCKS, Result, result_of
from blockopt._runtime import Warn, open_runtime, warn_in_python
from designer import planner
from designer.assess.findings import Findings
from designer.methods.choice import Chooser
from designer.objective.frame import Frame
from designer.study import Study, StudyLike, load_study
from designer.study.design import Design
from surrogates.errors import InputError
from surrogates.runtime import Progress

if TYPE_CHECKING:
    import store as storage
    from blockopt._profile import Profiles
    from blockopt._store import StoreLike

DesignLike: TypeAlias = Result | Mapping[str, Any] | Iterable[Mapping[str, Any]] | str | os.PathLike[str]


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
    """The best design for a study, which is a TOML file or the same keys in a mapping.

    `method`, `blocks`, `seed`, `starts` and `rho` override the study's [design] section. `surrogate` is
    the id of a stored one to search with. `augment` holds the blocks already run, in any form that
    `evaluate` takes, and `blocks` is then the number to add. `simulate` is a number of experiments to fit.
    """
    loaded = _with(load_study(study), method=method, blocks=blocks, seed=seed, starts=starts, rho=rho)
    already_run = None if augment is None else _read_design(augment, loaded)
    if already_run is not None and already_run.counts is None:
        raise InputError("the design to augment has weights; give the run sheet of the blocks that were run")
    _check_simulation(loaded, simulate, is_whole=loaded.options.blocks is not None)
    with _session(loaded, store, workers, scheduler, progress, warn) as (chooser, warnings):
        findings = planner.plan(Frame.of(loaded, chooser.runtime, already_run), chooser, surrogate)
        return result_of(_with_simulation(findings, simulate), warnings)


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
    """Score a design, and set it against the study's weighted optimum.

    `design` is a `Result` or its dictionary; a result .json; a run sheet, .csv or .xlsx; or a run sheet's
    rows, each a mapping with "block" and every factor.
    """
    loaded = _with(load_study(study), seed=seed).with_options(blocks=None)
    judged = _read_design(design, loaded)
    _check_simulation(loaded, simulate, is_whole=judged.counts is not None)
    with _session(loaded, store, workers, scheduler, progress, warn) as (chooser, warnings):
        findings = planner.judge(Frame.of(loaded, chooser.runtime), chooser, judged)
        return result_of(_with_simulation(findings, simulate), warnings)


@dataclass(frozen=True)
class Comparison:
    """By the names asked for: each method's result, and the processor time of its search in seconds."""

    results: dict[str, Result]
    seconds: dict[str, float]

    def to_dict(self) -> dict[str, Any]:
        rows = [result.to_dict() | {"seconds": self.seconds[name]} for name, result in self.results.items()]
        return {"methods": rows}

    def profiles(
        self,
        *,
        draws: int | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
        progress: Progress | None = None,
    ) -> "Profiles":
        """Each result's `profile`, by the same names. The local optima are found once for all."""
        from blockopt._profile import Profile, Profiles
        from designer.assess.profile import profile_designs

        with open_runtime(workers, scheduler, progress) as runtime:
            rivals = [result._findings.on(runtime) for result in self.results.values()]
            profiles = (Profile(**vars(each)) for each in profile_designs(rivals, draws))
            return Profiles(zip(self.results, profiles, strict=True))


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
    """Search with each method, and score every design by the same check, against the same optimum."""
    from designer.comparison import compare_methods

    loaded = _with(load_study(study), blocks=blocks, seed=seed, rho=rho)
    if isinstance(methods, str) or not methods or len(set(methods)) < len(methods):
        raise InputError(f"methods is {methods!r}; give a list of different methods, such as exact and mql")
    for name in methods:
        loaded.with_options(method=name)  # refuses an unknown one
    with _session(loaded, store, workers, scheduler, progress, warn) as (chooser, warnings):
        rows = dict(
            zip(methods, compare_methods(Frame.of(loaded, chooser.runtime), chooser, methods), strict=True)
        )
        results = {name: result_of(row.findings, warnings + row.warnings) for name, row in rows.items()}
        for row in rows.values():
            for message in row.warnings:
                chooser.runtime.warn(message)
    return Comparison(results, {name: row.seconds for name, row in rows.items()})


def _with(study: Study, **options: object) -> Study:
    return study.with_options(**{key: value for key, value in options.items() if value is not None})


@contextmanager
def _session(
    study: Study,
    store: "StoreLike",
    workers: int | None,
    scheduler: str | None,
    progress: Progress | None,
    warn: Warn | None,
) -> Iterator[tuple[Chooser, list[str]]]:
    """Also gives the list that gathers the call's warnings, each once."""
    warnings: list[str] = []

    def gather(message: str) -> None:
        if message not in warnings:
            warnings.append(message)
            (warn or warn_in_python)(message)

    def open_store() -> "storage.Store":
        from blockopt import _store

        return _store.open_store(store, gather)

    for caution in study.cautions:
        gather(caution)
    with open_runtime(workers, scheduler, progress, gather) as runtime:
        yield Chooser(study, runtime, open_store), warnings


def _read_design(given: DesignLike, study: Study) -> Design:
    from designer.io.resultfile import design_from_result, read_result
    from designer.io.runsheet import blocks_from_rows, canonical, read_run_sheet

    if isinstance(given, Result | Mapping):
        return design_from_result(
            given.to_dict() if isinstance(given, Result) else given, study, "the design"
        )
    if not isinstance(given, str | os.PathLike):
        recorded = blocks_from_rows(given, study, "the design")
    elif Path(given).suffix.lower() == ".json":
        return read_result(Path(given), study)
    else:
        recorded = read_run_sheet(Path(given), study)
    return replace(Design.tallied(canonical(recorded, study)), recorded=recorded)


def _check_simulation(study: Study, experiments: int | None, *, is_whole: bool) -> None:
    if experiments is None:
        return
    if not is_whole:
        raise InputError(f"a simulation {NEEDS_WHOLE_BLOCKS}")
    from designer.assess.simulation import check_experiments

    check_experiments(study, experiments)


def _with_simulation(findings: Findings, experiments: int | None) -> Findings:
    if experiments is None:
        return findings
    from designer.assess.simulation import simulate

    frame = findings.frame
    return replace(
        findings, simulation=simulate(frame, findings.design, experiments, frame.study.options.seed)
    )
