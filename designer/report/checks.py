"""The evidence behind a verdict: the sensitivity of blocks, and the search's method against the check."""

from typing import NamedTuple

import numpy as np

from designer.assess.findings import Findings
from designer.assess.local import local_values
from designer.assess.reference import exact_sensitivity
from designer.objective.samples import thin
from designer.report.drawing import COLOURS, GREY, INK, WIDE, Plot, finished, in_percent, panel
from designer.search.problem import Problem
from designer.study.layout.moves import random_blocks
from surrogates.methods import EXACT
from surrogates.runtime import Runtime

_SECONDS = 0.4  # nominal, for each set of blocks or draws that is scored for a plot
_FEWEST, _MOST = 8, 300


class SensitivityCheck(NamedTuple):
    """The report's section on the bound."""

    highest: float  # d
    random_blocks: int
    plot: Plot


class Agreement(NamedTuple):
    """The report's section on the method."""

    draws: int
    largest: float  # difference at a draw, as a share of efficiency
    plot: Plot


def sensitivity_check(findings: Findings, runtime: Runtime) -> SensitivityCheck:
    """d at the best weighted design, by the check's Q: of the design's blocks, the peaks and random ones."""
    reference, design = findings.reference, findings.design
    sensitivity = exact_sensitivity(findings.check, reference.design, runtime)
    count = _affordable(sensitivity.problem.seconds_per_block)
    rng = np.random.default_rng(0)
    own = sorted(range(design.already_run, len(design.blocks)), key=lambda i: -design.weights[i])[:count]
    log_d = {
        "this design": np.array([sensitivity.at(design.blocks[i][None, None]).item() for i in own]),
        "peaks found": reference.peaks.log_d[:_MOST],
        "at random": sensitivity.at(random_blocks(sensitivity.layout, rng, count)[None])[0],
    }
    axes = panel(WIDE, 180, left=84)
    axes.axvline(1, color=INK, linewidth=1, linestyle="--")
    for row, (values, colour) in enumerate(zip(log_d.values(), (*COLOURS[:2], GREY), strict=True)):
        heights = row + 0.6 * (rng.permutation(len(values)) + 0.5) / len(values) - 0.3
        size = 6 if len(values) < 40 else 3.5
        axes.plot(np.exp(values), heights, "o", color=colour, ms=size, mew=0, alpha=0.75, clip_on=False)
    axes.set_yticks(range(len(log_d)), list(log_d))
    axes.set(xlim=(0, None), ylim=(2.5, -0.5), xlabel="sensitivity, d")
    highest = float(np.exp(reference.peaks.log_d[0]))
    return SensitivityCheck(highest, count, finished(axes, "The sensitivity of blocks"))


def agreement(findings: Findings, runtime: Runtime) -> Agreement | None:
    """The design's criterion by the method and by the check, draw by draw. None if both are exact."""
    check, objective, design, method = findings.check, findings.objective, findings.design, findings.method
    if findings.search_value is None or (method.kind == EXACT and check.is_exact):
        return None
    count = _affordable(len(design.blocks) * (check.information.seconds_per_q + method.seconds_per_q))
    draws = thin(check.draws, count)
    total = Problem.of(objective, method, draws, runtime).total_of(design)
    searched, checked = (
        objective.at_each(total, draws),
        local_values(check, design, draws, runtime),
    )
    excess = np.expm1(searched - checked)
    axes = panel(WIDE, 200, left=64)
    axes.axhline(0, color=INK, linewidth=1, linestyle="--")
    reported = list(map(objective.criterion.reported, checked))
    axes.plot(reported, excess, "o", color=COLOURS[0], ms=5, mew=0, alpha=0.75, clip_on=False)
    axes.set_xlabel("criterion at the draw, by the check")
    in_percent(axes)
    plot = finished(axes, "How far the method overrates the design")
    return Agreement(len(draws), float(np.abs(excess).max()), plot)


def _affordable(seconds_each: float) -> int:
    return int(np.clip(_SECONDS / seconds_each, _FEWEST, _MOST))
