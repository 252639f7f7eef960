"""What each kind of job does in the worker's process: it calls the Python API, and keeps the result."""

import json
import tempfile
import time
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from blockopt._cli.compiling import announcing_compilation
from blockopt._service import schemas
from blockopt._service.job_queue import REQUEST, JobQueue
from blockopt._service.posted import Options, Posted, opened
from blockopt._service.settings import JobSettings
from surrogates.errors import BlockoptError

if TYPE_CHECKING:
    from blockopt._result import Result

_RUN_SHEETS = {"runs.csv": "run sheet as CSV", "runs.xlsx": "run sheet for Excel"}
_SUMMARY = {"summary.json": "summary"}
_REPORT = {"report.html": "report"}
_SECONDS_BETWEEN_REPORTS = 0.5  # each is a write to the queue's file


class _Job:
    """A running job, which passes its progress, warnings and result to the queue."""

    def __init__(self, queue: JobQueue, id: str, settings: JobSettings) -> None:
        self.queue, self.id, self.settings = queue, id, settings
        self.as_told: Callable[[str], str] = str
        self._progress: dict[str, Any] | None = None
        self._warnings: list[str] = []
        self._next_report = 0.0

    @property
    def request(self) -> dict[str, Any]:
        return json.loads(self.queue.file(self.id, REQUEST))

    @contextmanager
    def posted(self, options: type[Options]) -> Iterator[Posted[Options]]:
        with opened(self.request, options) as posted:
            self.as_told = posted.uploads.without_folder
            yield posted

    @property
    def arguments(self) -> dict[str, Any]:
        """Those that every long call of the API takes."""
        where = {name: getattr(self.settings, name) for name in ("store", "workers", "scheduler")}
        return where | {"progress": self.progress, "warn": self.warn}

    def progress(self, step: str, done: int, total: int | None) -> None:
        self._progress = {"step": step, "done": int(done), "total": total and int(total)}
        if time.monotonic() >= self._next_report:
            self._report()

    def say(self, step: str) -> None:
        """At once, as the step may be silent for long."""
        self._next_report = 0.0
        self.progress(step, 0, None)

    def warn(self, message: str) -> None:
        self._warnings.append(self.as_told(message))
        self._report()

    def succeed(self, result: Mapping[str, Any], files: Mapping[str, bytes]) -> None:
        self.queue.succeed(self.id, result, files)

    def _report(self) -> None:
        self.queue.set_progress(self.id, self._progress, self._warnings)
        self._next_report = time.monotonic() + _SECONDS_BETWEEN_REPORTS


def run_job(queue: JobQueue, id: str, settings: JobSettings) -> None:
    """Do as the job asks, and put its result or its error in the queue."""
    job = _Job(queue, id, settings)
    try:
        with announcing_compilation(job.say):
            _WORK[queue.job(id).kind](job)
    except Exception as error:
        queue.fail(id, job.as_told(_explained(error)))


def _train(job: _Job) -> None:
    from blockopt._training import train

    job.succeed(train(**job.request, **job.arguments).to_dict(), {})


def _design(job: _Job) -> None:
    from blockopt._designing import design

    with job.posted(schemas.DesignOptions) as posted:
        augment, simulate = posted.options.augment, posted.options.simulate
        already_run = None if augment is None else posted.runs(augment)
        result = design(posted.study(), augment=already_run, simulate=simulate, **job.arguments)
    _deliver(job, result, _RUN_SHEETS if result.blocks[0].count is not None else {})


def _evaluate(job: _Job) -> None:
    from blockopt._designing import evaluate

    with job.posted(schemas.EvaluationOptions) as posted:
        runs, simulate = posted.runs(posted.options.runs), posted.options.simulate
        result = evaluate(posted.study(), runs, simulate=simulate, **job.arguments)
    _deliver(job, result, {})


def _fit(job: _Job) -> None:
    from blockopt._fitting import fit

    with job.posted(schemas.FitOptions) as posted:
        fitted = fit(posted.unfitted(), posted.runs(posted.options.runs), warn=job.warn)
    job.succeed(replace(fitted, warnings=tuple(map(job.as_told, fitted.warnings))).to_dict(), {})


def _size(job: _Job) -> None:
    from blockopt._sizing import size

    with job.posted(schemas.SizeOptions) as posted:
        sizes, workers = posted.options.model_dump(exclude={"uploads"}), job.settings.workers
        sizing = size(posted.study(), **sizes, workers=workers, progress=job.progress, warn=job.warn)
    job.succeed(sizing.to_dict(), {})


_WORK: Mapping[schemas.Kind, Callable[[_Job], None]] = {
    "training": _train,
    "design": _design,
    "evaluation": _evaluate,
    "fit": _fit,
    "sizing": _size,
}


def _deliver(job: _Job, result: "Result", sheets: dict[str, str]) -> None:
    """The design is saved first, as its summary and its report may take long, or fail."""
    from blockopt._service.summary import write_summary

    result = replace(result, warnings=tuple(map(job.as_told, result.warnings)))
    workers, save = job.settings.workers, partial(job.queue.save_design, job.id, result.to_dict())
    save(_files(sheets, result.write_runs, job))
    save(_files(_SUMMARY, partial(write_summary, result, workers=workers, warn=job.warn), job))
    report = partial(result.write_report, workers=workers, progress=job.progress)
    job.succeed(result.to_dict(), _files(_REPORT, report, job))


def _files(names: dict[str, str], write: Callable[[Path], None], job: _Job) -> dict[str, bytes]:
    """The contents, by name, of the files that `write` makes. One that fails is left out, with a warning."""
    files = {}
    for name, description in names.items():
        try:
            with tempfile.TemporaryDirectory(prefix="blockopt-") as folder:
                write(Path(folder, name))
                files[name] = Path(folder, name).read_bytes()
        except Exception as error:  # the design is worth having without it
            job.warn(f"there is no {description}: {_explained(error)}")
    return files


def _explained(error: Exception) -> str:
    if isinstance(error, BlockoptError | OSError):
        return str(error)
    if isinstance(error, MemoryError):
        return "the server ran out of memory; make the job smaller"
    traceback.print_exception(error)
    return f"a fault in blockopt ({type(error).__name__}: {error}); the server's log says where"
