"""Signs of life from long work, and a way to stop it on every thread."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any, TypeAlias

# Called with a step's name, the amount done, and the total if known. It may raise, to cancel the work.
Progress: TypeAlias = Callable[[str, int, int | None], None]

QUIET_SECONDS = 0.5  # a step that says nothing for longer is reported by its count of batches


class Activity:
    """Shared by the threads of one call. The listener hears only from the thread that made the call."""

    def __init__(self) -> None:
        self._listener: Progress | None = None
        self._caller = threading.get_ident()
        self._step, self._batches, self._reported = "Working", 0, time.monotonic()
        self._is_cancelled = False

    def heard_by(self, listener: Progress) -> Progress:
        """Returns the function by which steps report their own progress."""

        def progress(step: str, done: int, total: int | None) -> None:
            self._step = (
                f"{step} ({done:,}{f' of {total:,}' if total else ''} done)" if done or total else step
            )
            self._reported = time.monotonic()
            listener(step, done, total)

        self._listener = listener
        return progress

    def tick(self) -> None:
        """Called by any thread before a batch of work."""
        if self._is_cancelled:
            raise CancelledError
        self._batches += 1
        self.report_if_quiet()

    def report_if_quiet(self) -> None:
        is_quiet = self._listener is not None and time.monotonic() > self._reported + QUIET_SECONDS
        if is_quiet and self._listener and self._batches and threading.get_ident() == self._caller:
            self._reported = time.monotonic()
            self._listener(f"{self._step}, batches", self._batches, None)

    def cancel(self) -> None:
        """Every thread stops at its next `tick`."""
        self._is_cancelled = True

    def __reduce__(self) -> tuple[Any, ...]:
        return Activity, ()  # a cluster's worker is out of reach of both the listener and `cancel`
