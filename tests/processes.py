"""Real servers on loopback, for the tests and the benchmarks: the service, and a Dask cluster."""

import os
import subprocess
import sys
import time
from contextlib import ExitStack

LOOPBACK = "127.0.0.1"


def wait_for(condition, seconds=180):
    """The condition's first true value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"nothing happened in {seconds} seconds"
        time.sleep(0.02)
    return value


class Process(subprocess.Popen):
    """`python -m`, run in `folder` with its output in a log there. Leaving its `with` block kills it."""

    def __init__(self, folder, *arguments, **variables):
        folder.mkdir(parents=True, exist_ok=True)
        self._log = folder / f"{time.monotonic_ns()}.log"
        with self._log.open("wb") as log:
            command = [sys.executable, "-m", *map(str, arguments)]
            super().__init__(command, cwd=folder, env=os.environ | variables, stdout=log, stderr=log)

    @property
    def output(self):
        return self._log.read_text(encoding="utf-8", errors="replace")

    def word_after(self, text):
        """Wait until the process prints `text`, and give the next word."""
        wait_for(lambda: "\n" in self.output.partition(text)[2] or self.poll() is not None)
        assert text in self.output, self.output
        return self.output.partition(text)[2].split()[0]

    def __exit__(self, *details):
        self.kill()
        super().__exit__(*details)


class Service(Process):
    def __init__(self, folder, store, *options, **variables):
        super().__init__(folder, "blockopt", "serve", "--store", store, "--port", 0, *options, **variables)

    @property
    def url(self):
        return self.word_after("Listening on ")


class Cluster(ExitStack):
    """`dask scheduler`, and as many of `dask worker` as are added."""

    def __init__(self, folder):
        super().__init__()
        self._folder = folder
        self.scheduler = self._dask("scheduler", "--port", 0)

    @property
    def address(self):
        return self.scheduler.word_after("Scheduler at:")

    def add_workers(self, count, **variables):
        options = ("--nthreads", 1, "--no-nanny", "--local-directory", self._folder)
        workers = [self._dask("worker", self.address, *options, **variables) for _ in range(count)]
        for worker in workers:
            worker.word_after("Registered to:")
        return workers

    def _dask(self, *arguments, **variables):
        local = ("--host", LOOPBACK, "--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0")
        return self.enter_context(Process(self._folder, "dask", *arguments, *local, **variables))
