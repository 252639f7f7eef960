"""Is the experiment large enough? The targets decide where any has an aim, and else the model's effects."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from designer.assess.findings import Findings
from designer.assess.power.hypotheses import tested_columns
from designer.assess.power.nuisance import SIGMA2, in_words, pooled_variance
from designer.assess.precision import Precision, TermPrecision
from designer.report.estimates import Estimate
from designer.study.messages import listed


class Answer(NamedTuple):
    """A figure to print large, what it is, a plain yes or no if there is one, and the reasons."""

    figure: str
    unit: str
    word: str
    reasons: str
    is_short: bool = False


def answer(findings: Findings, precision: Precision, targets: Sequence[Estimate]) -> Answer:
    if aimed := [target for target in targets if target.aim]:
        return _by_targets(findings, precision, aimed)
    if terms := effects(findings, precision):
        return _by_effects(findings, precision, terms)
    return Answer("–", "power", "", "The prior's mean has no effect to detect, so power says nothing here.")


def effects(findings: Findings, precision: Precision) -> dict[str, TermPrecision]:
    """What the experiment sets out to detect: a Ds criterion's terms, or all but the intercept, unless 0."""
    wanted = {findings.study.model.names[j] for j in tested_columns(findings.study)}
    return {name: term for name, term in precision.terms.items() if name in wanted}


def most_needed(findings: Findings, precision: Precision, targets: Sequence[Estimate]) -> int | None:
    """The blocks that meet every aim. None if there is no aim, or no number will do for one."""
    needs = [target.blocks_needed or 0 for target in targets if target.aim]
    needs = needs or [term.blocks_needed_t or 0 for term in effects(findings, precision).values()]
    return max(needs) if needs and all(needs) else None


def blocks(count: int) -> str:
    return f"{count:,} block{'s' * (count != 1)}"


def percent(share: float, places: int = 0) -> str:
    """Only all is 100%, and only none is 0%."""
    step, text = 10.0 ** -(places + 2), f"{share:.{places}%}"
    if 1 - step / 2 <= share < 1:
        return f">{1 - step:.{places}%}"
    return f"<{step:.{places}%}" if 0 < share <= step / 2 else text


def chance(power: float) -> str:
    """Theory never promises certainty."""
    return percent(min(power, 0.999))


def _by_targets(findings: Findings, precision: Precision, aimed: Sequence[Estimate]) -> Answer:
    needed, aims = most_needed(findings, precision, aimed), "every aim" if aimed[1:] else "it"
    hopeless = [target.name for target in aimed if target.blocks_needed is None]
    figure, unit = f"{needed:,}" if needed else "–", "blocks needed"
    remedy = f"It takes about {blocks(needed)} to meet {aims}." if needed else ""
    remedy = remedy or f"No practical number of blocks would do for {listed(hopeless)}."
    said = listed([f"{target.name} ({target.aim})" for target in aimed])
    if findings.design.counts is None:
        return Answer(figure, unit, "", f"The aim is set for {said}. {remedy}")
    short = [f"{target.name} ({target.aim})" for target in aimed if not target.is_enough]
    met = f"misses the aim for {listed(short)}" if short else f"meets the aim for {said}"
    reasons, is_short = [f"With {blocks(precision.blocks)}, the experiment {met}.", remedy], bool(short)
    tested = {
        target.name: _lone_term(findings, target.name)
        for target in aimed
        if findings.targets[target.name].margin is None
    }
    terms = [term for term in tested.values() if term]
    if (simulation := findings.simulation) and terms:
        weakest = min(simulation.terms[term].power_t for term in terms)
        is_short |= weakest < precision.target_power
        which = listed([name for name in tested if tested[name]])
        reasons.append(
            f"That is by large-sample theory. In {simulation.experiments:,} simulated experiments, "
            f"{'the weakest of ' * (len(terms) > 1)}{which} was detected {percent(weakest)} of the time."
        )
    if simulation and (lost := simulation.separated + simulation.failed):
        reasons.append(f"Of the simulated experiments, {percent(lost)} gave no estimate.")
    if terms and len(terms) == len(tested):
        reasons.append(_on_average(precision, terms))
    unit += f", {precision.blocks:,} planned"
    return Answer(figure, unit, _word(findings, precision, is_short), " ".join(reasons), is_short)


def _by_effects(findings: Findings, precision: Precision, terms: dict[str, TermPrecision]) -> Answer:
    goal, planned = f"{100 * precision.target_power:g}%", blocks(precision.blocks)
    needed = most_needed(findings, precision, ())
    hopeless = [name for name in terms if terms[name].blocks_needed_t is None]
    remedy = (
        f"No practical number of blocks would detect {hopeless[0]}."
        if needed is None
        else f"It takes about {blocks(needed)} to detect each effect {goal} of the time."
    )
    if findings.design.counts is None:
        return Answer(f"{needed:,}" if needed else "–", "blocks needed", "", remedy)
    if short := [name for name, term in terms.items() if term.power_t < precision.target_power]:
        which = f"{len(short)} of the {len(terms)} effects" if len(short) < len(terms) else "every effect"
        which = which if len(short) > 1 else short[0]
        reasons = f"{planned}, the chance of detection is under {goal} for {which}. {remedy}"
    else:
        reasons = f"{planned}, the chance of detecting each effect is at least {goal}."
    weakest = min(term.power_t for term in terms.values())
    figure, lead = chance(weakest), "With"
    if simulation := findings.simulation:
        figure = percent(weakest := min(simulation.terms[name].power_t for name in terms))
        lead = (
            f"In {simulation.experiments:,} simulated experiments, the weakest effect was detected {figure} "
            "of the time. By large-sample theory: with"
        )
    is_short, reasons = (
        weakest < precision.target_power,
        f"{lead} {reasons} {_on_average(precision, [*terms])}",
    )
    return Answer(figure, "power, weakest effect", _word(findings, precision, is_short), reasons, is_short)


def _lone_term(findings: Findings, name: str) -> str | None:
    """The coefficient whose test is the target's, if there is one. It has assurance and simulated power."""
    study = findings.study
    columns = np.flatnonzero(study.targets[name].at(study.prior.mean().beta).gradients[0, 0])
    return study.model.names[columns[0]] if study.targets[name].is_difference and len(columns) == 1 else None


def _on_average(precision: Precision, terms: Sequence[str]) -> str:
    lowest = chance(min(precision.terms[name].assurance for name in terms))
    words = f"Averaged over the range of the guesses, the {'lowest ' * (len(terms) > 1)}power is {lowest}."
    return words * (precision.assurance_draws > 1)


def _word(findings: Findings, precision: Precision, is_short: bool) -> str:
    """A yes names what the power takes as known, unless that costs nothing."""
    names = [SIGMA2] * (not precision.sigma2_estimated and findings.study.prior.sigma2_support[1] > 0)
    names += [name for name, flag in precision.parameters_estimated.items() if not flag]
    if (pooled := pooled_variance(findings.study, findings.design)) in names:
        names.remove(pooled)
    if is_short or not names:
        return "No." if is_short else "Yes, if the assumptions are right."
    return f"Only if {in_words(names)} {'are' if names[1:] else 'is'} known from elsewhere."
