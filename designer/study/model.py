"""A formula's columns: their names, their values at given settings, and their derivatives."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from numpy.typing import NDArray

from designer.study.arithmetic import Expression
from designer.study.effects import RandomEffects, effects_of
from designer.study.factors import Factor
from designer.study.formula import INTERCEPT, MAX_TERMS, Formula, Term, read_formula
from designer.study.lookup import Lookup
from designer.study.spelling import Part, Spellings, name_of
from designer.study.syntax import backticked
from designer.study.undefined import controls_of, first_undefined, treated
from surrogates.errors import InputError
from surrogates.parameters import NATURAL_RESPONSE
from surrogates.protocol import Array

_CONTROL_ETA = -100.0


@dataclass(frozen=True, eq=False)
class Model:
    """Settings are (..., factors). The inputs are the settings, 1, the indicators and the arithmetic."""

    formula: Formula
    columns: tuple[tuple[Part, ...], ...]
    effects: RandomEffects
    indicators: NDArray[np.intp]  # (2, indicators): a factor's column, and a level's index
    arithmetic: tuple[Expression, ...]
    slots: NDArray[np.intp]  # (degree, p): the inputs that each column multiplies
    selectors: Array  # (degree, p, inputs): the same, as matrices
    levels: dict[str, tuple[str, ...]]  # of the categorical factors in the formula
    controls: dict[int, float]  # the factors whose 0 makes a run a control, each with a setting that does not
    parameters: tuple[str, ...]  # those that the response may have, by their names in a prior

    @classmethod
    def of(
        cls, text: str, factors: Sequence[Factor], parameters: Sequence[str] = (), has_controls: bool = False
    ) -> "Model":
        """With `has_controls`, a factor may be 0 under a logarithm."""
        formula = read_formula(text, factors)
        columns = tuple(_columns(formula, formula.fixed, factors))
        parts = dict.fromkeys(part for column in columns for part in column)
        numbers = {factor.name: k for k, factor in enumerate(factors)}
        indicators = {
            part: (numbers[part.variable], (factors[numbers[part.variable]].levels or ()).index(part.level))
            for part in parts
            if part.level is not None
        }
        arithmetic = {p: e for p in parts if isinstance(e := formula.variables[p.variable], Expression)}
        controls = controls_of(list(arithmetic.values()), factors) if has_controls else {}
        if undefined := first_undefined(
            [*arithmetic.values(), *filter(None, [formula.offset])], factors, controls
        ):
            raise InputError(
                f"{undefined.tree} is undefined or too large somewhere in the range of "
                f"{' and '.join(undefined.columns)}; narrow the range, or shift it as in log(dose + 1)"
                + ". For controls at dose 0, give [prior] natural_response"
                * bool(NATURAL_RESPONSE.name in parameters and controls_of([undefined], factors))
            )
        inputs = [*map(Part, numbers), None, *indicators, *arithmetic]
        slots = np.full((max(1, *map(len, columns)), len(columns)), inputs.index(None))
        for j, column in enumerate(columns):
            slots[: len(column), j] = [inputs.index(part) for part in column]
        random = effects_of(
            list(map(name_of, _columns(formula, formula.random, factors))), list(map(name_of, columns))
        )
        table = np.array(list(indicators.values()), np.intp).reshape(-1, 2).T
        levels = {f.name: f.levels for f in factors if f.levels and f.name in formula.variables}
        selectors = np.eye(len(inputs))[slots]
        return cls(
            formula,
            columns,
            random,
            table,
            tuple(arithmetic.values()),
            slots,
            selectors,
            levels,
            controls,
            tuple(parameters),
        )

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(map(name_of, self.columns))

    def matrix(self, x: Array) -> Array:
        """The model matrix F, as (..., p). A control's row is 0."""
        inputs = self._inputs(treated(x, self.controls))
        columns = inputs.take(self.slots[0], 0)
        for slot in self.slots[1:]:
            columns *= inputs.take(slot, 0)
        if self.controls:
            columns *= ~self.is_control(x).ravel()
        return np.ascontiguousarray(columns.T).reshape(*x.shape[:-1], len(columns))

    @property
    def has_offset(self) -> bool:
        return self.formula.offset is not None or bool(self.controls)

    def offset(self, x: Array) -> Array:
        """What η has beside F β, as (...). A control's leaves only the natural response."""
        stated = self.formula.offset
        offset = np.zeros(x.shape[:-1]) + (0.0 if stated is None else stated.value(treated(x, self.controls)))
        return np.where(self.is_control(x), _CONTROL_ETA, offset) if self.controls else offset

    def predictors(self, x: Array, beta: Array) -> Array:
        """η, as (...), for coefficients (..., p) that broadcast against the runs."""
        return np.vecdot(self.matrix(x), beta) + self.offset(x)

    def is_control(self, x: Array) -> NDArray[np.bool_]:
        return np.asarray((x[..., list(self.controls)] == 0).any(axis=-1))

    def pullback(self, x: Array, cotangent: Array, by_offset: Array | None = None) -> Array:
        """The gradient of Σ cotangent × matrix(x) + Σ by_offset × offset(x) in the settings."""
        gradient = self._pullback(settings := treated(x, self.controls), cotangent)
        if by_offset is not None and (stated := self.formula.offset) is not None:
            for name, k in stated.columns.items():
                gradient[..., k] += by_offset * stated.derivative(settings, name)
        return gradient * ~self.is_control(x)[..., None] if self.controls else gradient

    def _pullback(self, x: Array, cotangent: Array) -> Array:
        by_part = cotangent.reshape(-1, len(self.columns)).T
        if len(self.slots) > 1:
            inputs = self._inputs(x)
            for cofactor in self._cofactors:
                by_part = by_part * inputs.take(cofactor, 0)
        count = self.selectors.shape[-1]
        by_input = by_part.reshape(self.slots.size, -1).T @ self.selectors.reshape(-1, count)
        by_input = by_input.reshape(*x.shape[:-1], count)
        gradient = by_input[..., : x.shape[-1]]
        for i, expression in enumerate(self.arithmetic, -len(self.arithmetic)):
            for name, k in expression.columns.items():
                gradient[..., k] += by_input[..., i] * expression.derivative(x, name)
        return gradient

    @cached_property
    def spellings(self) -> Spellings:
        in_r = {name: self._in_r(name) for name in self.formula.variables}
        return Spellings(self.columns, in_r, self.levels)

    @cached_property
    def lookup(self) -> Lookup:
        factors_in = {
            name: list(variable.columns) if isinstance(variable, Expression) else [name]
            for name, variable in self.formula.variables.items()
        }
        return Lookup(self.names, self.columns, self.spellings, factors_in, self.levels)

    def column_named(self, name: str) -> int:
        """The index of a coefficient, by our name for it or another program's."""
        return self.lookup.column_named(name)

    def is_defined_on(self, factors: Sequence[Factor]) -> bool:
        """Whether every term is finite for factors with other ranges or levels."""
        return (
            first_undefined([*self.arithmetic, *filter(None, [self.formula.offset])], factors, self.controls)
            is None
        )

    def uses(self, column: int) -> bool:
        """Whether a factor enters the model."""
        return self.has_in_terms(column) or self.has_in_offset(column)

    def has_in_terms(self, column: int) -> bool:
        variables = [self.formula.variables[part.variable] for parts in self.columns for part in parts]
        return any(column in (v.columns.values() if isinstance(v, Expression) else [v]) for v in variables)

    def has_in_offset(self, column: int) -> bool:
        return self.formula.offset is not None and column in self.formula.offset.columns.values()

    def r_formula(self) -> str:
        """The right-hand side, for lme4."""
        return "{} + ({} | block)".format(*self.r_parts())

    def r_parts(self) -> tuple[str, str]:
        """The fixed terms with any offset, and those that have random effects."""

        def written(terms: list[Term]) -> list[str]:
            order = list(self.formula.variables)
            return [":".join(map(self._in_r, sorted(term, key=order.index))) or "1" for term in terms]

        fixed, random = (
            " + ".join(written(terms) if INTERCEPT in terms else ["0", *written(terms)])
            for terms in (self.formula.fixed, self.formula.random)
        )
        offset = "" if self.formula.offset is None else f" + offset({self.formula.offset.tree})"
        return fixed.removeprefix("1 + ") + offset, random

    def _in_r(self, name: str) -> str:
        variable = self.formula.variables[name]
        if not isinstance(variable, Expression):
            return backticked(name)
        return name if variable.tree.kind == "call" else f"I({name})"

    @cached_property
    def _cofactors(self) -> list[NDArray[np.intp]]:
        """For each of the `slots`, the others of its column, in turn."""
        return [np.roll(self.slots, shift, 0) for shift in range(1, len(self.slots))]

    def _inputs(self, x: Array) -> Array:
        """As (inputs, runs): NumPy is slow along a short last axis."""
        k, runs = x.shape[-1], x.reshape(-1, x.shape[-1])
        inputs = np.empty((self.selectors.shape[-1], len(runs)))
        inputs[:k], inputs[k] = runs.T, 1
        if self.indicators.size:
            factor, level = self.indicators
            inputs[k + 1 : k + 1 + len(factor)] = inputs.take(factor, 0) == level[:, None]
        for i, expression in enumerate(self.arithmetic, -len(self.arithmetic)):
            inputs[i] = expression.value(inputs[:k].T)
        return inputs


def _columns(formula: Formula, terms: list[Term], factors: Sequence[Factor]) -> Iterator[tuple[Part, ...]]:
    """As in R, a categorical factor drops its first level if an earlier term holds the rest of its own."""
    count, lacks_mean = 0, INTERCEPT not in terms
    for position, term in enumerate(terms):
        choices = []
        for name, variable in formula.variables.items():
            levels = None if isinstance(variable, Expression) else factors[variable].levels
            if name in term and levels is None:
                choices.append([Part(name)])
            elif name in term and levels is not None:
                has_margin = any(term - {name} <= earlier for earlier in (INTERCEPT, *terms[:position]))
                choices.append([Part(name, level) for level in levels[has_margin and not lacks_mean :]])
                lacks_mean = False
        count += math.prod(map(len, choices))
        if count > MAX_TERMS:
            raise InputError(f"there are more than {MAX_TERMS} coefficients; use fewer terms or levels")
        yield from (column[::-1] for column in product(*choices[::-1]))
