"""`blockopt design`, `evaluate` and `compare`."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from blockopt._cli import choices
from blockopt._cli.common import FILE, echo_json, json_option, scheduler_option, store_option, workers_option
from surrogates.errors import InputError

if TYPE_CHECKING:
    from blockopt._result import Result
    from designer.study import Study

_study = click.argument("study", type=FILE)
_blocks = click.option(
    "--blocks", type=int, metavar="N", help="A whole number of blocks. Without it, weights."
)
_seed = click.option("--seed", type=int, metavar="N", help="Default: the study's, else 0.")
_rho = click.option(
    "--rho", type=float, metavar="R", help="The GEE pair's working correlation. Default: tuned."
)
_simulate = click.option("--simulate", type=int, metavar="N", help="Simulate N experiments, and fit each.")
_out = click.option("--out", type=FILE, metavar="RESULT.json", help="Save the result.")
_report = click.option("--report", type=FILE, metavar="REPORT.html", help="Write a report.")


def _profiling(command: Callable[..., None]) -> Callable[..., None]:
    plot = click.option(
        "--profile",
        "plot",
        type=FILE,
        metavar="PLOT.png|.svg|.pdf",
        help="Give the local efficiency over the prior.",
    )
    draws = click.option(
        "--profile-draws",
        "draws",
        type=int,
        metavar="N",
        help="Prior draws to profile. Default: 16 to 64, by cost.",
    )
    return plot(draws(command))


def _running(command: Callable[..., None]) -> Callable[..., None]:
    return store_option(workers_option(scheduler_option(json_option(command))))


@click.command()
@_study
@choices.option_of("--method", choices.study_methods, "{names}. Default: {first}.", metavar="M")
@click.option("--surrogate", metavar="ID", help="Search with this stored surrogate.")
@_blocks
@click.option("--augment", type=FILE, metavar="RUNS", help="Keep these blocks, and add --blocks more.")
@_seed
@click.option("--starts", type=int, metavar="N", help="Starts of the search for whole blocks.")
@_rho
@_simulate
@_out
@click.option(
    "--runs", type=FILE, multiple=True, metavar="RUNS.csv|.xlsx", help="Write a randomised run sheet."
)
@_report
@_profiling
@_running
def design(study: Path, runs: tuple[Path, ...], **options: Any) -> None:
    """Find the best design for a study, and check it."""
    from blockopt import _designing
    from blockopt._result import NEEDS_WHOLE_BLOCKS
    from designer.io.studyfile import load_study

    loaded = load_study(study)
    if runs and options["blocks"] is None and loaded.options.blocks is None:
        raise InputError(f"a run sheet {NEEDS_WHOLE_BLOCKS}")
    _deliver(
        lambda **rest: _designing.design(loaded, **rest),
        [_draws_file(study, loaded), options["augment"]],
        runs,
        **options,
    )


@click.command()
@_study
@click.argument("design", type=FILE)
@_simulate
@_seed
@_out
@_report
@_profiling
@_running
def evaluate(study: Path, design: Path, **options: Any) -> None:
    """Score a DESIGN against the study's optimum.

    DESIGN is a result .json, or a run sheet (.csv or .xlsx) with a block column and one for each factor.
    """
    from blockopt import _designing

    _deliver(lambda **rest: _designing.evaluate(study, design, **rest), [study, design], (), **options)


@click.command()
@_study
@choices.option_of("--methods", choices.study_methods, "Of {names}.", required=True, metavar="M,M,...")
@_blocks
@_seed
@_rho
@_profiling
@_running
def compare(
    study: Path, methods: str, plot: Path | None, draws: int | None, as_json: bool, **options: Any
) -> None:
    """Run several methods on a study, and tabulate efficiency and time."""
    from blockopt import _designing
    from blockopt._cli.tables import echo_comparison, echo_profiles
    from blockopt._cli.terminal import open_terminal

    _check_profile(plot, draws, is_wanted=plot is not None)
    names = [name.strip() for name in methods.split(",")]
    with open_terminal() as terminal:
        comparison = _designing.compare(
            study, names, **options, progress=terminal.progress, warn=terminal.warn
        )
        terminal.close()
        if not as_json:
            echo_comparison(comparison)
        document = comparison.to_dict()
        if plot is not None:
            profiles = comparison.profiles(draws=draws, **_means(options), progress=terminal.progress)
            profiles.write_plot(plot)
            for row, profile in zip(document["methods"], profiles.values(), strict=True):
                row["profile"] = profile.to_dict()
    if as_json:
        echo_json(document)
    elif plot is not None:
        echo_profiles(profiles)
        click.echo(f"\nWrote {plot}.")


def _check_profile(plot: Path | None, draws: int | None, *, is_wanted: bool) -> None:
    from blockopt._profile import PLOT_SUFFIXES
    from designer.assess.profile import check_draws
    from designer.io import require_writable

    if plot is not None:
        require_writable(plot, PLOT_SUFFIXES)
    if draws is not None and not is_wanted:
        raise InputError("--profile-draws was given, but no profile is asked for; add --profile PLOT.png")
    check_draws(draws)


def _means(options: dict[str, Any]) -> dict[str, Any]:
    return {name: options[name] for name in ("workers", "scheduler")}


def _draws_file(path: Path, study: "Study") -> Path | None:
    return None if study.given.prior.file is None else path.parent / study.given.prior.file


def _deliver(
    find: Callable[..., "Result"],
    inputs: list[Path | None],
    runs: tuple[Path, ...],
    out: Path | None,
    report: Path | None,
    plot: Path | None,
    draws: int | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Outputs are checked before the work, and the quick ones are written before the report."""
    from blockopt._cli.tables import echo_profiles, echo_result
    from blockopt._cli.terminal import open_terminal
    from blockopt._result import REPORT_SUFFIXES, RESULT_SUFFIXES, RUNS_SUFFIXES
    from designer.io import require_writable
    from designer.io.runsheet import require_no_records

    is_profiled = plot is not None or report is not None
    _check_profile(plot, draws, is_wanted=is_profiled)
    sheets = [(sheet, RUNS_SUFFIXES) for sheet in runs]
    for path, suffixes in ((out, RESULT_SUFFIXES), *sheets, (report, REPORT_SUFFIXES)):
        if path is not None:
            require_writable(path, suffixes)
            if path.resolve() in (given.resolve() for given in inputs if given is not None):
                raise InputError(f"{path} is an input too, and would be lost; give another name to write to")
    for sheet in runs:
        require_no_records(sheet)
    with open_terminal() as terminal:
        result = find(**options, progress=terminal.progress, warn=terminal.warn)
        terminal.close()
        if not as_json:
            echo_result(result)
        if out is not None:
            result.write_json(out)
        for sheet in runs:
            result.write_runs(sheet)
        document = result.to_dict()
        if is_profiled:
            profile = result.profile(draws=draws, **_means(options), progress=terminal.progress)
        if plot is not None:
            profile.write_plot(plot)
            document["profile"] = profile.to_dict()
            terminal.close()
            if not as_json:
                echo_profiles({"": profile})
        if report is not None:
            result.write_report(
                report, profile=profile, workers=options["workers"], progress=terminal.progress
            )
    if as_json:
        echo_json(document)
    elif written := [str(path) for path in (out, *runs, plot, report) if path is not None]:
        click.echo(f"\nWrote {', '.join(written)}.")
