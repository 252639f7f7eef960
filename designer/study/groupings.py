"""A formula's random parts: the effects of a block, and any effect on each run."""

from collections.abc import Sequence
from typing import NamedTuple

from designer.study.factors import Factor
from designer.study.messages import quoted
from designer.study.syntax import Node
from surrogates.errors import InputError

RUN_NAMES = ("run", "obs", "observation", "olre")  # what analysts call a factor with a level for each row
_ONE = Node("number", "1")


class Groupings(NamedTuple):
    """`effects` is the left of the block's bar, and `block` its right."""

    effects: Node = _ONE
    block: str = "block"
    run: str | None = None  # the right of the bar of an effect on each run

    @classmethod
    def of(cls, bars: Sequence[Node], factors: Sequence[Factor]) -> "Groupings":
        """A lone `(1 | run)` stays the block's effect, as a run of a machine may be the block."""
        parts = []
        for bar in bars:
            effects, group = bar.operands
            if bar.text == "||":
                raise InputError(
                    "|| is not supported; use |, with zeros off the diagonal of [prior] covariance"
                )
            if group.is_operator("/"):
                parts.append((effects, group.operands[0]))
                group = group._replace(text=":")
            parts.append((effects, group))
        by_run = [part for part in parts if _is_each_run(part[1], factors, is_alone=len(parts) == 1)]
        by_block = [part for part in parts if part not in by_run]
        for _, group in by_block:
            if group.kind != "name" or any(factor.name == group.text for factor in factors):
                raise InputError(
                    f"the random effects are by {quoted(str(group))}; write | block, or for an effect on "
                    "each run (1 | run)"
                )
        if len(by_block) > 1 or len(by_run) > 1:
            raise InputError(
                "there are several random parts; give one, such as (1 | block) or (1 + x | block), and for "
                "an effect on each run add (1 | run)"
            )
        if by_run and by_run[0][0] != _ONE:
            raise InputError(f"one response cannot show a slope by {by_run[0][1]}; write (1 | run)")
        run = str(by_run[0][1]) if by_run else None
        return cls(by_block[0][0], by_block[0][1].text, run) if by_block else cls(run=run)


def _is_each_run(group: Node, factors: Sequence[Factor], *, is_alone: bool) -> bool:
    """`run`; or the block crossed with that, or with a factor that differs in each of its positions."""
    named = {factor.name: factor for factor in factors}
    if group.kind == "name":
        return not is_alone and group.text in RUN_NAMES and group.text not in named
    if not group.is_operator(":") or any(each.kind != "name" for each in group.operands):
        return False
    inner = [named[each.text] for each in group.operands if each.text in named]
    if not inner:
        return any(each.text in RUN_NAMES for each in group.operands)
    positions = inner[0].positions
    return len(inner) == 1 and positions is not None and len(set(positions)) == len(positions)
