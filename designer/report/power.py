"""Power against the number of blocks, and what it means for the experiment as planned."""

from dataclasses import replace

import numpy as np
from matplotlib.ticker import MaxNLocator

from designer.assess.findings import Findings
from designer.assess.precision import Precision, TermPrecision, measure_precision, wald_power
from designer.report.drawing import (
    COLOURS,
    GREY,
    MARKERS,
    SYMBOLS,
    WIDE,
    Key,
    Plot,
    finished,
    in_percent,
    panel,
)
from surrogates.runtime import Runtime

_MOST_BLOCKS_PLOTTED = 10  # times those planned, or those that the median effect needs
_FEW_BLOCKS = 5


def precision_of(findings: Findings, runtime: Runtime) -> Precision:
    """A weighted design has the standard errors of one block."""
    return findings.precision or measure_precision(
        findings.objective, replace(findings.design, counts=(1,)), runtime
    )


def effects(findings: Findings, precision: Precision) -> dict[str, TermPrecision]:
    """What the experiment sets out to detect: a Ds criterion's terms, or all but the intercept, unless 0."""
    model, chosen = findings.study.model, findings.study.options.terms
    wanted = {model.names[j] for j in model.lookup.columns_named(chosen)} or {*model.names} - {"intercept"}
    return {name: term for name, term in precision.terms.items() if name in wanted and term.coefficient != 0}


def power_in_words(findings: Findings, precision: Precision) -> str:
    terms = effects(findings, precision)
    if not terms:
        return "The prior's mean has no effect to detect, so power says nothing here."
    chance, planned = f"{100 * precision.target_power:g}%", blocks(precision.blocks)
    hardest = min(terms, key=lambda name: abs(terms[name].coefficient) / terms[name].standard_error)
    needed = terms[hardest].blocks_needed
    remedy = (
        f"No practical number of blocks would detect {hardest}."
        if needed is None
        else f"It takes about {blocks(needed)} to detect each effect {chance} of the time."
    )
    if findings.design.counts is None:
        is_few = needed is not None and needed < _FEW_BLOCKS
        return remedy + " So few say little of the block variance, so plan on more." * is_few
    short = [name for name, term in terms.items() if term.power < precision.target_power]
    if not short:
        return f"With {planned}, the chance of detecting each effect is at least {chance}."
    which = f"{len(short)} of the {len(terms)} effects" if len(short) < len(terms) else "every effect"
    which = which if len(short) > 1 else short[0]
    return f"With {planned}, the chance of detection is under {chance} for {which}. {remedy}"


def power_plots(findings: Findings, precision: Precision) -> list[Plot]:
    """The weakest effects, as many as there are colours."""
    terms, planned = effects(findings, precision), sum(findings.design.counts or ())
    if not terms:
        return []
    weakest = sorted(terms, key=lambda name: terms[name].power)[: len(COLOURS)]
    names = [name for name in terms if name in weakest]
    needs = [terms[name].blocks_needed or 1 for name in names]
    furthest = min(max(needs), _MOST_BLOCKS_PLOTTED * (planned or float(np.median(needs))))
    grid = np.linspace(1, max(1.5 * furthest, 1.5 * planned, 4) ** 0.5, 60) ** 2

    axes = panel(WIDE, 250)
    axes.axhline(precision.target_power, color=GREY, linewidth=1, linestyle="--")
    keys = list(map(Key, names, COLOURS, SYMBOLS))
    for name, colour, marker in zip(names, COLOURS, MARKERS, strict=False):
        effect = terms[name].coefficient / terms[name].standard_error / precision.blocks**0.5
        power = [wald_power(effect, count, precision.alpha) for count in grid]
        axes.plot(grid, power, color=colour, linewidth=1.8)
        marked = planned or grid[-1] / 3
        axes.plot(marked, wald_power(effect, marked, precision.alpha), marker, color=colour, ms=6, zorder=3)
        if findings.simulation is not None:
            simulated = findings.simulation.terms[name].power
            axes.plot(planned, simulated, marker, ms=7, mec=colour, mfc="white", mew=1.5, zorder=3)
    if planned:
        axes.axvline(planned, color=GREY, linewidth=1, linestyle=":")
        keys.append(Key("as planned", GREY, "┊"))
    if findings.simulation is not None:
        keys.append(Key("simulated", GREY, "○"))
    axes.set(xlim=(0, grid[-1]), ylim=(0, 1.03), yticks=np.linspace(0, 1, 6), xlabel="number of blocks")
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=True))
    in_percent(axes)
    title = "Large-sample power" + (
        f" of the {len(names)} weakest effects" if len(names) < len(terms) else ""
    )
    return [finished(axes, title, keys)]


def blocks(count: int) -> str:
    return f"{count:,} block{'s' * (count != 1)}"
