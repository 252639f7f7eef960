"""How a failure is told, and the exit code that it gives: 2 for bad input, else 1."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import click

from surrogates.errors import BlockoptError, InputError


class Failures:
    """The failed steps of a command that goes on with its other steps, so that no finished work is lost."""

    def __init__(self) -> None:
        self._untold: list[tuple[str, Exception]] = []
        self._exit_code = 0

    @contextmanager
    def attempt(self, loss: str) -> Iterator[None]:
        """Keep any error of the block for later. `loss` says what is then lacking, such as "no report"."""
        try:
            yield
        except Exception as error:
            self._untold.append((loss, error))
            self._exit_code = min(exit_code(error), self._exit_code or 2)

    def tell(self) -> None:
        """Print the errors that have not been printed yet."""
        untold, self._untold = self._untold, []
        for loss, error in untold:
            if wants_traceback():
                sys.excepthook(type(error), error, error.__traceback__)
            click.echo(f"Error: {loss}: {explain(error)}", err=True)

    def exit_if_any(self) -> None:
        self.tell()
        if self._exit_code:
            sys.exit(self._exit_code)


def wants_traceback() -> bool:
    return bool(os.environ.get("BLOCKOPT_TRACEBACK"))


def exit_code(error: Exception) -> int:
    return 2 if isinstance(error, InputError) else 1


def explain(error: Exception) -> str:
    if isinstance(error, BlockoptError | OSError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory; make the job smaller, or use fewer workers"
    return f"a fault in blockopt ({type(error).__name__}: {error}); set BLOCKOPT_TRACEBACK=1 to see where"
