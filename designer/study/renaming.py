"""What to say of a coefficient's name that is not the model's. A rename must never change its meaning."""

import re
from collections.abc import Collection, Mapping, Sequence

from designer.study.messages import quoted

REFIT = "fit the pilot again with the study's formula"
_SCALED_BY_DATA = re.compile(r"(?<![\w.])(?:poly|scale|ns|bs|rcs|center|standardize)\(")


def other_basis(name: str, variables: Collection[str], levels: Mapping[str, Sequence[str]]) -> str | None:
    """If a name shows that its fit coded a factor in another way: how, and the remedy.

    `variables` are the names of the factors in the formula, and `levels` those of the categorical ones.
    """
    start = f"{quoted(name)} is on another basis than the study's terms"
    bare = name.removeprefix("b_")
    in_brms = tuple(call + variable for call in ("poly", "scale") for variable in variables)
    if _SCALED_BY_DATA.search(bare) or bare.startswith(in_brms):
        return (
            f"{start}, one that depends on the pilot's own settings, so no rename makes it right; {REFIT}, "
            "with powers written as I(x^2)"
        )
    for factor in levels:
        after = rf"(?<![\w.]){re.escape(factor)}(?:,[^:]*)?\)?"
        if re.search(after + r"(\.[LQC]|\^\d+|\.(Linear|Quadratic|Cubic))(:|$)", bare):
            return (
                f"{start}: it is a polynomial contrast of an ordered factor, and no level's effect; {REFIT}, "
                f"after {factor} <- factor({factor}, ordered = FALSE)"
            )
        if (number := re.search(after + r"(\d+)(:|$)", bare)) and 0 < int(number[1]) < len(levels[factor]):
            return f"{start}: {_numbered_contrasts(factor, int(number[1]), levels[factor])}"
    called = "|".join(map(re.escape, variables))
    if variables and re.search(rf"\(.*(?<![\w.])({called})(?![\w.]).*\)", bare[:200]):
        return f"{start}, so no rename makes it right; write the formula as the fit had it, or {REFIT}"
    return None


def _numbered_contrasts(factor: str, number: int, levels: Sequence[str]) -> str:
    as_level = ""
    if str(number) in levels:
        as_level = f"; if they are differences from a reference level, as {factor}[T.{number}] and so on"
    return (
        f"R numbers sum and Helmert contrasts in this way, and they are not differences from {factor} = "
        f"{levels[0]}; {REFIT} and contr.treatment. Or have them converted, in a file or as rows: if they "
        f"are sum contrasts of the levels in the study's order, name them {factor}[S.{levels[0]}] and so "
        f"on{as_level}"
    )
