"""`blockopt predict`: Q for a file of η."""

from typing import Any

import click

from blockopt._cli.common import FILE, echo_json, json_option, store_option, workers_option


@click.command()
@click.argument("eta", type=FILE)
@click.option("--out", type=FILE, required=True, metavar="Q.npy", help="Where to write Q.")
@click.option("--surrogate", metavar="ID", help="A stored surrogate.")
@click.option("--method", metavar="M", help="In place of a surrogate: exact, monte-carlo, mql and so on.")
@click.option("--sigma2", type=float, metavar="V", help="Variance of the block effect.")
@click.option("--family", metavar="F", help="binomial (the default) or poisson.")
@click.option("--link", metavar="LINK", help="logit (the default), probit or cloglog.")
@click.option("--trials", type=int, metavar="N", help="Trials in a run. Default: 1.")
@click.option("--rho", type=float, metavar="R", help="Working correlation of gee and adjusted-gee.")
@click.option(
    "--correlation",
    default="exchangeable",
    metavar="FORM",
    help="Its form: exchangeable (the default), autoregressive or nearest-neighbour.",
)
@click.option("--samples", type=int, metavar="N", help="Outcomes that monte-carlo simulates. Default: 16384.")
@click.option("--seed", type=int, default=0, metavar="N", help="Of monte-carlo. Default: 0.")
@click.option("--standard-error", is_flag=True, help="With monte-carlo, also write Q.se.npy.")
@store_option
@workers_option
@json_option
def predict(as_json: bool, **options: Any) -> None:
    """Compute Q for each row of ETA, a .npy, .csv or .xlsx file.

    ETA is (n, m): a row per block and a column per run. Q is (n, m, m).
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
