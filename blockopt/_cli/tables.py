"""Results, for a person at a terminal."""

from collections.abc import Mapping
from itertools import groupby
from typing import TYPE_CHECKING

import click

from blockopt._cli.common import echo_table
from designer.assess.wording import (
    MOST_ALIKE_LISTED,
    derived_prior_in_words,
    expected_in_words,
    interval_in_words,
    target_sentences,
)
from designer.criteria import CRITERIA

if TYPE_CHECKING:
    from blockopt._designing import Comparison
    from blockopt._profile import Profile
    from blockopt._result import Result
    from designer.assess.precision import Precision
    from designer.assess.simulation import Simulation


def echo_result(result: "Result") -> None:
    if result.targets:
        _echo_targets(result)
    _echo_design(result)
    for sentence in derived_prior_in_words(result.prior, result._findings.study):
        click.echo(sentence)
    if result.precision is not None:
        _echo_precision(result.precision)
    elif result.blocks[0].count is None:
        click.echo("\nFor standard errors, power and a run sheet, design with --blocks N.")
    if result.simulation is not None:
        _echo_simulation(result.simulation)
    error = "" if result.criterion_se is None else f" ± {result.criterion_se:.2g}"
    click.echo(f"\nSearch:     {_method(result)}")
    click.echo(f"Check:      {result.checked_by}")
    name = result.criterion_name
    click.echo(f"Criterion:  {result.criterion:.7g}{error} ({name}: {CRITERIA[name].meaning})")
    click.echo(f"Efficiency: {result.efficiency:.2%} of the best weighted design found")
    click.echo(f"\n{result.verdict}")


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
        ("method", "efficiency", "if σ² estimated", "criterion", "distinct blocks", "seconds"),
        rows,
        left=(0,),
    )
    checked_by = next(iter(comparison.results.values())).checked_by
    click.echo(
        f"\nEfficiency is by the {checked_by} check, against the best weighted design found. The next column "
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
    for name, profile in profiles.items():
        click.echo(f"{name}: {profile.summary}" if name else profile.summary)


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
    echo_table([header[k] for k in columns], ([row[k] for k in columns] for row in rows), left=(0,))
    for name, target in result.targets.items():
        click.echo(" ".join(target_sentences(name, target, study)))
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


def _echo_precision(precision: "Precision") -> None:
    from designer.assess.power_table import rows_of
    from designer.assess.precision import estimation_in_words

    estimation = estimation_in_words(precision, "σ²")
    click.echo(
        f"\nWith {precision.blocks:,} block{'s' * (precision.blocks > 1)}, at the prior mean (large-sample "
        f"figures; {estimation}; {'t and F' if precision.factors else 't'} tests at {precision.alpha:g}):"
    )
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
    if is_averaged:
        click.echo(f"Assurance is the power averaged over {precision.assurance_draws} draws from the prior.")


def _echo_simulation(simulation: "Simulation") -> None:
    click.echo(
        f"\nIn {simulation.experiments:,} simulated experiments ({simulation.separated:.1%} separated, "
        f"{simulation.failed:.1%} failed to fit; both count as not rejecting):"
    )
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


def _method(result: "Result") -> str:
    text = result.method + _rho(result)
    if use := result.surrogate:
        text += f" {use.id}, {'trained and stored just now' if use.trained else 'from the store'}"
    return f"{text} ({result.reason})" if result.reason else text


def _rho(result: "Result") -> str:
    return "" if result.rho is None else f", ρ = {result.rho:g}"


def _setting(value: str | float) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    return value if isinstance(value, str) else f"{value:.10g}"
