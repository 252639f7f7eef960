"""Options and output that the commands share."""

import json
import shutil
import sys
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path

import click

from blockopt._cli.streams import as_printed, keep_distinct

FILE = click.Path(dir_okay=False, path_type=Path)
_WIDEST_PARAGRAPH = 100

store_option = click.option(
    "--store",
    metavar="PATH|URL",
    help="Where surrogates are kept. Default: BLOCKOPT_STORE, else your data folder.",
)
workers_option = click.option("--workers", type=int, metavar="N", help="Threads to use. Default: one a core.")
scheduler_option = click.option("--scheduler", metavar="ADDRESS", help="Spread the work over a Dask cluster.")
run_sigma2_option = click.option(
    "--run-sigma2", type=float, metavar="V", help="Variance of an effect on each run."
)
theta_option = click.option(
    "--theta", type=float, metavar="T", help="Negative binomial dispersion: variance = mean + mean²/T."
)
natural_response_option = click.option(
    "--natural-response", type=float, metavar="C", help="Share of trials that respond untreated."
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object and nothing else.")


def echo_json(value: object) -> None:
    click.echo(json.dumps(value, indent=2, allow_nan=False))


def echo_paragraph(*sentences: str, lead: str = "") -> None:
    """On a terminal, lines break between words, and hang under the `lead`. A file or a pipe gets one line."""
    text = lead + " ".join(filter(None, sentences))
    if sys.stdout is not None and sys.stdout.isatty():
        width = min(shutil.get_terminal_size().columns - 1, _WIDEST_PARAGRAPH)
        text = textwrap.fill(
            as_printed(text),
            max(width, 2 * len(lead), 1),
            subsequent_indent=" " * len(lead),
            break_long_words=False,
            break_on_hyphens=False,
        )
    click.echo(text)


def echo_warning(message: str) -> None:
    click.echo(f"Warning: {message}", err=True)


def echo_table(header: Sequence[str], rows: Iterable[Sequence[str]], left: Sequence[int] = ()) -> None:
    """Print aligned text, never cut to the terminal's width. Columns not in `left` align right."""
    given = [header, *rows]
    keep_distinct(cell for line in given for cell in line)
    lines = [[as_printed(cell) for cell in line] for line in given]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    for line in lines:
        cells = (cell.ljust(widths[i]) if i in left else cell.rjust(widths[i]) for i, cell in enumerate(line))
        click.echo("  ".join(cells).rstrip())
