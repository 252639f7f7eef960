"""The things that an experimenter sets."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal

import numpy as np

from designer.study.messages import quoted, suggestion
from designer.study.schema import FactorSchema
from surrogates.errors import InputError
from surrogates.protocol import Array

LOGICAL_LEVELS = ("FALSE", "TRUE")  # as R spells and orders them
_RESERVED = ("block", "run", "response", "intercept", "sigma2")
_LONGEST_NAME = 100
_MOST_STEPS = 20_000
_NARROWEST_RANGE, _WIDEST_SCALE = 1e-9, 1e30


@dataclass(frozen=True, eq=False)
class Factor:
    """A setting is a number in the factor's own units, or the index of a categorical level."""

    name: str
    low: float
    high: float
    values: Array | None = None  # the settings allowed, unless the factor is continuous
    levels: tuple[str, ...] | None = None  # if it is categorical
    per_block: bool = False
    is_logical: bool = False  # whether its levels were given as true and false
    positions: Array | None = None  # its setting in each run of every block, if that is fixed
    is_recorded: bool = False  # whether it is no factor of the study's, but a run's trials or exposure
    is_monotone: bool = False  # whether it may never fall along a block
    min_gap: float = 0.0  # between any two runs of a block

    @classmethod
    def of(cls, name: str, given: FactorSchema) -> "Factor":
        factor = cls._with_settings(name, given)
        if given.step is not None:
            if given.range is None:
                raise InputError("step goes with range; for a list of settings, give levels alone")
            values = _steps(factor.low, factor.high, given.step)
            factor = replace(factor, high=float(values[-1]), values=values)
        if (given.monotone or given.min_gap) and (factor.per_block or factor.positions is not None):
            raise InputError(
                "monotone and min_gap are for a factor that is chosen run by run; leave them out, or else "
                "per_block and by_position"
            )
        if given.min_gap and factor.levels is not None:
            raise InputError("categories have no gaps; leave out min_gap, and see [design] repeats")
        return replace(factor, is_monotone=given.monotone, min_gap=given.min_gap or 0.0)

    @classmethod
    def _with_settings(cls, name: str, given: FactorSchema) -> "Factor":
        require_free_name(name)
        if [given.range, given.levels, given.by_position].count(None) != 2:
            raise InputError("give either range = [low, high] or levels = [...], or else by_position = [...]")
        if given.by_position is not None:
            return cls._by_position(name, given.by_position, given.per_block)
        if given.range is not None:
            return cls(name, *_checked_range(*given.range), per_block=given.per_block)
        levels = given.levels or []
        if any(isinstance(level, bool) for level in levels):
            if sorted(map(repr, levels)) != ["False", "True"]:
                raise InputError("true and false go only with each other; give levels = [false, true]")
            return cls(name, 0.0, 1.0, np.arange(2.0), LOGICAL_LEVELS, given.per_block, is_logical=True)
        if len(set(levels)) < len(levels):
            twice = next(level for level in levels if levels.count(level) > 1)
            raise InputError(f"the level {quoted(twice)} is given twice; give each once")
        words = tuple(level for level in levels if isinstance(level, str))
        if not words:
            values = np.array(levels, dtype=float)
            return cls(name, *_checked_range(values.min(), values.max()), values, None, given.per_block)
        if len(words) < len(levels):
            raise InputError("the levels mix text and numbers; to make them categories, put each in quotes")
        for word in words:
            _check_text(word, "the level")
        return cls(name, 0.0, len(words) - 1.0, np.arange(len(words), dtype=float), words, given.per_block)

    @classmethod
    def recorded(cls, name: str, positions: Sequence[float]) -> "Factor":
        """A number that each run has, but that no search may choose."""
        values = np.unique(np.array(positions, float))
        return cls(
            name, values[0], values[-1], values, positions=np.array(positions, float), is_recorded=True
        )

    @classmethod
    def _by_position(cls, name: str, given: list[float | str | bool], per_block: bool) -> "Factor":
        if per_block:
            raise InputError("by_position sets it run by run, so it cannot be per_block; leave one out")
        levels = [level for _, level in dict.fromkeys((type(level) is bool, level) for level in given)]
        if len(levels) == 1 and isinstance(levels[0], float | int) and not isinstance(levels[0], bool):
            return replace(cls.recorded(name, len(given) * [levels[0]]), is_recorded=False)
        if len(levels) == 1:
            raise InputError("every position has the same level; give two or more, or leave the factor out")
        factor = cls.of(name, FactorSchema.model_construct(levels=levels))
        is_named = factor.levels is not None and not factor.is_logical
        return replace(
            factor, positions=np.array(list(map(levels.index, given)) if is_named else given, float)
        )

    def fixed_at(self, setting: float) -> "Factor":
        return replace(self, low=setting, high=setting, values=np.array([setting]), positions=None)

    def label(self, setting: float) -> str | float:
        """A setting as the study gave it."""
        if self.is_logical:
            return bool(setting)
        if self.is_recorded and float(setting).is_integer():
            return int(setting)
        return float(setting) if self.levels is None else self.levels[int(setting)]

    def setting(self, given: float | str | bool, *, is_bounded: bool = True) -> float:
        """The inverse of `label`. If `is_bounded`, a number must be one that the factor can take."""
        if self.levels is not None:
            labels = list(map(self.label, range(len(self.levels))))
            if isinstance(given, bool) == self.is_logical and given in labels:
                return float(labels.index(given))
            remedy = (
                "write true or false, without quotes"
                if self.is_logical
                else suggestion(str(given), self.levels)
            )
            raise InputError(f"{quoted(given)} is not a level of {self.name}; {remedy}")
        if isinstance(given, str | bool):
            raise InputError(f"{self.name} is {quoted(given)}; give a number, without quotes")
        if not is_bounded:
            return float(given)
        nearest = (
            min(max(given, self.low), self.high)
            if self.values is None
            else self.values[np.abs(self.values - given).argmin()]
        )
        if abs(nearest - given) > _NARROWEST_RANGE * abs(given):
            raise InputError(
                f"{self.name} is {given:.10g}, which [factors] does not allow; the nearest setting is "
                f"{nearest:.10g}"
            )
        return float(nearest)

    def ticks(self, count: int) -> Array:
        """Every level, or `count` settings across the range."""
        return np.linspace(self.low, self.high, count) if self.values is None else self.values


def require_free_name(name: str) -> None:
    _check_text(name, "the name")
    if name.casefold() in _RESERVED or name == "." or "`" in name:
        raise InputError("this name has another use in run sheets, priors or formulas; choose another")


def column_of(name: str, factors: Sequence[Factor]) -> int:
    names = [factor.name for factor in factors]
    if name not in names:
        raise InputError(f"{quoted(name)} is not in [factors]; {suggestion(name, names)}")
    return names.index(name)


def _check_text(text: str, what: str) -> None:
    if not 0 < len(text) <= _LONGEST_NAME or text != text.strip() or not text.isprintable():
        raise InputError(
            f"{what} {quoted(text)} would not survive a run sheet; "
            f"use 1 to {_LONGEST_NAME} printable characters, with no space at either end"
        )


def _steps(low: float, high: float, step: float) -> Array:
    """From `low` on. Decimal arithmetic keeps 0.1 + 2 × 0.1 at 0.3."""
    start, stride = Decimal(repr(low)), Decimal(repr(step))
    count = (Decimal(repr(high)) - start) / stride * Decimal(1 + _NARROWEST_RANGE)
    if not 1 <= count <= _MOST_STEPS + 1:
        raise InputError(
            f"step is {step:g}, and the range is {high - low:g} wide; give a step that fits into it 1 to "
            f"{_MOST_STEPS:,} times"
        )
    return np.array([float(start + k * stride) for k in range(int(count) + 1)])


def _checked_range(low: float, high: float) -> tuple[float, float]:
    size = max(abs(low), abs(high))
    if not low < high:
        raise InputError(f"the range is [{low:g}, {high:g}]; give the lower end first, and then a higher one")
    if high - low < _NARROWEST_RANGE * size or not 1 / _WIDEST_SCALE < size < _WIDEST_SCALE:
        raise InputError(
            f"the range [{low}, {high}] is too extreme to compute with; shift or change its units"
        )
    return float(low), float(high)


def run_of(
    given: Mapping[str, float | str | bool], factors: Sequence[Factor], *, is_bounded: bool = True
) -> Array:
    """The settings of a run that a study names, with NaN for any factor that it leaves out."""
    run = np.full(len(factors), np.nan)
    for name, value in given.items():
        k = column_of(name, factors)
        run[k] = factors[k].setting(value, is_bounded=is_bounded)
    return run
