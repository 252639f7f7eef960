"""`blockopt fit`: the mixed model, fitted to a filled-in run sheet."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from blockopt._cli.common import FILE, echo_json, echo_paragraph, echo_table, echo_warning, json_option

if TYPE_CHECKING:
    from blockopt._fitting import Fit
    from designer.assess.fitting.analysis import TargetEstimate, TermEstimate


@click.command()
@click.argument("study", type=FILE)
@click.argument("runs", type=FILE)
@json_option
def fit(study: Path, runs: Path, as_json: bool) -> None:
    """Analyse a filled-in run sheet.

    Fits the STUDY's mixed model to RUNS, a .csv or .xlsx file. The study needs no prior.
    """
    from blockopt import _fitting
    from designer.assess.wording import scale_in_words
    from designer.io.studyfile import load_unfitted

    loaded = load_unfitted(study)
    fitted = _fitting.fit(loaded, runs, warn=echo_warning)
    if as_json:
        echo_json(fitted.to_dict())
    else:
        _echo(fitted, scale_in_words(loaded))


def _echo(fitted: "Fit", scale: str) -> None:
    from surrogates.parameters import PARAMETERS

    headings = "estimate", "standard error", f"{100 * (1 - fitted.alpha):.10g}% interval"
    click.echo(f"Fitted to {fitted.runs:,} runs in {fitted.blocks:,} block{'s' * (fitted.blocks != 1)}.\n")
    if fitted.targets:
        rows = [
            [f"{name}: {label}" if label else name, *_figures(each)]
            for name, target in fitted.targets.items()
            for label, each in (target.pairs or {"": target}).items()
        ]
        echo_table(("target", *headings), rows, left=(0,))
        for name, target in fitted.targets.items():
            echo_paragraph(f"{name} is {'the difference between ' * bool(target.pairs)}{target.description}.")
        click.echo()
    rows = [[name, *_figures(term), _p_value(term.p_value)] for name, term in fitted.terms.items()]
    rows += [[f"all of {name}", "", "", "", _p_value(value)] for name, value in fitted.joint_tests.items()]
    echo_table(("term", *headings, "p"), rows, left=(0,))
    echo_paragraph(
        f"Coefficients and differences are{scale}." * bool(scale),
        "Each p is from a t test that the coefficient is 0.",
        'An "all of" row is for the F test of all of a term\'s coefficients together.'
        * bool(fitted.joint_tests),
    )
    click.echo()
    if fitted.covariance is None:
        click.echo(f"The block variance: sigma2 = {fitted.sigma2:.4g}")
    else:
        rows = [[name, *(f"{each:.4g}" for each in row.values())] for name, row in fitted.covariance.items()]
        echo_table(("covariance", *fitted.covariance), rows, left=(0,))
    for name, parameter in PARAMETERS.items():
        if (value := getattr(fitted, name)) is not None:
            click.echo(f"{parameter.meaning[0].upper()}{parameter.meaning[1:]}: {name} = {value:.4g}")


def _figures(each: "TermEstimate | TargetEstimate") -> list[str]:
    from designer.assess.wording import interval_in_words

    if each.estimate is None:
        return 3 * ["-"]
    return [f"{each.estimate:.4g}", f"{each.standard_error:.3g}", interval_in_words(each)]


def _p_value(value: float | None) -> str:
    return "-" if value is None else "<0.0001" if value < 1e-4 else f"{value:.2g}"
