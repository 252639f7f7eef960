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
from designer.assess.power.satterthwaite import MOST_DEGREES
from designer.assess.power_table import rows_of
from designer.assess.precision import estimation_in_words
from designer.assess.profile import TABULATED, EfficiencyProfile, tabulated
from designer.assess.verdict import bound_in_words, headline, verdict
from designer.report import blocks, checks, power
from designer.report.drawing import number, with_plain_ids
from designer.report.glmer import analysis_script
from designer.report.profiles import profile_plots
from designer.report.r_fit import Analysis
from designer.study.building import trials_name
from designer.study.prior import GivenDraws
from surrogates.parameters import PARAMETERS
from surrogates.runtime import Runtime

_LIBRARIES = ("blockopt", "numpy", "scipy", "numba", "scikit-learn", "matplotlib")


def report_html(
    findings: Findings, profile: EfficiencyProfile, warnings: Sequence[str], runtime: Runtime
) -> str:
    """`warnings` is read last, so that it may gather those that `runtime` hears."""
    design, study, region = findings.design, findings.study, findings.study.region
    runtime.progress("Writing the report", 0, None)
    precision, sizer = power.measured(findings, runtime)
    listed = blocks.listed_blocks(region, design)
    setting_plots, setting_keys = blocks.setting_plots(region, design)
    page = _template().render(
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
        listed=listed,
        characters_across=blocks.characters_across(region, listed),
        plotted=len(blocks.plotted_blocks(design)),
        block_plots=blocks.map_plot(region, design) + setting_plots,
        block_keys=setting_keys,
        response=study.response_in(np.concatenate(design.blocks)),
        precision=precision,
        estimation=estimation_in_words(precision),
        assumed=power.assumed_in_words(findings, precision),
        most_degrees=MOST_DEGREES,
        r_function=Analysis(study, design).function,
        trials_name=trials_name(study.stated_factors),
        effects=power.effects(findings, precision),
        power_in_words=power.power_in_words(findings, precision),
        power_plots=power.power_plots(findings, precision, sizer),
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
    return with_plain_ids(page)


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("designer.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    filters: dict[str, Any] = {
        "number": lambda value, digits=4: "–" if value is None else number(value, digits),
        "percent": _percent,
        "thousands": "{:,}".format,
        "blocks": power.blocks,
        "parameter": _parameter,
        "tabulated": tabulated,
        "literal": lambda value: json.dumps(value, ensure_ascii=False),
    }
    environment.filters |= filters
    return environment.get_template("report.html")


def _parameter(name: str) -> str:
    """As a heading. A lone symbol keeps its case."""
    words = PARAMETERS[name].words
    return words.removeprefix("the ").capitalize() if len(words) > 1 else words


def _percent(share: float, places: int = 0) -> str:
    """Only all is 100%, and only none is 0%."""
    step, text = 10.0 ** -(places + 2), f"{share:.{places}%}"
    if 1 - step / 2 <= share < 1:
        return f">{1 - step:.{places}%}"
    return f"<{step:.{places}%}" if 0 < share <= step / 2 else text


def _version(name: str) -> str:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return "not installed"
