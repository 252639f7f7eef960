"""Results, for a person at a terminal."""

from collections.abc import Mapping
from itertools import groupby
from typing import TYPE_CHECKING

import click

from blockopt._cli.common import echo_paragraph, echo_table
from designer.assess.wording import (
    MOST_ALIKE_LISTED,
    derived_prior_in_words,
    expected_in_words,
    interval_in_words,
    scale_in_words,
    separation_in_words,
    target_sentences,
)
from designer.criteria import CRITERIA
from surrogates.methods import SURROGATE

if TYPE_CHECKING:
    from blockopt._designing import Comparison
    from blockopt._profile import Profile
    from blockopt._result import Result
    from designer.assess.precision import Precision
    from designer.assess.simulation import Simulation
    from designer.study import Study

_SURROGATE = "A surrogate is a quick stand-in for the exact calculation, which is trained once and stored."


def echo_result(result: "Result") -> None:
    study = result._findings.study
    if result.targets:
        _echo_targets(result)
    _echo_design(result)
    if derived := list(derived_prior_in_words(result.prior, study)):
        click.echo()
        echo_paragraph(*derived)
    if result.precision is not None:
        _echo_precision(result.precision, study)
    elif result.blocks[0].count is None:
        click.echo("\nFor standard errors, power and a run sheet, design with --blocks N.")
    if result.simulation is not None:
        _echo_simulation(result.simulation, study)
    _echo_workings(result)
    click.echo()
    echo_paragraph(result.verdict)


def echo_comparison(comparison: "Comparison") -> None:
    rows = [
        (
            name + ("" if name == result.method else f" ({result.method})") + _rho(result),
            f"{result.efficiency:.2%}",
            "-" if (share := result.efficiency_variance_estimated) is None else f"{share:.0%}",
            f"{result.criterion:.7g}",
            str(len(result.blocks)),
            f"{comparison.seconds[name]:.2f}",
        )
        for name, result in comparison.results.items()
    ]
    echo_table(
        ("method", "efficiency", "variances estimated", "criterion", "distinct blocks", "seconds"),
        rows,
        left=(0,),
    )
    checked_by = next(iter(comparison.results.values())).checked_by
    click.echo()
    echo_paragraph(
        f"Efficiency is by the {checked_by} check, against the best weighted design found. The next column "
        "is against the best found for the analysis that people run, which must estimate the variances. "
        "Seconds are the search's processor time."
    )


def echo_profiles(profiles: "Mapping[str, Profile]") -> None:
    """By the names of their methods; a lone design's has none."""
    from designer.assess.profile import TABULATED, tabulated

    if curves := next(iter(profiles.values())).curves:
        click.echo("\nMean local efficiency, given one parameter:")
        rows = []
        for name, curve in curves.items():
            columns = [tabulated(profile.curves[name]) for profile in profiles.values()]
            lead = name if curve.is_independent else f"{name} (not independent)"
            for share, *points in zip(TABULATED, *columns, strict=True):
                rows.append([lead, f"{share:.0%}", f"{points[0][0]:.4g}", *(f"{e:.1%}" for _, e in points)])
                lead = ""
        echo_table(
            ("parameter", "quantile", "value", *(name or "efficiency" for name in profiles)), rows, left=(0,)
        )
    click.echo()
    echo_paragraph(
        "A draw is one case that the prior allows. The local optimum is the best design for that case alone, "
        "and the local efficiency is against it.",
        "An emulator is a smooth fit through the draws, and gives the table." * bool(curves),
    )
    for name, profile in profiles.items():
        echo_paragraph(f"{name}: {profile.summary}" if name else profile.summary)


def _echo_targets(result: "Result") -> None:
    study, is_whole = result._findings.study, result.precision is not None
    header = ["target", "estimate", "standard error" + " of one block" * (not is_whole)]
    header += [f"{100 - 100 * study.options.alpha:g}% interval", "power"] * is_whole
    rows = [
        [
            name,
            "" if target.estimate is None else f"{target.estimate:.4g}",
            f"{target.standard_error:.3g}",
            interval_in_words(target),
            "" if target.power is None else f"{target.power:.0%}",
        ][: len(header)]
        for name, target in result.targets.items()
    ]
    columns = [k for k in range(len(header)) if any(row[k] for row in rows)]
    click.echo("What to expect of the targets, if the prior's mean is right:")
    echo_table([header[k] for k in columns], ([row[k] for k in columns] for row in rows), left=(0,))
    for name, target in result.targets.items():
        echo_paragraph(*target_sentences(name, target, study))
    if (scale := scale_in_words(study)) and any(each.is_difference for each in study.targets.values()):
        click.echo(f"The table gives differences{scale}.")
    click.echo()


def _echo_design(result: "Result") -> None:
    """Where a block has many alike runs, each kind is printed once, with its number."""
    study, rows = result._findings.study, []
    groups = [
        [(run, len(list(alike))) for run, alike in groupby(zip(b.runs, b.expected, strict=True))]
        for b in result.blocks
    ]
    is_counted = max(count for group in groups for _, count in group) > MOST_ALIKE_LISTED
    has_expected = len({expected for block in result.blocks for expected in block.expected}) > 1
    for number, (block, group) in enumerate(zip(result.blocks, groups, strict=True), 1):
        share = f"{block.weight:.4f}" if block.count is None else str(block.count)
        lead = [f"{number} (run)" if block.already_run else str(number), share]
        for (run, expected), count in group:
            for _ in range(1 if is_counted else count):
                responses = [expected_in_words(expected, study)] * has_expected
                rows.append([*lead, *[str(count)] * is_counted, *map(_setting, run.values()), *responses])
                lead = ["", ""]
    share = "weight" if result.blocks[0].count is None else "times"
    echo_table(
        ("block", share, *["runs"] * is_counted, *result.blocks[0].runs[0], *["expected"] * has_expected),
        rows,
    )
    has_bands = any(each.low < each.high for block in result.blocks for each in block.expected)
    bands = ", with the range that holds 95% of the prior" * has_bands
    echo_paragraph(
        "Each row is a run." if not is_counted else "Alike runs share a row.",
        "The weight is each kind of block's share of the experiment."
        if share == "weight"
        else 'The column "times" counts the blocks of each kind.',
        "Those marked (run) have been run already." * any(block.already_run for block in result.blocks),
        f'The column "expected" is the mean response that the prior implies{bands}.' * has_expected,
    )


def _echo_precision(precision: "Precision", study: "Study") -> None:
    from designer.assess.power_table import rows_of
    from designer.assess.precision import estimation_in_words

    blocks = f"{precision.blocks:,} block{'s' * (precision.blocks > 1)}"
    click.echo(f"\nWith {blocks}, if the prior's mean is right:")
    is_averaged = precision.assurance_draws > 1
    rows = [
        (
            row.name,
            "" if row.coefficient is None else f"{row.coefficient:.4g}",
            "" if row.standard_error is None else f"{row.standard_error:.3g}",
            row.degrees_in_words,
            *(
                f"{power:.0%}" if row.degrees else "-"
                for power in [row.power, *is_averaged * [row.assurance]]
            ),
            f"{row.blocks_needed or '-'}",
        )
        for row in rows_of(precision)
    ]
    needed = f"blocks for {100 * precision.target_power:g}%"
    header = ("term", "coefficient", "standard error", "df", "power", *is_averaged * ["assurance"], needed)
    echo_table(header, rows, left=(0,))
    scale = scale_in_words(study)
    echo_paragraph(
        f"Coefficients are{scale}." * bool(scale),
        f"Power is the chance that a t test finds the term significant at P < {precision.alpha:g}, and df is "
        "that test's degrees of freedom.",
        "A joint row is for the F test of all of a term's coefficients together." * bool(precision.factors),
        f"Assurance is the power averaged over {precision.assurance_draws} cases that the prior allows."
        * is_averaged,
        f"These figures are from large-sample theory, with {estimation_in_words(precision)}.",
    )


def _echo_simulation(simulation: "Simulation", study: "Study") -> None:
    click.echo(f"\nIn {simulation.experiments:,} simulated experiments:")
    rows = []
    for name, term in simulation.terms.items():
        figures = (
            term.median_estimate,
            term.standard_deviation,
            term.robust_deviation,
            term.mean_standard_error,
        )
        cells = ("-" if value is None else f"{value:.3g}" for value in figures)
        rows.append((name, *cells, f"{term.power_t:.0%}", f"{term.power:.0%}"))
    for name, factor in simulation.factors.items():
        rows.append((f"{name} (joint)", "", "", "", "", f"{factor.power:.0%}", ""))
    header = ("term", "median", "spread", "robust spread", "reported error", "power", "by z test")
    echo_table(header, rows, left=(0,))
    echo_paragraph(
        "The median and spread (standard deviation) are those of the estimates, and the robust spread "
        "disregards extreme ones. The reported error is the fits' mean standard error. The z test rejects "
        "too often when blocks are few.",
        f"In {simulation.separated:.1%} of the experiments the responses were separated "
        f"({separation_in_words(study)}), so there was no estimate." * bool(simulation.separated),
        f"In {simulation.failed:.1%} of the experiments the fit failed." * bool(simulation.failed),
        "Those count as finding nothing in the powers, and are left out of the other columns."
        if simulation.separated or simulation.failed
        else "Every experiment could be fitted.",
    )


def _echo_workings(result: "Result") -> None:
    error = "" if result.criterion_se is None else f" ± {result.criterion_se:.2g}"
    name, method = result.criterion_name, _method(result)
    check = "" if result._findings.check.is_exact else " (a simulation)"
    rival = "of the best design found that may run fractions of a block"
    click.echo("\nHow it was worked out:")
    echo_paragraph(f"{method}. {_SURROGATE}" if SURROGATE in method else method, lead="Search:     ")
    echo_paragraph(result.checked_by + check, lead="Check:      ")
    echo_paragraph(f"{result.criterion:.7g}{error} ({name}: {CRITERIA[name].meaning})", lead="Criterion:  ")
    echo_paragraph(f"{result.efficiency:.2%} {rival}", lead="Efficiency: ")


def _method(result: "Result") -> str:
    text = result.method + _rho(result)
    if use := result.surrogate:
        text += f" {use.id}, {'trained and stored just now' if use.trained else 'from the store'}"
    return f"{text} ({result.reason})" if result.reason else text


def _rho(result: "Result") -> str:
    return "" if result.rho is None else f", working correlation {result.rho:g}"


def _setting(value: str | float) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    return value if isinstance(value, str) else f"{value:.10g}"
