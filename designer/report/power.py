"""The power of each effect's test, against the number of blocks."""

import math

import numpy as np

from designer.assess.findings import Findings
from designer.assess.power.size import Sizer
from designer.assess.precision import Precision, TermPrecision
from designer.report.axes import in_percent, linear
from designer.report.drawing import COLOURS, GREY, SYMBOLS, WIDE, Chart, Key, Plot

_MOST_BLOCKS_PLOTTED = 10  # times those planned, or those that the median effect needs
_POINTS = 24  # on a curve
_FEWEST_BLOCKS = 3  # if every effect needs fewer, the curves are flat at the top


def is_worth_plotting(terms: dict[str, TermPrecision]) -> bool:
    return any((term.blocks_needed_t or 0) >= _FEWEST_BLOCKS for term in terms.values())


def power_plot(
    findings: Findings, precision: Precision, terms: dict[str, TermPrecision], sizer: Sizer
) -> Plot:
    """The weakest of the `terms`, as many as there are colours."""
    planned = sum(findings.design.counts or ())
    weakest = sorted(terms, key=lambda name: (terms[name].power_t, terms[name].power))[: len(COLOURS)]
    names = [name for name in terms if name in weakest]
    needs = [terms[name].blocks_needed_t or 1 for name in names]
    furthest = min(max(needs), _MOST_BLOCKS_PLOTTED * (planned or float(np.median(needs))))
    spaced = np.linspace(1, max(1.5 * furthest, 1.5 * planned, 4) ** 0.5, _POINTS) ** 2
    marked = planned or math.ceil(furthest)
    grid = sorted({*map(round, spaced.tolist()), marked})

    chart = Chart(WIDE, 250, linear(0, grid[-1], "number of blocks", steps=6), linear(0, 1, "", in_percent))
    chart.rule(y=precision.target_power)
    keys = list(map(Key, names, COLOURS, SYMBOLS))
    for kind, name in enumerate(names):
        k = findings.study.model.names.index(name)
        power = [terms[name].power_t if n == planned else sizer.powers(n).t[k] for n in grid]
        chart.line(grid, power, COLOURS[kind])
        chart.dots(marked, power[grid.index(marked)], kind, 7)
        if findings.simulation is not None:
            chart.dots(planned, findings.simulation.terms[name].power_t, kind, 7, hollow=True)
    if planned:
        chart.rule(x=planned, dashes="1 3")
        keys.append(Key("as planned", GREY, "┊"))
    if findings.simulation is not None:
        keys.append(Key("simulated", GREY, "○"))
    which = f"the {len(names)} weakest effects" if len(names) < len(terms) else "each effect"
    return chart.finished(f"The chance of detecting {which}", keys)
