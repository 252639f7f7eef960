"""Where work runs, and who hears of its progress.

Callers cut work into pieces that depend on the work alone, never on the number of workers, so a
seed gives the same result anywhere.
"""

import os
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from typing import TypeAlias, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from surrogates.activity import QUIET_SECONDS, Activity, Progress
from surrogates.errors import InputError

__all__ = ["Progress", "Runtime", "Warn", "local_runtime", "usable_cores"]

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

Warn: TypeAlias = Callable[[str], None]

MAX_WORKERS = 1024
_CLUSTER_TASKS_AHEAD = 512
_LARGE_BLOCK = 31 << 20  # bytes; glibc heeds none over 32 MB


def _ignore(*_: object) -> None:
    """Listen to nothing."""


@dataclass(frozen=True)
class Runtime:
    """The executors and listeners of one call. `Runtime()` is serial and silent.

    A task never receives the runtime that runs it: waiting on one's own pool would deadlock.
    """

    threads: Executor | None = None
    workers: int = 1
    cluster: Executor | None = None
    progress: Progress = _ignore
    warn: Warn = _ignore  # of what a result's reader should know
    tell: Warn = _ignore  # of what matters only while the work goes on
    activity: Activity = field(default_factory=Activity)

    def serial(self) -> "Runtime":
        """For a task: silent and without executors, but it stops when this call does."""
        return Runtime(activity=self.activity)

    def tick(self) -> None:
        """Call before each batch of long work. It raises if the call has been cancelled."""
        self.activity.tick()

    def split(self, task: Callable[[Item], Outcome], items: Iterable[Item]) -> Iterator[Outcome]:
        """Map on local threads, in order. For short tasks that share memory and release the GIL."""
        return _map(self.threads, task, items, 4 * self.workers, self._outcome)

    def spread(self, task: Callable[[Item], Outcome], items: Iterable[Item]) -> Iterator[Outcome]:
        """Map on the cluster if there is one, else as `split`. Tasks stand alone, and touch no files."""
        if self.cluster is None:
            return self.split(task, items)
        return _map(self.cluster, task, items, _CLUSTER_TASKS_AHEAD, lambda future: future.result())

    def _outcome(self, future: Future[Outcome]) -> Outcome:
        while True:
            try:
                future.exception(QUIET_SECONDS)
            except TimeoutError:
                self.activity.report_if_quiet()
            else:
                return future.result()


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def local_runtime(workers: int | None = None) -> Iterator[Runtime]:
    """A runtime on `workers` threads; by default, one for each core that this process may use.

    BLAS gets one thread meanwhile. Its own would fight these, and round by the number of cores.
    """
    workers = usable_cores() if workers is None else workers
    if not 1 <= workers <= MAX_WORKERS:
        raise InputError(f"workers is {workers}; give a number from 1 to {MAX_WORKERS}")
    # Once glibc has freed a large block, it keeps smaller ones for reuse. Mapping each temporary afresh can
    # double the time of a search. The block is never touched, so it costs no memory.
    np.empty(_LARGE_BLOCK, np.uint8)
    blas = _libraries(len(sys.modules)).limit(limits=1, user_api="blas")
    with blas, ThreadPoolExecutor(workers, thread_name_prefix="blockopt") as threads:
        runtime = Runtime(threads, workers) if workers > 1 else Runtime()
        try:
            yield runtime
        finally:
            runtime.activity.cancel()  # or the pool would wait for every task that has started


@lru_cache(maxsize=1)
def _libraries(modules: int) -> ThreadpoolController:
    """Finding them takes a tenth of a small design's time, and only importing more `modules` adds any."""
    return ThreadpoolController()


def _map(
    executor: Executor | None,
    task: Callable[[Item], Outcome],
    items: Iterable[Item],
    ahead: int,
    outcome: Callable[[Future[Outcome]], Outcome],
) -> Iterator[Outcome]:
    """`Executor.map`, but with at most `ahead` results pending, so that long streams take bounded memory."""
    if executor is None:
        yield from map(task, items)
        return
    pending: deque[Future[Outcome]] = deque()
    try:
        for item in items:
            pending.append(executor.submit(task, item))
            if len(pending) >= ahead:
                yield outcome(pending.popleft())
        while pending:
            yield outcome(pending.popleft())
    finally:
        for future in pending:
            future.cancel()
