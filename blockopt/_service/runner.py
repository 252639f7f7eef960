"""Running the queued jobs of one kind, in order, in a process that can be killed."""

import json
import os
import subprocess
import sys
import threading
import time
from contextlib import suppress
from dataclasses import asdict

from blockopt._runtime import Warn
from blockopt._service.ledger import Ledger
from blockopt._service.schemas import Kind
from blockopt._service.settings import JobSettings
from blockopt._shadowing import unshadowed_path
from store import locks
from surrogates.errors import StoreError

_SECONDS_BETWEEN_LOOKS = 0.1
_SECONDS_AFTER_FAILURE = 5
_IDLE_SECONDS = 60  # for which a process is kept, to spare the next job its imports


class _StoppedError(Exception):
    """The server is shutting down."""


class Lane(threading.Thread):
    """Of the servers that share a ledger, the one with the lane's lock runs its jobs. The rest stand by."""

    def __init__(self, kind: Kind, ledger: Ledger, settings: JobSettings, warn: Warn) -> None:
        super().__init__(name=f"blockopt {kind}s", daemon=True)
        self._kind, self._ledger, self._settings, self._warn = kind, ledger, settings, warn
        self._stopping = threading.Event()
        self._process: subprocess.Popen[bytes] | None = None

    def stop(self) -> None:
        """A running job goes back in the queue."""
        self._stopping.set()
        self.join()

    def run(self) -> None:
        lock = self._ledger.path.with_suffix(f".{self._kind}.lock")
        with suppress(_StoppedError):
            while True:
                try:
                    with locks.hold(lock, str(lock.parent), self._pause):
                        self._run_jobs()
                except (StoreError, OSError) as error:
                    self._warn(f"{self._kind} jobs are held up: {error}")
                    self._pause(_SECONDS_AFTER_FAILURE)

    def _run_jobs(self) -> None:
        for id in self._ledger.ids(self._kind, "running"):  # the lock was free, so nobody is running it
            self._ledger.requeue(id, "the server died")
        idle_since = time.monotonic()
        try:
            while True:
                queued = self._ledger.ids(self._kind, "queued")
                if queued and self._ledger.start(queued[0]):
                    self._see_through(queued[0])
                    idle_since = time.monotonic()
                    continue
                if time.monotonic() > idle_since + _IDLE_SECONDS:
                    self._end_process()
                self._pause()
        finally:
            self._end_process()

    def _see_through(self, id: str) -> None:
        process, deadline = self._live_process(), time.monotonic() + self._settings.max_time
        assert process.stdin is not None
        with suppress(BrokenPipeError):  # it has died, which is seen below
            process.stdin.write(f"{id}\n".encode())
        try:
            while id in self._ledger.ids(self._kind, "running"):
                if process.poll() is not None:
                    self._pause()  # a signal to the whole service may have reached the process first
                    self._ledger.requeue(id, f"its process ended with status {process.returncode}")
                elif time.monotonic() > deadline:
                    self._end_process()
                    self._ledger.fail(
                        id,
                        f"the job was stopped at the limit of {self._settings.max_time:,g} seconds; make it "
                        "smaller, or have the service's owner raise --max-time; a training keeps its labels",
                    )
                else:
                    self._pause()
        except _StoppedError:
            self._end_process()
            self._ledger.requeue(id)
            raise
        if id in self._ledger.ids(self._kind, "cancelled"):
            self._end_process()

    def _live_process(self) -> subprocess.Popen[bytes]:
        if self._process is None or self._process.poll() is not None:
            self._end_process()
            # The settings may hold a password, so they stay off the command line, which others can read.
            variables = {
                "PYTHONPATH": os.pathsep.join(unshadowed_path()),
                "BLOCKOPT_JOB_SETTINGS": json.dumps(asdict(self._settings)),
            }
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "blockopt._service.worker", str(self._ledger.path)],
                stdin=subprocess.PIPE,
                bufsize=0,
                env=os.environ | variables,
                process_group=0 if os.name == "posix" else None,  # Ctrl-C is for the server
            )
        return self._process

    def _end_process(self) -> None:
        if self._process is not None:
            with self._process:
                self._process.kill()
            self._process = None

    def _pause(self, seconds: float = _SECONDS_BETWEEN_LOOKS) -> None:
        if self._stopping.wait(seconds):
            raise _StoppedError
