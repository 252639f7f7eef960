"""How good a design is, in plain words."""

import math

from designer.assess.findings import Findings


def verdict(findings: Findings) -> str:
    bound, efficiency = findings.efficiency_bound, findings.efficiency
    as_efficient = f"as {findings.criterion.name}-efficient as the best"
    if bound is None:
        return _without_bound(findings, f"{percent_at_least(efficiency)} {as_efficient}")
    if efficiency > 1.0001:
        return (
            f"This design is {percent_at_least(efficiency)} {as_efficient} one found in the study's region."
        )
    if efficiency < 0.01:
        return f"This design is under 1% {as_efficient} possible one: it would teach next to nothing."
    rival = "way to add these blocks" if findings.design.already_run else "design"
    claim = f"This design is at least {percent_at_least(bound)} {as_efficient} possible {rival}"
    if findings.design.counts is not None:
        claim += ", even one that could split blocks"
    if bound >= 0.99:
        return f"{claim}: there is next to nothing left to gain."
    return f"{claim}: it needs at most {math.ceil(100 / bound - 100):,}% more blocks for the same precision."


def percent_at_least(share: float) -> str:
    """Rounded down, so that a bound stays one."""
    places = 1 if 0.01 < share < 0.99 else 2
    share = min(share, 0.9999) if share <= 1 else share
    return f"{math.floor(share * 10 ** (places + 2)) / 10**places:.{places}f}%"


def _without_bound(findings: Findings, comparison: str) -> str:
    sentences = [f"This design was scored {'exactly' if findings.check.is_exact else 'by Monte Carlo'}."]
    if findings.design.counts is not None or abs(findings.efficiency - 1) > 1e-4:
        sentences.append(f"It is {comparison} weighted design that {findings.reference.method} finds.")
    sentences.append("No bound can be given, as a search with exact information is out of reach.")
    return " ".join(sentences)
