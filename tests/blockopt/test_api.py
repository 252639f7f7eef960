"""Every public name must be described. The API reference is made of docstrings."""

import dataclasses
import inspect
import re
from pathlib import Path

import pytest

import blockopt
from designer.assess.power.targets import TargetPrecision
from designer.assess.precision import FactorPrecision, Precision, TermPrecision
from designer.assess.simulation import summary

PAGE = (Path(__file__).parents[2] / "docs" / "python.md").read_text(encoding="utf-8")
CLASSES = [each for name in blockopt.__all__ if isinstance(each := getattr(blockopt, name), type)]


def described_in(docstring, heading):
    """The names in a section of a docstring."""
    section = re.search(rf"^{heading}:\n((?: .*\n?)+)", inspect.cleandoc(docstring or ""), re.MULTILINE)
    return sorted(re.findall(r"^    (\w+): \S", section[1], re.MULTILINE) if section else [])


def fields_of(kind):
    return sorted(each.name for each in dataclasses.fields(kind) if not each.name.startswith("_"))


@pytest.mark.parametrize("kind", CLASSES)
def test_the_docstrings_describe_every_attribute(kind):
    assert kind.__doc__
    if dataclasses.is_dataclass(kind):
        assert described_in(kind.__doc__, "Attributes") == fields_of(kind)
    properties = inspect.getmembers(kind, lambda member: isinstance(member, property))
    assert [name for name, each in properties if not each.__doc__ and f"`{name}`" not in kind.__doc__] == []


@pytest.mark.parametrize(
    ("part", "kind"),
    {
        "precision": Precision,
        "precision.terms[name]": TermPrecision,
        "precision.factors[name]": FactorPrecision,
        "targets[name]": TargetPrecision,
        "simulation": summary.Simulation,
        "simulation.terms[name]": summary.TermSimulation,
        "simulation.factors[name]": summary.FactorSimulation,
    }.items(),
)
def test_the_manual_has_the_parts_of_a_result(part, kind):
    row = re.search(rf"^\| `{re.escape(part)}` \|(.*)", PAGE, re.MULTILINE)[1]
    assert sorted(re.findall(r"`(.*?)`", row)) == fields_of(kind)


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
    assert docstring
    assert described_in(docstring, "Args") == sorted(inspect.signature(function).parameters.keys() - {"self"})
