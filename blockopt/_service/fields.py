"""Which key of a request a refusal is about, so that a form can show it beside that field."""

import re
from collections.abc import Mapping
from typing import Any

from blockopt._service.schemas import Problem
from designer.study.messages import quoted
from surrogates.errors import InputError

_SECTION = re.compile(r"\[(\w+)(?:\.(\w+))?\]")
_WORD = re.compile(r"\w+(?= is missing)")
_ENDS_A_NAME = re.compile(r"[:,]| is | = |$")


class FieldError(InputError):
    """A refusal, with the field that it is about."""

    def __init__(self, message: str, document: Mapping[str, Any]) -> None:
        super().__init__(message)
        self.problem = located(message, document)


def located(message: str, document: Mapping[str, Any]) -> Problem:
    """Follow the place that starts a message, such as "[prior] guesses: entry 2", into the document."""
    field: list[str | int] = []
    rest, holder = message, document
    if section := _SECTION.match(message):
        field, rest = [name for name in section.groups() if name], message[section.end() :].lstrip(":, ")
        for name in field:
            holder = holder.get(str(name), {}) if isinstance(holder, dict) else {}
    while step := _step(rest, holder):
        key, length, holder = step
        field, rest = [*field, key], rest[length:].lstrip(":, ")
    if not field:
        return Problem(detail=message)
    reason = f"it {rest}" if rest.startswith("is ") else rest
    return Problem(detail=message, field=field, reason=message if rest.startswith("= ") else reason)


def _step(text: str, holder: Any) -> tuple[str | int, int, Any] | None:
    """The key or index that the text starts with, the length of its name there, and what it holds."""
    names: dict[str, str | int] = {}
    if isinstance(holder, list):
        names = {quoted(each): k for k, each in enumerate(holder) if isinstance(each, str)}
        names |= {f"entry {k + 1}": k for k in range(len(holder))}
    elif isinstance(holder, dict):
        names = {key: key for key in holder if key}
    for name in sorted(names, key=len, reverse=True):  # the term x1:x2 before x1
        if text.startswith(name) and _ENDS_A_NAME.match(text, len(name)):
            return names[name], len(name), holder[names[name]]
    if isinstance(holder, dict) and (missing := _WORD.match(text)):
        return missing[0], missing.end(), None
    return None
