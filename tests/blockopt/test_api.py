"""A public name can never be taken back, so each must be in the manual."""

import dataclasses
import inspect
import re
from pathlib import Path

import pytest

import blockopt

PAGE = (Path(__file__).parents[2] / "docs" / "python.md").read_text(encoding="utf-8")


def spelt(name, function):
    """As the manual writes a call."""
    parameters = (each for each in inspect.signature(function).parameters.values() if each.name != "self")
    return f"{name}({', '.join(each.name + '=' * (each.default is not each.empty) for each in parameters)})"


@pytest.mark.parametrize("name", blockopt.__all__)
def test_the_manual_has_every_argument_attribute_and_method(name):
    value = getattr(blockopt, name)
    row = re.search(rf"^\| `{name}[(`].*", PAGE, re.MULTILINE)[0]
    if inspect.isfunction(value):
        expected = {spelt(name, value)}
    else:
        fields = [each.name for each in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
        members = dict.fromkeys(fields)
        for base in reversed(value.__mro__):
            members |= vars(base) if base.__module__ != "builtins" else {}
        expected = {
            spelt(key, member) if inspect.isfunction(member) else key
            for key, member in members.items()
            if not key.startswith("_")
        }
    assert expected - set(re.findall(r"`(.*?)`", row)) == set()
