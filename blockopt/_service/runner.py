"""Running the queued jobs of some kinds, oldest first, in a process that can be killed."""

import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import asdict

from blockopt._runtime import Warn
from blockopt._service.job_queue import JobQueue
from blockopt._service.schemas import Kind
from blockopt._service.settings import JobSettings
from blockopt._shadowing import unshadowed_path
from store import locks
from surrogates.errors import StoreError

# The kinds that each runner takes, by its name. A long training holds up no other work.
RUNNERS: Mapping[str, tuple[Kind, ...]] = {
    "training": ("training",),
    "design": ("design", "evaluation", "fit", "sizing"),
}

_POLL_SECONDS = 0.1
_SECONDS_AFTER_FAILURE = 5
_IDLE_SECONDS = 60  # for which a process is kept, to spare the next job its imports


class _StoppedError(Exception):
    """The server is shutting down."""


class JobRunner(threading.Thread):
    """A thread that hands each queued job of its kinds to a worker process, and enforces the time limit.

    Several servers may share a queue. The one that holds the runner's lock runs its jobs; the rest wait.
    """

    def __init__(self, name: str, queue: JobQueue, settings: JobSettings, warn: Warn) -> None:
        super().__init__(name=f"blockopt {name}s", daemon=True)
        self._title, self._kinds = name, RUNNERS[name]
        self._queue, self._settings, self._warn = queue, settings, warn
        self._scratch = ExitStack()
        self._stopping = threading.Event()
        self._process: subprocess.Popen[bytes] | None = None

    def stop(self) -> None:
        """End the thread and its process. A running job goes back in the queue."""
        self._stopping.set()
        self.join()

    def run(self) -> None:
        lock = self._queue.path.with_suffix(f".{self._title}.lock")
        with suppress(_StoppedError):
            while True:
                try:
                    with locks.hold(lock, str(lock.parent), self._pause):
                        self._run_jobs()
                except (StoreError, OSError) as error:
                    self._warn(f"{self._title} jobs are held up: {error}")
                    self._pause(_SECONDS_AFTER_FAILURE)

    def _run_jobs(self) -> None:
        for id in self._queue.ids(self._kinds, "running"):  # the lock was free, so nobody is running it
            self._queue.requeue(id, "the server died")
        idle_since = time.monotonic()
        try:
            while True:
                queued = self._queue.ids(self._kinds, "queued")
                if queued and self._queue.start(queued[0]):
                    self._supervise(queued[0])
                    idle_since = time.monotonic()
                    continue
                if time.monotonic() > idle_since + _IDLE_SECONDS:
                    self._end_process()
                self._pause()
        finally:
            self._end_process()

    def _supervise(self, id: str) -> None:
        """Start a job, and wait until it finishes, is cancelled, runs out of time or loses its process."""
        process, deadline = self._live_process(), time.monotonic() + self._settings.max_time
        assert process.stdin is not None
        with suppress(OSError):  # it has died, which is seen below; Windows says EINVAL, and not EPIPE
            process.stdin.write(f"{id}\n".encode())
        try:
            while id in self._queue.ids(self._kinds, "running"):
                if process.poll() is not None:
                    self._pause()  # a signal to the whole service may have reached the process first
                    self._queue.requeue(id, f"its process ended with status {process.returncode}")
                elif time.monotonic() > deadline:
                    self._end_process()
                    self._queue.fail(
                        id,
                        f"the job was stopped at the limit of {self._settings.max_time:,g} seconds; make it "
                        "smaller, or have the service's owner raise --max-time; a training keeps its labels",
                    )
                else:
                    self._pause()
        except _StoppedError:
            self._end_process()
            self._queue.requeue(id)
            raise
        if id in self._queue.ids(self._kinds, "cancelled"):
            self._end_process()

    def _live_process(self) -> subprocess.Popen[bytes]:
        """The worker process, started if there is none. It imports what the server does."""
        if self._process is None or self._process.poll() is not None:
            self._end_process()
            # A process that is killed cannot delete its uploads, so they go in a folder that we can.
            scratch = tempfile.TemporaryDirectory(prefix="blockopt-", ignore_cleanup_errors=True)
            # The settings may hold a password, so they stay off the command line, which others can read.
            variables = {
                "PYTHONPATH": os.pathsep.join(unshadowed_path()),
                "BLOCKOPT_JOB_SETTINGS": json.dumps(asdict(self._settings)),
                "TMPDIR": self._scratch.enter_context(scratch),
            }
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "blockopt._service.worker", str(self._queue.path)],
                stdin=subprocess.PIPE,
                bufsize=0,
                env=os.environ | variables,
                process_group=0 if os.name == "posix" else None,  # Ctrl-C is for the server
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),  # likewise, on Windows
            )
        return self._process

    def _end_process(self) -> None:
        if self._process is not None:
            with self._process:
                self._process.kill()
            self._process = None
        self._scratch.close()

    def _pause(self, seconds: float = _POLL_SECONDS) -> None:
        if self._stopping.wait(seconds):
            raise _StoppedError
