"""`blockopt predict`: Q for a file of η."""

from typing import Any

import click

from blockopt._cli import choices
from blockopt._cli.common import (
    FILE,
    echo_json,
    json_option,
    natural_response_option,
    run_sigma2_option,
    store_option,
    theta_option,
    workers_option,
)


def _trials(text: str) -> int | list[int]:
    try:
        return [int(each) for each in text.split(",")] if "," in text else int(text)
    except ValueError:
        raise ValueError(f"{text!r} is neither a whole number nor a list such as 10,10,20") from None


@click.command()
@click.argument("eta", type=FILE)
@click.option("--out", type=FILE, required=True, metavar="Q.npy", help="Where to write Q.")
@click.option("--surrogate", metavar="ID", help="A stored surrogate.")
@choices.option_of("--method", choices.methods, "In place of a surrogate: {names}.", metavar="M")
@click.option("--sigma2", type=float, metavar="V", help="Variance of the block effect.")
@choices.option_of("--family", choices.families, "{names}. Default: that of the link.", metavar="F")
@choices.option_of("--link", choices.links, "{names}. Default: {first}, or the family's.", metavar="LINK")
@click.option("--trials", type=_trials, metavar="N|N,N,…", help="Trials in a run, or in each. Default: 1.")
@run_sigma2_option
@theta_option
@natural_response_option
@click.option("--residual-variance", type=float, metavar="V", help="Of a gaussian response.")
@click.option("--rho", type=float, metavar="R", help="Working correlation of gee and adjusted-gee.")
@choices.option_of(
    "--correlation",
    choices.correlations,
    "Its form: {names}. Default: {first}.",
    metavar="FORM",
    default="exchangeable",
)
@click.option("--samples", type=int, metavar="N", help="Outcomes that monte-carlo simulates. Default: 16384.")
@click.option("--seed", type=int, default=0, metavar="N", help="Of monte-carlo. Default: 0.")
@click.option("--standard-error", is_flag=True, help="With monte-carlo, also write Q.se.npy.")
@store_option
@workers_option
@json_option
def predict(as_json: bool, **options: Any) -> None:
    """Compute the information weights, Q, of blocks.

    ETA is a .npy, .csv or .xlsx file of linear predictors, with a row for each of n blocks and a column for
    each of m runs. Q has the shape (n, m, m), and a block with the model matrix F has the information F'QF.

    Give --surrogate, or --method and --sigma2.
    """
    from blockopt import _predict
    from blockopt._cli.terminal import open_terminal

    with open_terminal() as terminal:
        result = _predict.predict(**options, progress=terminal.progress, warn=terminal.warn)
    q, error = result if options["standard_error"] else (result, None)
    error_path = None if error is None else str(error.filename)
    if as_json:
        echo_json({"out": str(q.filename), "shape": q.shape, "standard_error": error_path})
        return
    click.echo(f"Wrote Q, of shape {q.shape}, to {options['out']}.")
    if error_path:
        click.echo(f"Wrote its standard errors to {error_path}.")
