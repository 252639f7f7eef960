"""`blockopt size`: how large an experiment to run."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from blockopt._cli.common import FILE, echo_json, echo_paragraph, echo_table, json_option, workers_option

if TYPE_CHECKING:
    from blockopt._sizing import Sizing
    from designer.assess.sizing import SizeOption


def _numbers(_: click.Context, __: click.Parameter, text: str | None) -> list[int] | None:
    try:
        return None if text is None else [int(each) for each in text.split(",")]
    except ValueError:
        raise click.BadParameter(f"{text!r} is no list of whole numbers; write it as in 4,6,8") from None


@click.command()
@click.argument("study", type=FILE)
@click.option(
    "--block-sizes", callback=_numbers, metavar="M,M,...", help="Runs in a block. Default: the study's."
)
@click.option("--trials", callback=_numbers, metavar="N,N,...", help="Trials in a run. Default: the study's.")
@click.option(
    "--budget", type=float, metavar="B", help="The most to spend, at the prices in the study's [cost]."
)
@workers_option
@json_option
def size(study: Path, as_json: bool, **options: Any) -> None:
    """Find how large an experiment to run.

    Tries each size of block and number of trials. Names the cheapest experiment that is large enough, or the
    best one within a budget.
    """
    from blockopt import _sizing
    from blockopt._cli.terminal import open_terminal

    with open_terminal() as terminal:
        sizing = _sizing.size(study, **options, progress=terminal.progress, warn=terminal.warn)
    if as_json:
        echo_json(sizing.to_dict())
    else:
        _echo(sizing, has_budget=options["budget"] is not None)


def _echo(sizing: "Sizing", *, has_budget: bool) -> None:
    best = sizing.best
    names = list(best.standard_errors or {})[:3]
    rows = [
        [
            str(each.block_size),
            str(each.trials),
            "-" if each.blocks is None else f"{each.blocks:,}",
            "-" if each.cost is None else f"{each.cost:,.10g}",
            *["-" if each.power is None else f"{each.power:.1%}"] * (best.power is not None),
            *("-" if each.standard_errors is None else f"{each.standard_errors[name]:.3g}" for name in names),
            "best" if each is best else "",
        ]
        for each in sizing.options
    ]
    figures = ["power"] * (best.power is not None) + [f"error of {name}" for name in names]
    echo_table(("block size", "trials", "blocks", "cost", *figures, ""), rows)
    echo_paragraph(
        "Each row has as many blocks as the budget pays for."
        if has_budget
        else "Each row has the fewest blocks that were found to be enough.",
        "Power is that of the weakest test that counts." * (best.power is not None),
        "An error is a standard error." * bool(names),
    )
    for each in sizing.options:
        if each.reason is not None:
            echo_paragraph(f"With {_block(each)} in a block: {each.reason}.")
    aim = "best within the budget" if has_budget else "cheapest that is large enough"
    click.echo()
    echo_paragraph(
        f"The {aim} is {best.blocks:,} blocks, each with {_block(best)}. Put its size in [model], "
        f"and design with --blocks {best.blocks}."
    )


def _block(option: "SizeOption") -> str:
    trials = f" of {option.trials} trials" * (option.trials != 1)
    return f"{option.block_size} run{'s' * (option.block_size > 1)}{trials}"
