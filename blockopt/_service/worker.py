"""The process that runs jobs. It reads their ids from standard input, and dies when that closes."""

import json
import os
import sys
import threading
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from typing import TextIO

from blockopt._service.job_queue import JobQueue
from blockopt._service.settings import JobSettings
from blockopt._service.work import run_job

_NICENESS = 5  # below the server's priority, but not starved


def _yield_to_the_server() -> None:
    """Prediction comes first for the processor, and last when Linux must kill something for memory."""
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")


def _take_standard_input() -> TextIO:
    """The server's pipe, under another descriptor. Standard input becomes the null device.

    On Windows, SciPy's libraries query standard input as they load, and hang if a thread is reading it.
    """
    pipe = os.fdopen(os.dup(0), encoding="ascii")
    with Path(os.devnull).open("rb") as null:
        os.dup2(null.fileno(), 0)
    return pipe


def main() -> None:
    _yield_to_the_server()
    queue, settings = (
        JobQueue(Path(sys.argv[1])),
        JobSettings(**json.loads(os.environ["BLOCKOPT_JOB_SETTINGS"])),
    )
    ids: SimpleQueue[str] = SimpleQueue()

    def listen(pipe: TextIO) -> None:
        for line in pipe:
            ids.put(line.strip())
        os._exit(0)  # the server is gone, however it ended

    threading.Thread(target=listen, args=(_take_standard_input(),), daemon=True).start()
    while True:
        run_job(queue, ids.get(), settings)


if __name__ == "__main__":
    main()
