"""Locks between threads and processes, which the system releases when their holder dies."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from store.errors import writing
from surrogates import windows
from surrogates.drafts import probe

_SECONDS_BETWEEN_CALLS = 0.2  # of `waiting`
_POLL_SECONDS = 0.02


@contextmanager
def hold(path: Path, location: str, waiting: Callable[[], None] | None = None) -> Iterator[None]:
    """Hold the lock at `path`. While another has it, call `waiting`, which may raise to give up."""
    from filelock import FileLock, Timeout

    lock = FileLock(path, mode=0o666)  # the folder's permissions say who may share the store
    while True:
        with writing(location):
            path.parent.mkdir(parents=True, exist_ok=True)
            try:
                lock.acquire(timeout=_SECONDS_BETWEEN_CALLS, poll_interval=_POLL_SECONDS)
                break
            except Timeout:
                if windows.IS_HERE:  # where filelock takes a folder that is denied for a lock that is held
                    probe(path.parent)
        if waiting is not None:
            waiting()
    try:
        yield
    finally:
        lock.release()
