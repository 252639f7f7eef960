"""Progress and warnings on standard error."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import click
from numba.core import event

from blockopt._cli.common import echo_warning

if TYPE_CHECKING:
    from rich.progress import Progress

_QUIET_SECONDS = 1.0
_SECONDS_BETWEEN_LINES = 10.0


class Terminal(event.Listener):  # type: ignore[misc]
    """Silent for a quick job; then a live bar on a terminal, or an occasional line in a log."""

    def __init__(self) -> None:
        self._next_line = time.monotonic() + _QUIET_SECONDS
        self._bar: Progress | None = None
        self._step = ""
        self._has_compiled = False

    def progress(self, step: str, done: int, total: int | None) -> None:
        if time.monotonic() < self._next_line:
            return
        count = f"{done:,} of {total:,}" if total else f"{done:,}" if done else ""
        if not sys.stderr.isatty():
            click.echo(f"{step}: {count}" if count else step, err=True)
            self._next_line = time.monotonic() + _SECONDS_BETWEEN_LINES
            return
        bar = self._bar = self._bar or _start_bar()
        if step != self._step:
            self._step = step
            for task in bar.task_ids:
                bar.remove_task(task)
            bar.add_task(step, total=total, count=count)
        bar.update(bar.task_ids[0], completed=done, total=total, count=count)

    def warn(self, message: str) -> None:
        self.close()
        echo_warning(message)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.stop()
        self._bar, self._step = None, ""

    def on_start(self, _: object) -> None:
        """numba calls this before it compiles anything that is not in its cache."""
        if not self._has_compiled:
            self._has_compiled = True
            self.close()
            click.echo("Compiling for this processor; later runs reuse the result.", err=True)

    def on_end(self, _: object) -> None:
        """Nothing to say."""


@contextmanager
def open_terminal() -> Iterator[Terminal]:
    """Use as `with open_terminal() as terminal: call(progress=terminal.progress, warn=terminal.warn)`."""
    terminal = Terminal()
    with event.install_listener("numba:compile", terminal):
        try:
            yield terminal
        finally:
            terminal.close()


def _start_bar() -> "Progress":
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    step, count = (TextColumn(text, markup=False) for text in ("{task.description}", "{task.fields[count]}"))
    bar = Progress(
        step, BarColumn(), count, TimeElapsedColumn(), console=Console(stderr=True), transient=True
    )
    bar.start()
    return bar
