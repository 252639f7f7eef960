"""Arithmetic on numeric factors, such as `log(dose)` or `(oven - 185) / 35`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from designer.study.factors import Factor, column_of
from designer.study.messages import quoted
from designer.study.syntax import Node
from surrogates.errors import InputError
from surrogates.protocol import Array

_FUNCTIONS = {"log": np.log, "log2": np.log2, "log10": np.log10, "log1p": np.log1p, "exp": np.exp}
_FUNCTIONS |= {"sqrt": np.sqrt, "sin": np.sin, "cos": np.cos}
_SIGNS = {"+": np.positive, "-": np.negative}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_OPERATIONS: dict[str, dict[str, Any]] = {"call": _FUNCTIONS, "sign": _SIGNS, "operator": _OPERATORS}
_REMEDIES = {
    "poly": (
        "write the powers out, as in x + x^2, and take the prior from a fit of x + I(x^2): unless "
        "raw = TRUE, poly()'s coefficients are on another basis, which depends on the pilot's settings"
    ),
    "scale": (
        "write out the mean and standard deviation of the data that the prior was fitted to, as in "
        "I((x - 5) / 2); with any others, or none, the coefficients mean something else"
    ),
    "offset": "add an offset to the formula by itself, as in x + offset(log(days))",
    "factor": "put the factor's levels in quotes",
    "as.factor": "put the factor's levels in quotes",
}
_COMPLEX_STEP, _STEP_AT_A_ROOT = 1e-40, 1e-4  # the second is a share of the range
_LARGEST = 1e60  # so that products of a few such variables stay finite


@dataclass(frozen=True, eq=False)
class Expression:
    """One variable of a formula that is computed from factors. Settings are (..., factors)."""

    tree: Node
    columns: dict[str, int]  # of the factors that it uses
    ranges: dict[str, tuple[float, float]]  # of those under a root, whose slope may be infinite at an end

    @classmethod
    def of(cls, tree: Node, factors: Sequence[Factor]) -> "Expression":
        tree, columns = _without_identity(tree), {}
        for node in tree.walk():
            if node.kind == "name":
                k = columns[node.text] = column_of(node.text, factors)
                if factors[k].levels is not None:
                    raise InputError(f"{node.text} is categorical, so {quoted(str(tree))} has no meaning")
            elif node.operands and node.text not in _OPERATIONS[node.kind]:
                remedy = _REMEDIES.get(node.text, f"use + - * / ^ and {', '.join(_FUNCTIONS)}")
                raise InputError(f"{quoted(node.text)} cannot be used in {quoted(str(tree))}; {remedy}")
            elif node.kind == "call" and len(node.operands) > 1:
                raise InputError(f"{node.text} takes one argument, and {quoted(str(node))} gives it more")
        rooted = {part.text for node in tree.walk() if _is_root(node) for part in node.operands[0].walk()}
        return cls(tree, columns, {f.name: (f.low, f.high) for f in factors if f.name in rooted})

    def value(self, x: Array) -> Array:
        return _evaluate(self.tree, self._settings(x))

    def derivative(self, x: Array, name: str) -> Array:
        """By the complex step, which is exact to rounding. A long one keeps sqrt's slope finite at 0."""
        settings = self._settings(x)
        step: Array | float = _COMPLEX_STEP
        if name in self.ranges:
            low, high = self.ranges[name]
            is_inside = (low < settings[name]) & (settings[name] < high)
            step = np.where(is_inside, step, _STEP_AT_A_ROOT * (high - low))
        settings[name] = settings[name] + 1j * step
        return _evaluate(self.tree, settings).imag / step

    def is_finite(self, x: Array) -> bool:
        """At the settings `x` and between them: a divisor that changes sign passes through 0."""
        with np.errstate(all="ignore"):
            for node in self.tree.walk():
                values = [_evaluate(part, self._settings(x)) for part in (node, *node.operands)]
                divisor = values[2] if node.is_operator("/") else 1
                if node.is_operator("^") and np.min(values[2]) < 0:
                    divisor = values[1]
                if not np.all(np.abs(values[0]) < _LARGEST) or np.min(divisor) < 0 < np.max(divisor):
                    return False
        return True

    def _settings(self, x: Array) -> dict[str, Any]:
        return {name: x[..., k] for name, k in self.columns.items()}


def _is_root(node: Node) -> bool:
    if node.is_operator("^"):
        return not node.operands[1].text.isdigit()
    return (node.kind, node.text) == ("call", "sqrt")


def _without_identity(node: Node) -> Node:
    if node.is_call("I"):
        return _without_identity(node.operands[0])
    return node._replace(operands=tuple(map(_without_identity, node.operands)))


def _evaluate(node: Node, settings: dict[str, Any]) -> Any:
    if not node.operands:
        return settings[node.text] if node.kind == "name" else float(node.text)
    return _OPERATIONS[node.kind][node.text](*(_evaluate(operand, settings) for operand in node.operands))
