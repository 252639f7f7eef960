"""`blockopt store`: look at, check, remove and copy stored surrogates."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click

from blockopt._cli.common import FILE, echo_json, echo_table, json_option, store_option
from blockopt._cli.failures import Failures

if TYPE_CHECKING:
    from blockopt._cli.terminal import Terminal
    from blockopt._store import Store


@contextmanager
def _opening(location: str | None) -> "Iterator[tuple[Store, Terminal]]":
    """A store, and a terminal that shows the wait for a slow one. Print after the block."""
    from blockopt._cli.terminal import open_terminal
    from blockopt._store import Store

    with open_terminal(compiles=False) as terminal:
        yield Store(location, warn=terminal.warn), terminal


@click.group("store")
def store_group() -> None:
    """Look after stored surrogates.

    An ID may be cut to its first four or more characters.
    """


@store_group.command("list")
@store_option
@json_option
def list_surrogates(store: str | None, as_json: bool) -> None:
    """List the surrogates, oldest first."""
    from store.record import LISTED, listed_row

    with _opening(store) as (opened, _):
        records = opened.list()
    if as_json:
        echo_json({"store": opened.location, "surrogates": [record.to_dict() for record in records]})
    elif records:
        echo_table(LISTED, map(listed_row, records), left=(0, 1, 4, 5))
    else:
        click.echo(f"No surrogates to list in {opened.location}.")


@store_group.command()
@click.argument("id")
@click.option("--plot", type=FILE, metavar="FILE", help="Write a validation plot: .png, .svg or .pdf.")
@store_option
@json_option
def show(id: str, plot: Path | None, store: str | None, as_json: bool) -> None:
    """Show a surrogate's domain, error and provenance."""
    from store.record import facts_of

    failures, is_plotted = Failures(), False
    with _opening(store) as (opened, _):
        record = opened.show(id)
        if plot is not None:
            with failures.attempt("the plot is not saved"):
                opened.plot(record.id, plot)
                is_plotted = True
    if as_json:
        echo_json(record.to_dict())
    else:
        for name, value in facts_of(record).items():
            click.echo(f"{name:<13}{value}")
        if is_plotted:
            click.echo(f"Wrote {plot}.")
    failures.exit_if_any()


@store_group.command()
@store_option
@json_option
def verify(store: str | None, as_json: bool) -> None:
    """Check every file of every surrogate.

    The exit code is 1 if any is damaged.
    """
    with _opening(store) as (opened, terminal):
        result = opened.verify(progress=terminal.progress)
    for message in result.damaged.values():
        click.echo(f"Error: {message}", err=True)
    if as_json:
        echo_json(result.to_dict())
    else:
        click.echo(
            f"{len(result.intact):,} intact and {len(result.damaged):,} unusable in {opened.location}."
        )
    if not result.ok:
        sys.exit(1)


@store_group.command()
@click.argument("id")
@store_option
@json_option
def remove(id: str, store: str | None, as_json: bool) -> None:
    """Delete a surrogate, damaged or not."""
    with _opening(store) as (opened, _):
        removed = opened.remove(id)
    if as_json:
        echo_json({"id": removed, "removed": True})
    else:
        click.echo(f"Removed {removed}.")


@store_group.command()
@click.argument("id")
@click.argument("destination", metavar="DEST")
@store_option
@json_option
def copy(id: str, destination: str, store: str | None, as_json: bool) -> None:
    """Copy a surrogate to a folder, a .zip file or a URL."""
    from blockopt._store import Store

    with _opening(store) as (opened, terminal):
        target = Store(destination, warn=terminal.warn)
        record = opened.copy(id, target)
    if as_json:
        echo_json({"id": record.id, "destination": target.location})
    else:
        click.echo(f"Copied {record.id} to {target.location}.")
