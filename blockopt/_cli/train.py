"""`blockopt train`: make a surrogate ahead of need."""

from typing import Any

import click

from blockopt._cli import choices
from blockopt._cli.common import (
    FILE,
    echo_json,
    json_option,
    natural_response_option,
    run_sigma2_option,
    scheduler_option,
    store_option,
    theta_option,
    workers_option,
)


def _variances(text: str) -> tuple[float, float]:
    low, colon, high = text.partition(":")
    try:
        return float(low), float(high if colon else low)
    except ValueError:
        raise ValueError(f"{text!r} is neither a number nor an interval such as 1:10") from None


@click.command()
@click.argument("study", type=FILE, required=False)
@click.option("--block-size", type=int, metavar="M", help="Runs in a block.")
@click.option(
    "--sigma2", type=_variances, metavar="V|LO:HI", help="Variance of the block effect, or an interval."
)
@click.option(
    "--eta-max", type=float, metavar="R", help="Largest size of the linear predictor, |η|, to cover."
)
@choices.option_of("--family", choices.trainable_families, "{names}. Default: that of the link.", metavar="F")
@choices.option_of(
    "--link", choices.trainable_links, "{names}. Default: {first}, or the family's.", metavar="LINK"
)
@click.option("--trials", type=int, metavar="N", help="Trials in a run. Default: 1.")
@run_sigma2_option
@theta_option
@natural_response_option
@click.option(
    "--kind",
    type=click.Choice(["wendland", "gp", "spline"]),
    help="Default: spline for blocks of up to 4, else wendland.",
)
@click.option("--points", type=int, metavar="N", help="Fit this many labels; a grid may take fewer.")
@click.option(
    "--tolerance",
    type=float,
    metavar="E",
    help="Relative error to reach. Default: the study's, else 1e-3 for blocks of up to 4, else 5e-3.",
)
@click.option("--max-points", type=int, metavar="N", help="Most labels to fit on the way to the tolerance.")
@click.option(
    "--recipe",
    type=click.Choice(["default", "paper"]),
    default="default",
    help="paper: raw entries of Q, Wendland range 15, 10,000 points.",
)
@click.option("--degree", type=int, metavar="1|3", help="Of a spline. Default: 3.")
@click.option(
    "--fill", type=click.Choice(["labels", "kriging"]), help="What fills a spline's grid. Default: by cost."
)
@click.option("--seed", type=int, default=0, metavar="N", help="Default: 0.")
@store_option
@workers_option
@scheduler_option
@json_option
def train(as_json: bool, **options: Any) -> None:
    """Train and store a surrogate ahead of need.

    A surrogate is a quick stand-in for the exact calculation of Q, the matrix that says how much a block
    tells you. It is fitted to computed values of Q, which are called labels. Nothing is trained if a stored
    surrogate serves.

    Give a STUDY, or --block-size, --sigma2 and --eta-max. A training that was stopped resumes.
    """
    from blockopt import _training
    from blockopt._cli.terminal import open_terminal
    from store.record import labels_in_words

    with open_terminal() as terminal:
        result = _training.train(**options, progress=terminal.progress, warn=terminal.warn)
    if as_json:
        echo_json(result.to_dict())
        return
    record = result.record
    click.echo(
        f"{'Trained' if result.trained else 'Already stored:'} surrogate {record.id} ({record.domain})."
    )
    click.echo(
        f"It is a {record.kind} fit to {labels_in_words(record)}. Its error is "
        f"{'at most ' * bool(record.accuracy.noise)}{record.accuracy.whole:.1e} on the whole domain and "
        f"{record.accuracy.centre:.1e} on its centre."
    )
