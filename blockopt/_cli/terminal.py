"""Progress and warnings on standard error."""

import logging
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import timedelta
from typing import TYPE_CHECKING

import click

from blockopt._cli.common import echo_warning
from blockopt._cli.streams import as_printed

if TYPE_CHECKING:
    from rich.progress import Progress

_QUIET_SECONDS = 1.0  # a job this quick needs no progress
_SECONDS_BETWEEN_LINES = 10.0  # of a log
_SECONDS_BETWEEN_FRAMES = 0.1  # of a bar
_UNNAMED_STEP = "Working"
_BAR_CHARACTERS = "━╸╺"  # where the encoding lacks these, the step and its figures stand alone


class Terminal:
    """Silent for a quick job; then a live bar on a terminal, or an occasional line in a log.

    Both show the time since the start. A thread of its own calls `draw`, so that the time moves during a step
    that reports nothing.
    """

    def __init__(self) -> None:
        self._start = time.monotonic()
        self._next_draw = self._start + _QUIET_SECONDS
        self._latest: tuple[str, int, int | None] = (_UNNAMED_STEP, 0, None)
        self._bar: Progress | None = None
        self._drawn: tuple[str, int | None] | None = None
        self._screen = threading.RLock()

    def progress(self, step: str, done: int, total: int | None) -> None:
        self._latest = (step, done, total)

    def warn(self, message: str) -> None:
        with self.paused():
            echo_warning(message)

    def say(self, message: str) -> None:
        with self.paused():
            click.echo(message, err=True)

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Take the bar away while the block prints."""
        with self._screen:
            self.erase()
            yield

    def erase(self) -> None:
        with self._screen:
            if self._bar is not None:
                self._bar.stop()
            self._bar = self._drawn = None

    def draw(self) -> None:
        with self._screen:
            now, (step, done, total) = time.monotonic(), self._latest
            if now < self._next_draw:
                return
            count = f"{done:,} of {total:,}" if total else f"{done:,}" if done else ""
            elapsed = timedelta(seconds=int(now - self._start))
            if sys.stderr is not None and sys.stderr.isatty():
                self._draw_bar(step, done, total, f"{count} {elapsed}".strip())
            elif step != _UNNAMED_STEP or now >= self._start + _SECONDS_BETWEEN_LINES:
                click.echo(f"{step}{': ' if count else ''}{count} ({elapsed} elapsed)", err=True)
                self._next_draw = now + _SECONDS_BETWEEN_LINES

    def _draw_bar(self, step: str, done: int, total: int | None, figures: str) -> None:
        bar = self._bar = self._bar or _start_bar()
        if (step, total) != self._drawn:
            self._drawn = (step, total)
            for task in bar.task_ids:
                bar.remove_task(task)
            bar.add_task(as_printed(step, err=True), total=total, figures=figures)
        bar.update(bar.task_ids[0], completed=done, figures=figures, refresh=True)


@contextmanager
def open_terminal(*, compiles: bool = True) -> Iterator[Terminal]:
    """Use as `with open_terminal() as terminal: call(progress=terminal.progress, warn=terminal.warn)`.

    A command that runs no compiled code says `compiles=False`, and is spared the import of numba.
    """
    terminal = Terminal()
    with ExitStack() as stack:
        stack.enter_context(_drawing(terminal))
        stack.enter_context(_passing_on_logged_warnings(terminal))
        if compiles:
            from blockopt._cli.compiling import announcing_compilation

            stack.enter_context(announcing_compilation(terminal.say))
        yield terminal


@contextmanager
def _drawing(terminal: Terminal) -> Iterator[None]:
    finished = threading.Event()

    def keep_drawing() -> None:
        while not finished.wait(_SECONDS_BETWEEN_FRAMES):
            terminal.draw()

    thread = threading.Thread(target=keep_drawing, name="blockopt progress", daemon=True)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()
        terminal.erase()


@contextmanager
def _passing_on_logged_warnings(terminal: Terminal) -> Iterator[None]:
    class Handler(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            terminal.warn(record.getMessage())

    logger, handler = logging.getLogger("blockopt"), Handler(logging.WARNING)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


def _start_bar() -> "Progress":
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn
    from rich.table import Column

    # One line, however narrow the terminal, since that is what Ctrl-C erases.
    step, figures = (
        TextColumn(text, markup=False, table_column=Column(no_wrap=True, overflow="crop"))
        for text in ("{task.description}", "{task.fields[figures]}")
    )
    bar = Progress(
        step,
        *([BarColumn()] if as_printed(_BAR_CHARACTERS, err=True) == _BAR_CHARACTERS else []),
        figures,
        console=Console(stderr=True),
        transient=True,
        auto_refresh=False,
        redirect_stdout=False,
        redirect_stderr=False,
    )
    bar.start()
    return bar
