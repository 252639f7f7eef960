"""Targets and effects on the scales that people quote, with the intervals that the experiment would give."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from designer.assess.findings import Findings
from designer.assess.power.targets import TargetPrecision
from designer.assess.precision import Precision
from designer.assess.wording import LARGEST_LOG
from designer.report.axes import number
from designer.study import Study
from designer.study.arithmetic import Expression
from designer.study.spelling import Part
from designer.study.targets.base import Interval
from surrogates.response import Link

_FOLDS = {"log": math.log(2), "log2": 1.0, "log10": math.log10(2)}  # what a doubling adds to each


class Estimate(NamedTuple):
    """A row of a table. Its value and interval are text, on the scale that `measure` names."""

    name: str
    meaning: str
    measure: str
    value: str
    interval: str  # empty for a weighted design
    power: float | None
    blocks_needed: int | None
    aim: str = ""  # of a target that has one
    is_enough: bool | None = None
    pairs: tuple["Estimate", ...] = ()


def target_estimates(findings: Findings) -> list[Estimate]:
    study, estimates = findings.study, []
    for name, found in findings.targets.items():
        target, link = study.targets[name], study.response.link_function
        estimate = _of_target(name, found, link if target.is_difference else None)
        if found.margin is not None:
            within = _within(found.margin, link if target.is_difference else None)
            estimate = estimate._replace(aim=f"within {within}")
        elif target.has_aim(study.prior.mean().beta):
            estimate = estimate._replace(aim=f"{100 * study.options.power:g}% power")
        estimates.append(estimate)
    return estimates


def term_estimates(study: Study, precision: Precision, *, is_whole: bool) -> list[Estimate]:
    """Of all but the intercept. A coefficient that cannot be read alone stays on the link's scale."""
    estimates, link = [], study.response.link_function
    for parts, (name, term) in zip(study.model.columns, precision.terms.items(), strict=True):
        if not parts:
            continue
        meaning, step = _comparison(study, parts)
        ends: Interval = (None, None)
        if term.degrees_of_freedom:
            half = special.stdtrit(term.degrees_of_freedom, 1 - precision.alpha / 2) * term.standard_error
            ends = (term.coefficient - half) * (step or 1), (term.coefficient + half) * (step or 1)
        scale = link if step else None
        estimates.append(
            Estimate(
                name,
                meaning,
                _measure(link) if step else "coefficient",
                _shown(term.coefficient * (step or 1), scale),
                _between(ends if is_whole else None, scale),
                term.power_t if is_whole and term.coefficient != 0 else None,
                term.blocks_needed_t,
            )
        )
    return estimates


def unit_step_in_words(link: Link) -> str:
    """What a difference of 1 does to a chance, for a link that has no ratio."""
    return f"50% to {link.mean(link.predictor(np.array([0.5])) + 1).item():.0%}"


def _of_target(name: str, found: TargetPrecision, link: Link | None) -> Estimate:
    """A target has the `link` if it is a difference on that scale."""
    interval = _between(found.interval, link)
    if found.pairs and (every := [each.interval for each in found.pairs.values() if each.interval]):
        halves = [math.inf if low is None or high is None else (high - low) / 2 for low, high in every]
        interval = f"each within {_within(max(halves), link)}" if max(halves) < math.inf else "unbounded"
    return Estimate(
        name,
        found.description,
        "" if link is None else _measure(link),
        "" if found.estimate is None else _shown(found.estimate, link),
        interval,
        found.power if found.estimate else None,
        found.blocks_needed,
        is_enough=found.is_enough,
        pairs=tuple(_of_target(label, each, link) for label, each in found.pairs.items()),
    )


def _comparison(study: Study, parts: tuple[Part, ...]) -> tuple[str, float | None]:
    """What a coefficient compares, and the multiple of it that is the difference in η; or None."""
    model, (part, *others) = study.model, parts
    if others:
        return "an interaction: how much the effect of one factor changes with another", None
    shared = _factors_in(study, part.variable)
    partners = {
        each.variable
        for column in model.columns
        if any(own.variable == part.variable for own in column)
        for each in column
    }
    every = {each for column in model.columns for each in column}
    is_tied = any(
        each.variable != part.variable and shared & _factors_in(study, each.variable) for each in every
    ) or any(model.has_in_offset(k) for k in shared)
    lacks_reference = any(Part(name, model.levels[name][0]) in every for name in partners & {*model.levels})
    if is_tied or lacks_reference:
        return "one of several terms that act together, so it cannot be read alone", None
    held = [
        f"{name} = {model.levels[name][0] if name in model.levels else 0}"
        for name in sorted(partners - {part.variable})
    ]
    words, step = _change(study, part)
    return words + f", where {' and '.join(held)}" * bool(held), step


def _change(study: Study, part: Part) -> tuple[str, float]:
    variable = study.model.formula.variables[part.variable]
    if part.level is not None:
        return f"{part.level} against {study.model.levels[part.variable][0]}", 1.0
    if isinstance(variable, Expression):
        tree = variable.tree
        if tree.kind == "call" and tree.text in _FOLDS and tree.operands[0].kind == "name":
            return f"for each doubling of {tree.operands[0].text}", _FOLDS[tree.text]
        return f"for each rise of 1 in {part.variable}", 1.0
    factor = study.region.factors[variable]
    step = 10.0 ** np.floor(np.log10(factor.high - factor.low or 1))  # 1 may be far too much, or too little
    return f"for each rise of {number(step)} in {part.variable}", float(step)


def _factors_in(study: Study, name: str) -> set[int]:
    variable = study.model.formula.variables[name]
    return set(variable.columns.values()) if isinstance(variable, Expression) else {variable}


def _measure(link: Link) -> str:
    return link.ratio_name or ("difference" if link.is_linear else f"difference on the {link.name} scale")


def _shown(value: float, link: Link | None) -> str:
    if link is None or link.ratio_name is None:
        return number(value, 3)
    if abs(value) > LARGEST_LOG:
        return f"exp({number(value, 3)})"
    return number(math.exp(value), 4 if abs(value) < 0.05 else 3)


def _between(interval: Interval | None, link: Link | None) -> str:
    if interval is None:
        return ""
    low, high = (None if end is None else _shown(end, link) for end in interval)
    if low is None or high is None:
        return "unbounded" if low == high else f"{low} or more" if high is None else f"up to {high}"
    if low == high and link is None:  # as for a temperature in kelvins
        low, high = (number(end or 0, 7) for end in interval)
    return f"{low} to {high}"


def _within(half: float, link: Link | None) -> str:
    return f"a factor of {_shown(half, link)}" if link and link.ratio_name else f"±{number(half, 3)}"
