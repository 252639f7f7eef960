"""From findings to the report's HTML."""

import json
import platform
from collections.abc import Sequence
from functools import cache
from importlib import metadata
from typing import Any

import jinja2
import numpy as np

from designer.assess.findings import Findings
from designer.assess.implied import beliefs, expected_responses, prior_draws
from designer.assess.power.doubts import warn_of_missing_estimates
from designer.assess.power.information import DesignInformation
from designer.assess.power.satterthwaite import MOST_DEGREES
from designer.assess.power.size import Sizer
from designer.assess.power_table import rows_of
from designer.assess.precision import estimation_in_words, precision_from
from designer.assess.profile import TABULATED, EfficiencyProfile, tabulated
from designer.assess.verdict import bound_in_words, headline, verdict
from designer.report import assumptions, blocks, checks, enough, estimates, power
from designer.report.axes import number
from designer.report.glmer import analysis_script
from designer.report.profiles import profile_plots
from designer.report.r_fit import Analysis
from designer.report.responses import extremes_in_words, response_plots
from designer.study.building import trials_name
from designer.study.prior import GivenDraws
from surrogates.parameters import PARAMETERS
from surrogates.runtime import Runtime

_LIBRARIES = ("blockopt", "numpy", "scipy", "numba")


def report_html(
    findings: Findings, profile: EfficiencyProfile, warnings: Sequence[str], runtime: Runtime
) -> str:
    """`warnings` is read last, so that it may gather those that `runtime` hears."""
    design, study, region = findings.design, findings.study, findings.study.region
    runtime.progress("Writing the report", 0, None)
    information = cache(lambda: DesignInformation.at(study.prior.mean(), findings.objective, design, runtime))
    precision = findings.precision or precision_from(information(), design, runtime)
    targets, effects = estimates.target_estimates(findings), enough.effects(findings, precision)
    # A weighted design is doubted at the size that it needs.
    if design.counts is None and (needed := enough.most_needed(findings, precision, targets)):
        warn_of_missing_estimates(study, Sizer(information(), design).design_of(needed), runtime.warn)
    do_targets_decide = any(target.aim for target in targets)
    has_curves = not do_targets_decide and power.is_worth_plotting(effects)
    runs, draws = np.concatenate(design.blocks), prior_draws(study)
    expected, prior = expected_responses(study, runs, draws), assumptions.rounded(beliefs(study, draws))
    page = templates().get_template("report.html")
    return page.render(
        findings=findings,
        study=study,
        design=design,
        verdict=verdict(findings),
        bound=bound_in_words(findings),
        headline=headline(findings),
        warnings=warnings,
        runs=sum(
            count * len(block) for count, block in zip(design.counts or (), design.blocks, strict=False)
        ),
        enough=enough.answer(findings, precision, targets),
        targets=targets,
        do_targets_decide=do_targets_decide,
        terms=estimates.term_estimates(study, precision, is_whole=design.counts is not None),
        responses=response_plots(study, design, draws),
        extremes=extremes_in_words(study, expected),
        has_bands=any(each.low < each.high for each in expected),
        guesses=assumptions.guesses(study),
        assumptions=list(assumptions.sentences(study, prior)),
        beliefs=prior,
        listing=blocks.listing(study, design, expected),
        plotted=len(blocks.plotted_blocks(design)),
        block_plots=blocks.block_plots(region, design),
        response=study.response_in(runs),
        precision=precision,
        estimation=estimation_in_words(precision),
        most_degrees=MOST_DEGREES,
        r_function=Analysis(study, design).function,
        trials_name=trials_name(study.stated_factors),
        power_plot=has_curves
        and power.power_plot(findings, precision, effects, Sizer(information(), design)),
        power_rows=rows_of(precision),
        profile=profile,
        profile_plots=profile_plots(profile),
        quantiles=TABULATED,
        sensitivity=checks.sensitivity_check(findings, runtime),
        agreement=checks.agreement(findings, runtime),
        prior_rows=study.prior.coefficients if isinstance(study.prior.coefficients, GivenDraws) else None,
        script=analysis_script(study, design),
        versions={**{name: _version(name) for name in _LIBRARIES}, "Python": platform.python_version()},
    )


@cache
def templates() -> jinja2.Environment:
    """The report's templates and their filters. Whatever is put into them is escaped."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("designer.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    filters: dict[str, Any] = {
        "number": lambda value, digits=4: "–" if value is None else number(value, digits),
        "percent": enough.percent,
        "chance": enough.chance,
        "thousands": "{:,}".format,
        "blocks": enough.blocks,
        "parameter": _parameter,
        "unit_step": estimates.unit_step_in_words,
        "tabulated": tabulated,
        "literal": lambda value: json.dumps(value, ensure_ascii=False),
    }
    environment.filters |= filters
    return environment


def _parameter(name: str) -> str:
    """As a heading."""
    return PARAMETERS[name].words.removeprefix("the ").capitalize()


def _version(name: str) -> str:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return "not installed"
