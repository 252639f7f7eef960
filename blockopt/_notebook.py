"""How each kind of result is shown in a notebook. Nothing here searches, fits or reads a file."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from designer.assess.wording import interval_in_words
from designer.report.axes import in_percent
from designer.report.notebook import design_html, dot_plot, rendered
from designer.report.profiles import profile_plots
from surrogates.parameters import PARAMETERS

if TYPE_CHECKING:
    from blockopt._designing import Comparison
    from blockopt._fitting import Fit
    from blockopt._profile import Profile
    from blockopt._result import Result
    from blockopt._sizing import Sizing
    from designer.assess.sizing import SizeOption


def of_result(result: "Result") -> str:
    expected = [each for block in result.blocks for each in block.expected]
    return design_html(result._findings, expected, result.prior, result.warnings)


def of_profiles(profiles: "Mapping[str, Profile]") -> str:
    """By the names of their methods; a lone design's is empty."""
    shown = [(name, profile, profile_plots(profile)) for name, profile in profiles.items()]
    return rendered("profile", profiles=shown, has_curves=any(each.curves for each in profiles.values()))


def of_comparison(comparison: "Comparison") -> str:
    results = comparison.results
    efficiencies = {name: result.efficiency for name, result in results.items()}
    warned = {
        each: [name for name in results if each in results[name].warnings]
        for result in results.values()
        for each in result.warnings
    }
    warnings = [
        f"for {', '.join(names)}: " * (len(names) < len(results)) + each for each, names in warned.items()
    ]
    plot = dot_plot("Efficiency", efficiencies, reaching=[0.9], mark=1, label=in_percent)
    return rendered("comparison", warnings, results=results, seconds=comparison.seconds, plot=plot)


def of_fit(fit: "Fit") -> str:
    plot = dot_plot(
        "Coefficients, with their intervals",
        {name: term.estimate for name, term in fit.terms.items()},
        mark=0,
        intervals={name: term.interval for name, term in fit.terms.items()},
    )
    parameters = {name: value for name in PARAMETERS if (value := getattr(fit, name)) is not None}
    context = {"fit": fit, "scale": fit._scale, "parameters": parameters, "interval": interval_in_words}
    return rendered("fit", fit.warnings, plot=plot, **context)


def of_sizing(sizing: "Sizing") -> str:
    costs = {_block_of(each): each.cost for each in sizing.options if each.cost is not None}
    powers = {_block_of(each): each.power for each in sizing.options if each.power is not None}
    plots = [dot_plot("Cost", costs, reaching=[0])] if len(costs) > 1 else []
    plots += [dot_plot("Power", powers, reaching=[0, 1], label=in_percent)] if len(powers) > 1 else []
    if not powers and (name := next(iter(sizing.best.standard_errors or ()), None)):
        errors = {
            _block_of(each): each.standard_errors[name] for each in sizing.options if each.standard_errors
        }
        plots += [dot_plot(f"Standard error of {name}", errors, reaching=[0])] if len(errors) > 1 else []
    context = {"options": sizing.options, "best": sizing.best, "plots": plots, "block_of": _block_of}
    return rendered("sizing", sizing.warnings, **context)


def _block_of(option: "SizeOption") -> str:
    trials = ", ".join(map(str, option.trials)) if isinstance(option.trials, list) else str(option.trials)
    return f"{option.block_size} run{'s' * (option.block_size > 1)}" + f" of {trials} trials" * (
        trials != "1"
    )
