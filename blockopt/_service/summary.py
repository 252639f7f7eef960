"""A design in the report's own words and plots, as JSON for the planning page."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from blockopt._result import Result
from blockopt._runtime import Warn, open_runtime
from blockopt._service.target_curves import target_plots
from designer.assess.implied import expected_responses
from designer.assess.power.doubts import warn_of_missing_estimates
from designer.assess.power.information import DesignInformation
from designer.assess.power.size import Sizer
from designer.assess.precision import precision_from
from designer.assess.simulation import Simulation
from designer.assess.verdict import headline
from designer.report import blocks, enough, estimates, power
from designer.report.drawing import Plot
from designer.study import Study
from designer.study.design import Design


def write_summary(result: Result, path: Path, workers: int | None, warn: Warn) -> None:
    """`warn` hears any doubt of a weighted design at the size that it needs, which its result lacks."""
    findings = result._findings
    study, design = findings.study, findings.design
    with open_runtime(workers, warn=lambda _: None) as runtime:  # the result or its report has the warnings
        information = DesignInformation.at(study.prior.mean(), findings.objective, design, runtime)
        precision = findings.precision or precision_from(information, design, runtime)
        targets, effects = estimates.target_estimates(findings), enough.effects(findings, precision)
        do_targets_decide = any(target.aim for target in targets)
        plots = target_plots(findings, information)
        if effects and not do_targets_decide:
            plots.insert(0, power.power_plot(findings, precision, effects, Sizer(information, design)))
        if (needed := enough.most_needed(findings, precision, targets)) and design.counts is None:
            warn_of_missing_estimates(study, Sizer(information, design).design_of(needed), warn)
    terms = estimates.term_estimates(study, precision, is_whole=design.counts is not None)
    listing = blocks.listing(study, design, expected_responses(study, np.concatenate(design.blocks)))
    summary = {
        "blocks": sum(design.counts) if design.counts else None,
        "already_run": sum((design.counts or ())[: design.already_run]),
        "runs": sum(n * len(block) for n, block in zip(design.counts or (), design.blocks, strict=False)),
        "subjects": _subjects(study, design),
        "alpha": precision.alpha,
        "enough": enough.answer(findings, precision, targets)._asdict(),
        "blocks_needed": needed,
        "efficiency": headline(findings)._asdict(),
        "estimates": list(map(_estimate, [*targets, *([] if do_targets_decide else terms)])),
        "simulated": findings.simulation and _simulated(findings.simulation),
        "plots": list(map(plot_as_json, plots)),
        "listing": {
            "header": listing.header,
            "blocks": [block._asdict() for block in listing.blocks],
            "is_ordered": listing.is_ordered,
            "left_out": len(design.blocks) - len(listing.blocks),
        },
    }
    path.write_text(json.dumps(summary, allow_nan=False), encoding="utf-8")


def plot_as_json(plot: Plot) -> dict[str, Any]:
    return {"title": plot.title, "svg": str(plot.svg), "keys": [key._asdict() for key in plot.keys]}


def _subjects(study: Study, design: Design) -> int | None:
    """All the yes/no trials of a whole design."""
    if design.counts is None or not study.response.is_bounded:
        return None
    each = (np.broadcast_to(study.response_in(block).largest, len(block)).sum() for block in design.blocks)
    return sum(n * int(trials) for n, trials in zip(design.counts, each, strict=True))


def _simulated(simulation: Simulation) -> dict[str, Any]:
    powers = {name: term.power_t for name, term in simulation.terms.items() if name != "intercept"}
    powers |= {f"all of {name}": factor.power for name, factor in simulation.factors.items()}
    return {
        "experiments": simulation.experiments,
        "lost": enough.percent(simulation.separated + simulation.failed, 1),
        "powers": [(name, enough.percent(power)) for name, power in powers.items()],
    }


def _estimate(estimate: estimates.Estimate) -> dict[str, Any]:
    """Without its pairs, which are in the report."""
    shown = {name: value for name, value in estimate._asdict().items() if name != "pairs"}
    return shown | {"power": None if estimate.power is None else enough.chance(estimate.power)}
