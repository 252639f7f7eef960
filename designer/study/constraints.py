"""What a run may not be. Each rule gives an excess, in shares of the ranges, that is at most 0 if allowed."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from designer.study.factors import Factor, column_of
from designer.study.messages import quoted, suggestion
from designer.study.syntax import COMPARISONS, Node, parse
from surrogates.errors import InputError
from surrogates.protocol import Array

_STRICT_MARGIN = 1e-6  # by which < is kept, as a share of the ranges
_FINE, _MOST_MAGNIFICATION = 1e-5, 1e4  # more would magnify rounding errors past the slack


def linear_rows(text: str, factors: Sequence[Factor]) -> Iterator[Array]:
    """For a constraint such as `0 <= x1 + x2 <= 1`, the rows a for which a · (x, 1) ≤ 0."""
    tree, symbols, sides = parse(text), [], []
    while tree.is_operator(*COMPARISONS):
        symbols.append(tree.text)
        sides.append(tree.operands[1])
        tree = tree.operands[0]
    if not symbols:
        raise InputError("there is no comparison; write it as in x1 + x2 <= 1")
    with np.errstate(all="ignore"):
        forms = [_linear(side, factors) for side in (*sides, tree)]
        rows = [
            (left - right) * (-1 if ">" in s else 1)
            for s, (right, left) in zip(symbols, pairwise(forms), strict=True)
        ]
        spans = [np.linalg.norm(row[:-1] * [factor.high - factor.low for factor in factors]) for row in rows]
    for symbol, row, span in zip(symbols, rows, spans, strict=True):
        if not abs(row[-1]) / 1e30 < span < np.inf:
            raise InputError("it limits no factor, or is not finite; correct it, or leave it out")
        row = _magnified(row / span, factors)
        row[-1] += _STRICT_MARGIN * (symbol in ("<", ">"))
        yield from (row, -row) if symbol == "==" else (row,)


def _magnified(row: Array, factors: Sequence[Factor]) -> Array:
    """A rule on picomoles, in a range that reaches millimoles, would be lost in the slack."""
    size = abs(row[-1]) or min(abs(a) * _finest(f) for a, f in zip(row, factors, strict=False) if a)
    return row * np.clip(_FINE / size, 1, _MOST_MAGNIFICATION)


def _finest(factor: Factor) -> float:
    if factor.values is not None:
        return float(np.diff(np.sort(factor.values)).min(initial=np.inf))
    return min(factor.high - factor.low, factor.low if factor.low > 0 else np.inf)


def _linear(node: Node, factors: Sequence[Factor]) -> Array:
    """The coefficients of the factors, and then the constant."""
    form = np.zeros(len(factors) + 1)
    if node.kind == "number":
        form[-1] = float(node.text)
        return form
    if node.kind == "name":
        k = column_of(node.text, factors)
        if factors[k].levels is not None:
            raise InputError(f'{node.text} is categorical; use disallow, as in [{{ {node.text} = "…", … }}]')
        form[k] = 1
        return form
    if node.kind != "call" and node.text in ("+", "-", "*", "/"):
        *first, right = map(_linear, node.operands, 2 * [factors])
        left = first[0] if first else form
        if node.text in ("+", "-"):
            return left + right if node.text == "+" else left - right
        if not right[:-1].any():
            return left * right[-1] if node.text == "*" else left / right[-1]
        if node.text == "*" and not left[:-1].any():
            return left[-1] * right
    raise InputError(f"{quoted(str(node))} is not linear; use sums of factors times numbers")


@dataclass(frozen=True, eq=False)
class Exclusion:
    """Runs that have one of the `levels` of each factor there, and lie inside each of the `intervals`."""

    levels: dict[int, Array]
    ends: dict[int, tuple[float, float]]
    intervals: Array  # rows a for which a · (x, 1) > 0 inside

    @classmethod
    def of(
        cls, given: Mapping[str, float | str | Sequence[float | str]], factors: Sequence[Factor]
    ) -> "Exclusion":
        levels, ends, intervals = {}, {}, [np.eye(len(factors) + 1)[-1]]
        for name, value in given.items():
            k = column_of(name, factors)
            values = [value] if isinstance(value, str | float | int) else list(value)
            if factors[k].values is None:
                ends[k] = _interval(factors[k], values)
                intervals.extend(_interval_rows(k, ends[k], factors))
            elif not values:
                raise InputError(f"{name} is [], so nothing is ruled out; list its levels, or leave it out")
            else:
                levels[k] = np.array([_setting(factors[k], level) for level in values])
        return cls(levels, ends, np.array(intervals))

    def touches(self, other: "Exclusion") -> bool:
        """Whether the two share a side, which as the end of both intervals would stay allowed."""
        shared = self.levels.keys() & other.levels.keys()
        if not all(np.isin(self.levels[k], other.levels[k]).any() for k in shared):
            return False
        overlaps = [
            min(high, other.ends[k][1]) - max(low, other.ends[k][0])
            for k, (low, high) in self.ends.items()
            if k in other.ends
        ]
        return overlaps.count(0) == 1 and min(overlaps) == 0

    def excess(self, x: Array) -> Array:
        """The way out through the nearest side."""
        return np.where(self._has_levels(x), self._depths(x).min(axis=-1), -1.0)

    def gradient(self, x: Array) -> Array:
        return self.intervals[self._depths(x).argmin(axis=-1), :-1] * self._has_levels(x)[..., None]

    def narrow(self, box: Array, x: Array, rng: np.random.Generator) -> None:
        """Cut the limits (2, runs, factors) of runs `x` to a random side of this, unless they are clear."""
        (low, high), sides = box, self.intervals[1:]
        if not len(sides):
            return
        factor = np.abs(sides[:, :-1]).argmax(axis=1)
        slope = sides[np.arange(len(sides)), factor]
        ends, is_below = -sides[:, -1] / slope, slope > 0
        has_room = np.where(is_below, low[:, factor] <= ends, high[:, factor] >= ends)
        is_clear = np.where(is_below, high[:, factor] <= ends, low[:, factor] >= ends).any(axis=1)
        runs = np.flatnonzero(self._has_levels(x) & ~is_clear & has_room.any(axis=1))
        side = (has_room[runs] + rng.random((len(runs), len(sides)))).argmax(axis=1)
        box[is_below[side].astype(int), runs, factor[side]] = ends[side]

    def _depths(self, x: Array) -> Array:
        return x @ self.intervals[:, :-1].T + self.intervals[:, -1]

    def _has_levels(self, x: Array) -> Array:
        matches = [(x[..., k, None] == values).any(axis=-1) for k, values in self.levels.items()]
        return np.all([np.ones(x.shape[:-1], bool), *matches], axis=0)


def _interval(factor: Factor, ends: list[float | str]) -> tuple[float, float]:
    numbers = [end for end in ends if not isinstance(end, str | bool)]
    if not len(ends) == len(numbers) == 2 or not max(numbers[0], factor.low) < min(numbers[1], factor.high):
        raise InputError(
            f"{factor.name} is {quoted(ends)}; give an interval [low, high] that meets its range, "
            f"{factor.low:g} to {factor.high:g}"
        )
    return numbers[0], numbers[1]


def _interval_rows(k: int, ends: tuple[float, float], factors: Sequence[Factor]) -> Iterator[Array]:
    factor = factors[k]
    for sign, end, limit in zip((1, -1), ends, (factor.low, factor.high), strict=True):
        if sign * end > sign * limit:  # else there is no way out on this side
            row = np.zeros(len(factors) + 1)
            row[k], row[-1] = sign, -sign * end
            yield _magnified(row / (factor.high - factor.low), factors)


def _setting(factor: Factor, level: float | str) -> float:
    settings = {factor.label(setting): setting for setting in factor.ticks(0)}
    if level not in settings:
        remedy = suggestion(str(level), map(str, settings))
        if factor.is_logical:
            remedy = "write true or false, without quotes"
        raise InputError(f"{quoted(level)} is not a level of {factor.name}; {remedy}")
    return settings[level]
