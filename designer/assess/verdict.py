"""How good a design is, in plain words."""

import math

from designer.assess.findings import Findings

ALL_BUT_BEST = 0.99
GOOD = 0.95  # below this, an experimenter would want to know of a better design
_USELESS = 0.01
_BEYOND = 1.0001  # only a design that breaks the study's rules passes the optimum by more
_NOTICEABLE = 0.02  # a difference between two efficiencies
_REMEDY = '[design] variance = "estimated"'


def verdict(findings: Findings) -> str:
    """First by the study's own criterion; then, if that changes the picture, with σ² estimated."""
    caveat = _once_variance_is_estimated(findings)
    is_final = not caveat and not (_may_lose_unseen(findings) and findings.efficiency_bound is not None)
    subject = "This design" if is_final else f"With {_variances(findings)} taken as known, this design"
    return " ".join(filter(None, [_by_the_criterion(findings, subject, is_final=is_final), caveat]))


def least_efficiency(findings: Findings) -> float | None:
    """The lowest of the figures that say how much is left to gain; None if there is no bound."""
    if (bound := findings.efficiency_bound) is None:
        return None
    estimated = findings.variance_estimated
    if estimated is None:
        return bound
    return min(bound, bound * estimated.retained if estimated.efficiency is None else estimated.efficiency)


def bound_in_words(findings: Findings) -> str:
    """To no more places than it can bear."""
    assert findings.efficiency_bound is not None
    return percent_at_least(findings.efficiency_bound, findings.reference.places)


def percent_at_least(share: float, most_places: int = 2) -> str:
    """Rounded down, so that a bound stays one."""
    places = min(1 if _USELESS < share < ALL_BUT_BEST else 2, most_places)
    steps = 10 ** (places + 2)
    count = math.floor(share * steps)
    return f"{(count if share > 1 else min(count, steps - 1)) / 10**places:.{places}f}%"


def _by_the_criterion(findings: Findings, subject: str, *, is_final: bool) -> str:
    """It says what follows in practice only if it `is_final`."""
    bound, efficiency = findings.efficiency_bound, findings.efficiency
    as_efficient = f"as {findings.criterion.name}-efficient as the best"
    if bound is None:
        return _without_bound(findings, subject, f"{percent_at_least(efficiency)} {as_efficient}")
    if efficiency > _BEYOND:
        return f"{subject} is {percent_at_least(efficiency)} {as_efficient} one found in the study's region."
    if efficiency < _USELESS:
        return f"{subject} is under 1% {as_efficient} possible one: it would teach next to nothing."
    rival = "way to add these blocks" if findings.design.already_run else "design"
    claim = f"{subject} is at least {bound_in_words(findings)} {as_efficient} possible {rival}"
    if findings.design.counts is not None:
        claim += ", even one that could split blocks"
    if is_final and bound >= ALL_BUT_BEST:
        claim += ": there is next to nothing left to gain"
    elif is_final:
        claim += f": it needs at most {math.ceil(100 / bound - 100):,}% more blocks for the same precision"
    if findings.reference.basis == "proved":
        return f"{claim}. Every possible block was tried, so that bound is proved."
    return f"{claim}. That bound rests on a search for better blocks, not on a proof."


def _without_bound(findings: Findings, subject: str, comparison: str) -> str:
    sentences = [f"{subject} was scored {'exactly' if findings.check.is_exact else 'by Monte Carlo'}."]
    if findings.design.counts is not None or abs(findings.efficiency - 1) > _BEYOND - 1:
        sentences.append(f"It is {comparison} weighted design that {findings.reference.method.name} finds.")
    sentences.append("No bound can be given, as a search with exact information is out of reach.")
    return " ".join(sentences)


def _may_lose_unseen(findings: Findings) -> bool:
    """Whether the analysis will estimate variances at a cost that could not be measured."""
    study = findings.study
    is_estimable = study.response.outcome_count(study.block_size) > 2
    return is_estimable and not study.estimates_variance and findings.variance_estimated is None


def _once_variance_is_estimated(findings: Findings) -> str | None:
    """The standard errors allow for that, so a verdict that did not could contradict them."""
    if findings.variance_estimated is None:
        return None
    efficiency, retained = findings.variance_estimated
    if efficiency is None:
        if retained >= GOOD:
            return None
        return (
            f"But the analysis must estimate {_variances(findings)}, which costs it {1 - retained:.0%} of "
            f"its efficiency, and another design may lose less; to search for one, set {_REMEDY}."
        )
    change = efficiency - min(findings.efficiency, 1)
    is_overrated = findings.efficiency >= ALL_BUT_BEST and change < -_NOTICEABLE
    if efficiency >= GOOD and change < _NOTICEABLE and not is_overrated:
        return None
    share = "under 1%" if efficiency < _USELESS else f"{efficiency:.0%}"
    claim = f"The analysis must estimate {_variances(findings)}, and it is then {share} as efficient as "
    claim += "the best found for that"
    return f"{claim}." if efficiency >= ALL_BUT_BEST else f"{claim}; for that design, set {_REMEDY}."


def _variances(findings: Findings) -> str:
    return "σ²" if findings.study.model.effects.is_lone_intercept else "the variances"
