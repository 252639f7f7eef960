"""The process that runs jobs. It reads their ids from standard input, and dies when that closes."""

import json
import os
import sys
import tempfile
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from blockopt._service.job_queue import REQUEST, JobQueue
from blockopt._service.settings import JobSettings
from surrogates.errors import BlockoptError

_RUN_SHEETS = {"runs.csv": "run sheet as CSV", "runs.xlsx": "run sheet for Excel"}
_REPORT = {"report.html": "report"}
_SECONDS_BETWEEN_REPORTS = 0.5  # each is a write to the queue's file
_NICENESS = 5  # below the server's priority, but not starved


class _Listener:
    """Passes a job's progress and warnings to the queue."""

    def __init__(self, queue: JobQueue, id: str) -> None:
        self._queue, self._id = queue, id
        self._progress: dict[str, Any] | None = None
        self._warnings: list[str] = []
        self._next_report = 0.0

    def progress(self, step: str, done: int, total: int | None) -> None:
        self._progress = {"step": step, "done": int(done), "total": total and int(total)}
        if time.monotonic() >= self._next_report:
            self._report()

    def warn(self, message: str) -> None:
        self._warnings.append(message)
        self._report()

    def _report(self) -> None:
        self._queue.set_progress(self._id, self._progress, self._warnings)
        self._next_report = time.monotonic() + _SECONDS_BETWEEN_REPORTS


def run_job(queue: JobQueue, id: str, settings: JobSettings) -> None:
    """Train or design as the job asks, and put its result or its error in the queue."""
    listener = _Listener(queue, id)
    where: dict[str, Any] = {name: getattr(settings, name) for name in ("store", "workers", "scheduler")}
    where |= {"progress": listener.progress, "warn": listener.warn}
    try:
        request = json.loads(queue.file(id, REQUEST))
        if queue.job(id).kind == "training":
            from blockopt._training import train

            queue.succeed(id, train(**request, **where).to_dict(), {})
        else:
            from blockopt._designing import design
            from designer.io.studyfile import load_study

            result = design(load_study(request, allow_files=False), **where)
            sheets = _RUN_SHEETS if result.blocks[0].count is not None else {}
            queue.save_design(id, result.to_dict(), _files(sheets, result.write_runs, listener))
            report = partial(result.write_report, workers=settings.workers, progress=listener.progress)
            queue.succeed(id, result.to_dict(), _files(_REPORT, report, listener))
    except Exception as error:
        queue.fail(id, _explained(error))


def _files(names: dict[str, str], write: Callable[[Path], None], listener: _Listener) -> dict[str, bytes]:
    """The contents, by name, of the files that `write` makes. One that fails is left out, with a warning."""
    files = {}
    for name, description in names.items():
        try:
            with tempfile.TemporaryDirectory(prefix="blockopt-") as folder:
                write(Path(folder, name))
                files[name] = Path(folder, name).read_bytes()
        except Exception as error:  # the design is worth having without it
            listener.warn(f"there is no {description}: {_explained(error)}")
    return files


def _explained(error: Exception) -> str:
    if isinstance(error, BlockoptError | OSError):
        return str(error)
    if isinstance(error, MemoryError):
        return "the server ran out of memory; make the job smaller"
    traceback.print_exception(error)
    return f"a fault in blockopt ({type(error).__name__}: {error}); the server's log says where"


def _yield_to_the_server() -> None:
    """Prediction comes first for the processor, and last when Linux must kill something for memory."""
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")


def main() -> None:
    _yield_to_the_server()
    queue, settings = (
        JobQueue(Path(sys.argv[1])),
        JobSettings(**json.loads(os.environ["BLOCKOPT_JOB_SETTINGS"])),
    )
    ids: SimpleQueue[str] = SimpleQueue()

    def listen() -> None:
        for line in sys.stdin:
            ids.put(line.strip())
        os._exit(0)  # the server is gone, however it ended

    threading.Thread(target=listen, daemon=True).start()
    while True:
        run_job(queue, ids.get(), settings)


if __name__ == "__main__":
    main()
