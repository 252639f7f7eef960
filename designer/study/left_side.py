"""What the left of a formula's `~` says of the response. It is used, refused, or said to be unused."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from designer.study.factors import Factor
from designer.study.messages import quoted
from designer.study.schema import MAX_TRIALS
from designer.study.syntax import Node
from surrogates.errors import InputError
from surrogates.response import Response

EXPOSURE_REMEDY = "add it to the formula as an offset, as in + offset(log(days))"


class LeftSide(NamedTuple):
    """`cbind(y, n - y)`, `y / n` and `y | trials(n)` all have the events y in n trials."""

    events: Node | None = None
    trials: Node | None = None
    exposure: Node | None = None  # of brms's `y | rate(days)`
    is_reversed: bool = False  # as in `cbind(n - y, y)`, where y counts the trials without the event

    @classmethod
    def of(cls, left: Node | None) -> "LeftSide":
        if left is None:
            return cls()
        if left.is_operator("|", "||"):
            return cls(left.operands[0], *_additions(left.operands[1]))
        if left.is_operator("/"):
            return cls(left.operands[0], left.operands[1])
        if (left.kind, left.text) != ("call", "cbind"):
            return cls(left)
        if len(left.operands) != 2:
            raise InputError(f"{quoted(str(left))} is not cbind(events, non-events); a run has one response")
        for one, other in (left.operands, left.operands[::-1]):
            if other.is_operator("-") and other.operands[1] == one:
                return cls(one, other.operands[0], is_reversed=one is left.operands[1])
        return cls(left.operands[0], Node("operator", "+", left.operands))

    @property
    def trial_columns(self) -> list[str]:
        """The columns of a run sheet whose sum is a run's trials."""
        parts = [] if self.trials is None else list(_addends(self.trials))
        return [part.text for part in parts] if all(part.kind == "name" for part in parts) else []

    def applied_to(
        self, response: Response, factors: Sequence[Factor], has_trials: bool, warn: Callable[[str], None]
    ) -> Response:
        """The response, with any number of trials stated here. `has_trials` is whether [model] gives one."""
        if self.events is not None and self.events.kind != "name":
            warn(
                f"[model] formula: {quoted(str(self.events))} on the left is not used; the response is "
                f"taken as it is: {response.in_full}"
            )
        if self.exposure is not None and (response.parameters or not response.link_function.is_exponential):
            raise InputError(
                f"rate({self.exposure}) is read for a Poisson response alone, since for others it changes "
                f"more than the mean; if that is all it should do, {EXPOSURE_REMEDY}"
            )
        if self.trials is None:
            return response
        stated = f"the left side gives each run {quoted(str(self.trials))} trials"
        if not response.is_bounded:
            raise InputError(
                f"{stated}, but a {response} response has none; change the family, or name the count alone "
                f"on the left. If that is an exposure, {EXPOSURE_REMEDY}"
            )
        if self.trials.kind == "number":
            trials = float(self.trials.text)
            if trials % 1 or not 1 <= trials <= MAX_TRIALS:
                raise InputError(f"{stated}; give a whole number from 1 to {MAX_TRIALS:,}")
            if has_trials and trials != response.trials:
                raise InputError(f"{stated}, and [model] trials is {response.trials}; make the two agree")
            return response.changed(trials=int(trials))
        names = {node.text for node in self.trials.walk() if node.kind == "name"}
        if named := [factor for factor in factors if factor.name in names]:
            raise InputError(
                f"{stated}, but trials cannot be a factor, as {named[0].name} is; give them as [model] "
                "trials, one number or one for each position, and name the response alone on the left"
            )
        return response


def _additions(additions: Node) -> tuple[Node | None, Node | None]:
    """The trials and the exposure, from what brms takes after a bar. Its others change the model."""
    found: dict[str, Node | None] = dict.fromkeys(("trials", "rate"))
    for addition in _addends(additions):
        name = addition.text.removeprefix("resp_")
        if (addition.kind, len(addition.operands)) != ("call", 1) or name not in found:
            raise InputError(
                f"{quoted(str(addition))} is not supported; take it out: the figures are then for a response "
                "without it"
            )
        found[name] = addition.operands[0]
    return found["trials"], found["rate"]


def _addends(node: Node) -> Iterator[Node]:
    if node.is_operator("+"):
        for operand in node.operands:
            yield from _addends(operand)
    else:
        yield node
