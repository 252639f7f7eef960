"""The evidence behind a verdict: the sensitivity of blocks, and the search's method against the check."""

from typing import NamedTuple

import numpy as np

from designer.assess.findings import Findings
from designer.assess.local import local_values
from designer.assess.reference import exact_sensitivity
from designer.objective.samples import thin
from designer.report.axes import in_percent, linear, padded, rows
from designer.report.drawing import COLOURS, GREY, WIDE, Chart, Plot
from designer.search.problem import Problem
from designer.study.layout.moves import random_blocks
from surrogates.runtime import Runtime

_SECONDS = 0.1  # nominal, for each set of blocks or draws that is scored for a plot
_FEWEST, _MOST = 8, 100
_NEGLIGIBLE = 1e-3  # a difference in efficiency


class SensitivityCheck(NamedTuple):
    """The report's section on the bound."""

    highest: float  # d
    plot: Plot | None


class Agreement(NamedTuple):
    """The report's section on the method."""

    draws: int
    largest: float  # difference at a draw, as a share of efficiency
    plot: Plot


def sensitivity_check(findings: Findings, runtime: Runtime) -> SensitivityCheck:
    """d at the best weighted design, by the check's Q: of the design's blocks, the peaks and random ones.

    A Monte Carlo check has no plot: each dot would be dear, and its noise would look like a better block.
    """
    reference, design = findings.reference, findings.design
    highest = float(np.exp(reference.peaks.log_d[0]))
    if not findings.check.is_exact:
        return SensitivityCheck(highest, None)
    sensitivity = exact_sensitivity(findings.check, reference.design, runtime)
    count = _affordable(sensitivity.problem.seconds_per_block)
    rng = np.random.default_rng(0)
    own = sorted(range(design.already_run, len(design.blocks)), key=lambda i: -design.weights[i])[:count]
    log_d = {
        "this design": np.array([sensitivity.at(design.blocks[i][None, None]).item() for i in own]),
        "peaks found": reference.peaks.log_d[:_MOST],
        "at random": sensitivity.at(random_blocks(sensitivity.layout, rng, count)[None])[0],
    }
    furthest = 1.05 * float(np.exp(np.concatenate([[0], *log_d.values()]).max()))
    chart = Chart(WIDE, 180, linear(0, furthest, "sensitivity, d", steps=6), rows(list(log_d)))
    chart.rule(x=1)
    for row, (values, colour) in enumerate(zip(log_d.values(), (*COLOURS[:2], GREY), strict=True)):
        heights = row + 0.6 * (rng.permutation(len(values)) + 0.5) / len(values) - 0.3
        chart.dots(np.exp(values), heights, size=6 if len(values) < 40 else 4, colour=colour)
    return SensitivityCheck(highest, chart.finished("The sensitivity of blocks"))


def agreement(findings: Findings, runtime: Runtime) -> Agreement | None:
    """The design's criterion by the method and by the check, draw by draw.

    None if they agree, or if the check is by Monte Carlo, whose noise at one draw would hide the difference.
    """
    check, objective, design, method = findings.check, findings.objective, findings.design, findings.method
    if findings.disagreement < _NEGLIGIBLE or not check.is_exact:
        return None
    count = _affordable(len(design.blocks) * (check.information.seconds_per_q + method.seconds_per_q))
    draws = thin(check.draws, count)
    total = Problem.of(objective, method, draws, runtime).total_of(design)
    searched, checked = (
        objective.at_each(total, draws),
        local_values(check, design, draws, runtime),
    )
    excess = np.expm1(searched - checked)
    reported = list(map(objective.criterion.reported, checked))
    across = linear(*padded(reported), "criterion at the draw, by the check")
    chart = Chart(WIDE, 200, across, linear(*padded([0, *excess]), "", in_percent))
    chart.rule(y=0)
    chart.dots(reported, excess, size=5)
    plot = chart.finished("How far the method overrates the design")
    return Agreement(len(draws), float(np.abs(excess).max()), plot)


def _affordable(seconds_each: float) -> int:
    return int(np.clip(_SECONDS / seconds_each, _FEWEST, _MOST))
