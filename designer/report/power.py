"""Power against the number of blocks, and what it means for the experiment as planned."""

import math

import numpy as np
from matplotlib.ticker import MaxNLocator

from designer.assess.findings import Findings
from designer.assess.power.doubts import warn_of_missing_estimates
from designer.assess.power.information import DesignInformation
from designer.assess.power.nuisance import SIGMA2, in_words, pooled_variance
from designer.assess.power.size import Sizer
from designer.assess.precision import Precision, TermPrecision, precision_from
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
_POINTS = 40  # on a curve


def measured(findings: Findings, runtime: Runtime) -> tuple[Precision, Sizer]:
    """A weighted design has the standard errors of one block, and is doubted at the size that it needs."""
    study, design = findings.study, findings.design
    information = DesignInformation.at(study.prior.mean(), findings.objective, design, runtime)
    precision, sizer = (
        findings.precision or precision_from(information, design, runtime),
        Sizer(information, design),
    )
    if design.counts is None and (needed := _most_needed(effects(findings, precision))):
        warn_of_missing_estimates(study, sizer.design_of(needed), runtime.warn)
    return precision, sizer


def effects(findings: Findings, precision: Precision) -> dict[str, TermPrecision]:
    """What the experiment sets out to detect: a Ds criterion's terms, or all but the intercept, unless 0."""
    model, chosen = findings.study.model, findings.study.options.terms
    wanted = {model.names[j] for j in model.lookup.columns_named(chosen)} or {*model.names} - {"intercept"}
    return {name: term for name, term in precision.terms.items() if name in wanted and term.coefficient != 0}


def assumed_in_words(findings: Findings, precision: Precision) -> str | None:
    """As "θ is": what the power takes as known, unless that costs nothing."""
    names = [SIGMA2] * (not precision.sigma2_estimated and findings.study.prior.sigma2_support[1] > 0)
    names += [name for name, flag in precision.parameters_estimated.items() if not flag]
    if (pooled := pooled_variance(findings.study, findings.design)) in names:
        names.remove(pooled)
    return f"{in_words(names)} {'are' if names[1:] else 'is'}" if names else None


def power_in_words(findings: Findings, precision: Precision) -> str:
    terms = effects(findings, precision)
    if not terms:
        return "The prior's mean has no effect to detect, so power says nothing here."
    chance, planned = f"{100 * precision.target_power:g}%", blocks(precision.blocks)
    needed, hopeless = _most_needed(terms), [name for name in terms if terms[name].blocks_needed_t is None]
    remedy = (
        f"No practical number of blocks would detect {hopeless[0]}."
        if needed is None
        else f"It takes about {blocks(needed)} to detect each effect {chance} of the time."
    )
    if findings.design.counts is None:
        return remedy
    short = [name for name, term in terms.items() if term.power_t < precision.target_power]
    if not short:
        return f"With {planned}, the chance of detecting each effect is at least {chance}."
    which = f"{len(short)} of the {len(terms)} effects" if len(short) < len(terms) else "every effect"
    which = which if len(short) > 1 else short[0]
    return f"With {planned}, the chance of detection is under {chance} for {which}. {remedy}"


def power_plots(findings: Findings, precision: Precision, sizer: Sizer) -> list[Plot]:
    """The weakest effects, as many as there are colours."""
    terms, planned = effects(findings, precision), sum(findings.design.counts or ())
    if not terms:
        return []
    weakest = sorted(terms, key=lambda name: (terms[name].power_t, terms[name].power))[: len(COLOURS)]
    names = [name for name in terms if name in weakest]
    needs = [terms[name].blocks_needed_t or 1 for name in names]
    furthest = min(max(needs), _MOST_BLOCKS_PLOTTED * (planned or float(np.median(needs))))
    spaced = np.linspace(1, max(1.5 * furthest, 1.5 * planned, 4) ** 0.5, _POINTS) ** 2
    marked = planned or math.ceil(furthest)
    grid = sorted({*map(round, spaced.tolist()), marked})

    axes = panel(WIDE, 250)
    axes.axhline(precision.target_power, color=GREY, linewidth=1, linestyle="--")
    keys = list(map(Key, names, COLOURS, SYMBOLS))
    for name, colour, marker in zip(names, COLOURS, MARKERS, strict=False):
        k = findings.study.model.names.index(name)
        power = [terms[name].power_t if n == planned else sizer.powers(n).t[k] for n in grid]
        axes.plot(grid, power, color=colour, linewidth=1.8)
        axes.plot(marked, power[grid.index(marked)], marker, color=colour, ms=6, zorder=3)
        if findings.simulation is not None:
            simulated = findings.simulation.terms[name].power_t
            axes.plot(planned, simulated, marker, ms=7, mec=colour, mfc="white", mew=1.5, zorder=3)
    if planned:
        axes.axvline(planned, color=GREY, linewidth=1, linestyle=":")
        keys.append(Key("as planned", GREY, "┊"))
    if findings.simulation is not None:
        keys.append(Key("simulated", GREY, "○"))
    axes.set(xlim=(0, grid[-1]), ylim=(0, 1.03), yticks=np.linspace(0, 1, 6), xlabel="number of blocks")
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=True))
    in_percent(axes)
    title = "Power of the t tests" + (
        f" for the {len(names)} weakest effects" if len(names) < len(terms) else ""
    )
    return [finished(axes, title, keys)]


def _most_needed(terms: dict[str, TermPrecision]) -> int | None:
    """None if there are no terms, or no number will do for one."""
    needs = [term.blocks_needed_t or 0 for term in terms.values()]
    return max(needs) if needs and all(needs) else None


def blocks(count: int) -> str:
    return f"{count:,} block{'s' * (count != 1)}"
