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


def public_callables():
    """Each public function, method and hand-made constructor, with the docstring that a reader is shown."""
    for name in blockopt.__all__:
        value = getattr(blockopt, name)
        if inspect.isfunction(value):
            yield pytest.param(value, value.__doc__, id=name)
            continue
        for key, method in inspect.getmembers(value, inspect.isfunction):
            if not key.startswith("_"):
                yield pytest.param(method, method.__doc__, id=f"{name}.{key}")
    yield pytest.param(blockopt.Store.__init__, blockopt.Store.__doc__, id="Store")  # the one that users make


@pytest.mark.parametrize(("function", "docstring"), list(public_callables()))
def test_the_docstring_describes_each_argument(function, docstring):
    section = re.search(r"^Args:\n((?: .*\n?)+)", inspect.cleandoc(docstring or ""), re.MULTILINE)
    described = re.findall(r"^    (\w+): \S", section[1], re.MULTILINE) if section else []
    assert sorted(described) == sorted(inspect.signature(function).parameters.keys() - {"self"})
