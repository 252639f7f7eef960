"""How good a design is, in plain words."""

import math
from typing import NamedTuple

from designer.assess.findings import Findings
from designer.study import Study
from designer.study.definition import estimated_in_words
from surrogates.methods import AUTO

_ALL_BUT_BEST = 0.99  # 1% more blocks is seldom even one
_GOOD = 0.95  # below this, an experimenter would want to know of a better design
_USELESS = 0.01  # below this, the figure itself means little
BEYOND_OPTIMUM = 1.0001  # only a design that breaks the study's rules passes the optimum by more
_NOTICEABLE = 0.02  # a difference between two efficiencies


class Headline(NamedTuple):
    """An efficiency, whether a design could do better, and the design that it is against."""

    figure: str
    answer: str
    rival: str


def verdict(findings: Findings) -> str:
    """First by the study's own criterion; then, if that changes the picture, with σ² estimated."""
    caveat = _once_variance_is_estimated(findings)
    is_plain = not caveat and not _may_lose_unseen(findings)
    is_final = is_plain and findings.guard_cost is None
    subject = "This design" if is_plain else f"With {_variances(findings)} taken as known, this design"
    return " ".join(
        filter(
            None,
            [
                _by_the_criterion(findings, subject, is_final=is_final),
                _on_guard(findings),
                caveat,
                _on_errors(findings),
            ],
        )
    )


def headline(findings: Findings) -> Headline:
    """The verdict in a figure and a word. It is by the analysis that people run, if that differs."""
    bound, efficiency = findings.efficiency_bound, findings.efficiency
    if _once_variance_is_estimated(findings) and (estimated := findings.efficiency_variance_estimated):
        rival = f"the best design found for estimating {_variances(findings)} too"
        return Headline(f"{estimated:.0%}", _answer(estimated, estimated), rival)
    is_sure = not (_once_variance_is_estimated(findings) or _may_lose_unseen(findings))
    answer = _answer(efficiency, bound if is_sure else None)
    if _USELESS < efficiency <= BEYOND_OPTIMUM:
        return Headline(f"≥ {bound_in_words(findings)}", answer, "the best possible design")
    return Headline(f"{efficiency:.1%}", answer, "the best design found")


def bound_in_words(findings: Findings) -> str:
    """To no more places than it can bear."""
    return percent_at_least(
        findings.efficiency_bound, min(findings.reference.places, 1 if findings.check.is_sampled else 2)
    )


def percent_at_least(share: float, most_places: int = 2) -> str:
    """Rounded down, so that a bound stays one."""
    places = min(1 if _USELESS < share < _ALL_BUT_BEST else 2, most_places)
    steps = 10 ** (places + 2)
    count = math.floor(share * steps)
    return f"{(count if share > 1 else min(count, steps - 1)) / 10**places:.{places}f}%"


def _answer(efficiency: float, bound: float | None) -> str:
    if efficiency < _GOOD:
        return "Yes."
    return "Perhaps." if bound is None else "Somewhat, perhaps." if bound < _ALL_BUT_BEST else "Hardly."


def _by_the_criterion(findings: Findings, subject: str, *, is_final: bool) -> str:
    """It says what follows in practice only if it `is_final`."""
    bound, efficiency = findings.efficiency_bound, findings.efficiency
    as_efficient = f"as {findings.criterion.efficient} as the best"
    if efficiency > BEYOND_OPTIMUM:
        return f"{subject} is {percent_at_least(efficiency)} {as_efficient} one found in the study's region."
    if efficiency < _USELESS:
        return f"{subject} is under 1% {as_efficient} possible one: it would teach next to nothing."
    rival = "way to add these blocks" if findings.design.already_run else "design"
    claim = f"{subject} is at least {bound_in_words(findings)} {as_efficient} possible {rival}"
    if findings.design.counts is not None:
        claim += ", even one that could run fractions of a block"
    if is_final and bound >= _ALL_BUT_BEST:
        claim += ": there is next to nothing left to gain"
    elif is_final:
        claim += f": it needs at most {math.ceil(100 / bound - 100):,}% more blocks for the same precision"
    if findings.reference.basis == "proved":
        scope = f" for a sample of {len(findings.check.draws):,} draws from the prior"
        scope *= findings.check.is_sampled
        return f"{claim}. Every possible block was tried, so that figure is proved{scope}."
    if findings.reference.basis == "estimated":
        check = "an exact calculation" if findings.check.is_exact else "a Monte Carlo simulation"
        return (
            f"{claim}. That figure is an estimate: an approximation searched for better blocks, and {check} "
            "scored them."
        )
    return f"{claim}. That figure rests on a search for better blocks, not on a proof."


def _on_guard(findings: Findings) -> str | None:
    if findings.guard_cost is None:
        return None
    return (
        "The best design for the targets alone would tell too little of the rest of the model to be "
        f"analysed, so this one gives up {findings.guard_cost:.1%} of their efficiency to learn more of it."
    )


def _may_lose_unseen(findings: Findings) -> bool:
    """Whether the analysis will estimate variances at a cost that could not be measured."""
    is_unmeasured = not findings.study.estimates_variance and findings.variance_estimated is None
    return is_unmeasured and _is_estimable(findings)


def _once_variance_is_estimated(findings: Findings) -> str | None:
    """The standard errors allow for that, so a verdict that did not could contradict them."""
    if findings.variance_estimated is None:
        return None
    efficiency, retained = findings.variance_estimated
    if efficiency is None:
        if retained >= _GOOD:
            return None
        return (
            f"But the analysis must estimate {_variances(findings)}, which costs the design "
            f"{1 - retained:.0%} of its efficiency, and another design may lose less; to search for one, set "
            f"{_remedy(findings)}."
        )
    change = efficiency - min(findings.efficiency, 1)
    is_overrated = findings.efficiency >= _ALL_BUT_BEST and change < -_NOTICEABLE
    if efficiency >= _GOOD and change < _NOTICEABLE and not is_overrated:
        return None
    share = "under 1%" if efficiency < _USELESS else f"{efficiency:.0%}"
    claim = f"The analysis must estimate {_variances(findings)}, and this design is then {share} as "
    claim += "efficient as the best one found for that analysis"
    return (
        f"{claim}." if efficiency >= _ALL_BUT_BEST else f"{claim}; to get that one, set {_remedy(findings)}."
    )


def _on_errors(findings: Findings) -> str | None:
    """A design that cannot estimate the variances is given standard errors that take them as known."""
    if findings.precision is None or findings.precision.sigma2_estimated or not _is_estimable(findings):
        return None
    study = findings.study
    if study.response.parameters and study.block_size == 1 and study.prior.sigma2_support[1] == 0:
        return None  # the study has no blocks to speak of
    return (
        f"The standard errors and power flatter it: it cannot estimate {_block_variance(study)}, so they "
        "hold only for an analyst who has that from elsewhere."
    )


def _is_estimable(findings: Findings) -> bool:
    """Whether the study's blocks could show a variance."""
    return findings.study.response.outcome_count(findings.study.block_size) > 2


def _remedy(findings: Findings) -> str:
    has_method = findings.study.options.method == AUTO or findings.method.kind.can_be_joint
    return '[design] variance = "estimated"' + f", with the method {AUTO}" * (not has_method)


def _variances(findings: Findings) -> str:
    return estimated_in_words(findings.study, _block_variance(findings.study))


def _block_variance(study: Study) -> str:
    return "the block variance" if study.model.effects.is_lone_intercept else "the variances"
