"""`blockopt design`, `evaluate` and `compare`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from blockopt._cli import choices
from blockopt._cli.common import FILE, json_option, scheduler_option, store_option, workers_option
from blockopt._cli.streams import keep_distinct
from surrogates.errors import InputError

if TYPE_CHECKING:
    from blockopt._cli.delivery import Delivery
    from blockopt._cli.outputs import Outputs
    from designer.study import Study

_study = click.argument("study", type=FILE)
_blocks = click.option(
    "--blocks",
    type=int,
    metavar="N",
    help="How many blocks to run. Default: the study's, else each kind of block is given a share.",
)
_seed = click.option(
    "--seed", type=int, metavar="N", help="For random choices. Default: the study's, else 0."
)
_rho = click.option(
    "--rho", type=float, metavar="R", help="Working correlation of gee and adjusted-gee. Default: tuned."
)
_simulate = click.option(
    "--simulate", type=int, metavar="N", help="Check the power by simulating and analysing N experiments."
)
_out = click.option("--out", type=FILE, metavar="RESULT.json", help="Save the result as JSON.")
_report = click.option(
    "--report", type=FILE, metavar="REPORT.html", help="Write a report, to open in a browser."
)


def _profiling(command: Callable[..., None]) -> Callable[..., None]:
    plot = click.option(
        "--profile",
        "plot",
        type=FILE,
        metavar="PLOT.png|.svg|.pdf",
        help="Plot how efficient the design stays if the guesses are off.",
    )
    draws = click.option(
        "--profile-draws",
        "draws",
        type=int,
        metavar="N",
        help="Cases from the prior to try for that plot. Default: 16 to 64, by cost.",
    )
    return plot(draws(command))


def _running(command: Callable[..., None]) -> Callable[..., None]:
    return store_option(workers_option(scheduler_option(json_option(command))))


@click.command()
@_study
@choices.option_of(
    "--method",
    choices.study_methods,
    "How to calculate what a block tells you: {names}. Default: {first}, which chooses for you.",
    metavar="M",
)
@click.option(
    "--surrogate",
    metavar="ID",
    help="Search with this stored surrogate, a quick stand-in for the exact calculation.",
)
@_blocks
@click.option(
    "--augment", type=FILE, metavar="RUNS", help="Keep the blocks of this run sheet, and add --blocks more."
)
@_seed
@click.option(
    "--starts",
    type=int,
    metavar="N",
    help="Designs to start the search from. More take longer, and never do worse.",
)
@_rho
@_simulate
@_out
@click.option(
    "--runs", type=FILE, multiple=True, metavar="RUNS.csv|.xlsx", help="Write a randomised run sheet."
)
@_report
@_profiling
@_running
def design(study: Path, simulate: int | None, **options: Any) -> None:
    """Find the best design for a study, and check it.

    STUDY is a .toml file. `blockopt example` lists some to start from.
    """
    from blockopt import _designing
    from blockopt._result import NEEDS_WHOLE_BLOCKS

    loaded, outputs = _prepare(study, options["augment"], options)
    is_whole = options["blocks"] is not None or loaded.options.blocks is not None
    if outputs.runs and not is_whole:
        raise InputError(f"a run sheet {NEEDS_WHOLE_BLOCKS}")
    _designing.check_simulation(loaded, simulate, is_whole=is_whole)
    with _delivering(study, outputs, options, simulate) as (delivery, listeners):
        delivery.result(_designing.design(loaded, **options, **listeners), simulate)


@click.command()
@_study
@click.argument("design", type=FILE)
@_simulate
@_seed
@_out
@_report
@_profiling
@_running
def evaluate(study: Path, design: Path, simulate: int | None, **options: Any) -> None:
    """Score a DESIGN against the best one for the study.

    DESIGN is a result .json, or a run sheet (.csv or .xlsx) with a block column and one for each factor.
    """
    from blockopt import _designing

    loaded, outputs = _prepare(study, design, options)
    if simulate is not None:
        _designing.check_simulation(loaded, simulate, is_whole=_designing.has_whole_blocks(design, loaded))
    with _delivering(study, outputs, options, simulate) as (delivery, listeners):
        delivery.result(_designing.evaluate(loaded, design, **options, **listeners), simulate)


@click.command()
@_study
@choices.option_of(
    "--methods",
    choices.study_methods,
    "The methods to compare, from {names}.",
    required=True,
    metavar="M,M,...",
)
@_blocks
@_seed
@_rho
@_profiling
@_running
def compare(study: Path, methods: str, **options: Any) -> None:
    """Compare methods of calculation on a study."""
    from blockopt import _designing

    loaded, outputs = _prepare(study, None, options)
    names = [name.strip() for name in methods.split(",")]
    with _delivering(study, outputs, options) as (delivery, listeners):
        delivery.comparison(_designing.compare(loaded, names, **options, **listeners))


def _prepare(path: Path, design: Path | None, options: dict[str, Any]) -> "tuple[Study, Outputs]":
    """Read the study, and check the outputs before any work. Their options are taken out of `options`."""
    from blockopt._cli.outputs import Outputs
    from designer.io.studyfile import load_study

    study = load_study(path)
    keep_distinct(label for factor in study.region.factors for label in (factor.name, *(factor.levels or ())))
    outputs = Outputs(
        **{each.name: options.pop(each.name) for each in fields(Outputs) if each.name in options}
    )
    outputs.check(inputs=[path, design, *(path.parent / name for name in study.given.files)])
    return study, outputs


@contextmanager
def _delivering(
    study: Path, outputs: "Outputs", options: dict[str, Any], simulate: int | None = None
) -> "Iterator[tuple[Delivery, dict[str, Any]]]":
    """Gives the delivery, and the `progress` and `warn` arguments for the search."""
    from blockopt._cli.delivery import Delivery
    from blockopt._cli.precompile import compiling_ahead
    from blockopt._cli.terminal import open_terminal

    with open_terminal() as terminal, compiling_ahead(study, options["workers"], simulates=bool(simulate)):
        delivery = Delivery(outputs, terminal, options["workers"], options["scheduler"])
        yield delivery, {"progress": terminal.progress, "warn": terminal.warn}
    delivery.finish()
