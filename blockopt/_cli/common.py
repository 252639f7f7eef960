"""Options, output and error handling that the commands share."""

import json
import os
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import click

from surrogates.errors import BlockoptError, InputError

FILE = click.Path(dir_okay=False, path_type=Path)

store_option = click.option(
    "--store", metavar="PATH|URL", help="Surrogate store. Default: BLOCKOPT_STORE, else your data folder."
)
workers_option = click.option("--workers", type=int, metavar="N", help="Threads to use. Default: one a core.")
scheduler_option = click.option("--scheduler", metavar="ADDRESS", help="Spread the work over a Dask cluster.")
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object and nothing else.")


class ExplainingGroup(click.Group):
    """Ends every failure with a message and an exit code: 2 for bad input, else 1."""

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except (click.ClickException, click.exceptions.Exit, click.Abort, BrokenPipeError):
            raise
        except Exception as error:
            if os.environ.get("BLOCKOPT_TRACEBACK"):
                raise
            click.echo(f"Error: {_explain(error)}", err=True)
            sys.exit(2 if isinstance(error, InputError) else 1)


def _explain(error: Exception) -> str:
    if isinstance(error, BlockoptError | OSError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory; make the job smaller, or use fewer workers"
    return f"a fault in blockopt ({type(error).__name__}: {error}); set BLOCKOPT_TRACEBACK=1 to see where"


def echo_json(value: object) -> None:
    click.echo(json.dumps(value, indent=2, allow_nan=False))


def echo_warning(message: str) -> None:
    click.echo(f"Warning: {message}", err=True)


def echo_table(header: Sequence[str], rows: Iterable[Sequence[str]], left: Sequence[int] = ()) -> None:
    """Print aligned text, never cut to the terminal's width. Columns not in `left` align right."""
    lines = [header, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    for line in lines:
        cells = (cell.ljust(widths[i]) if i in left else cell.rjust(widths[i]) for i, cell in enumerate(line))
        click.echo("  ".join(cells).rstrip())
