"""How good a design is, in plain words."""

import math

from designer.findings import Findings

CRITERIA = {
    "D": "D: prior mean of log det information, per block; larger is better",
    "Ds": "Ds: prior mean of log det information on the chosen terms, per block; larger is better",
    "A": "A: prior mean of the summed variances, for one block; smaller is better",
}


def verdict(findings: Findings) -> str:
    bound, reference = findings.efficiency_bound, findings.reference
    kind = findings.frame.study.options.criterion
    rival = "way to add these blocks" if findings.design.already_run else "design"
    if bound is None:
        how = "exactly" if findings.check.is_exact else "by Monte Carlo"
        against = (
            f"It is {percent_at_least(findings.efficiency)} as {kind}-efficient as the best weighted design that the method "
            f"{reference.method} finds. "
        )
        is_that_design = findings.design.counts is None and abs(findings.efficiency - 1) < 1e-5
        return (
            f"This design was scored {how}. {'' if is_that_design else against}"
            "No bound on its efficiency can be given, as a search with exact information is out of reach."
        )
    if findings.efficiency > 1.0001:
        return f"This design is {percent_at_least(findings.efficiency)} as {kind}-efficient as the best one in the study's region."
    claim = (
        f"This design is at least {percent_at_least(bound)} as {kind}-efficient as the best possible {rival}"
    )
    if findings.design.counts is not None:
        claim += ", even one that could split blocks"
    if bound >= 0.99:
        return f"{claim}: there is next to nothing left to gain."
    return f"{claim}: it needs at most {math.ceil(100 / bound - 100):,}% more blocks for the same precision."


def percent_at_least(share: float) -> str:
    """Rounded down, so that a bound stays one."""
    places = 1 if 0.01 < share < 0.99 else 2
    return f"{math.floor(min(share, 0.9999 if share <= 1 else share) * 10 ** (places + 2)) / 10**places:.{places}f}%"
