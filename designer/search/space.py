"""The blocks that a search may use: their coordinates, their constraints, and how alike two are."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from designer.search.active_set import Rows
from designer.search.lbfgs import Indices
from designer.study import Region
from designer.study.region import SLACK
from surrogates.protocol import Array

SEPARATION = 0.05  # without repeats, two runs differ in a level, or by this share of a range
_LOGARITHMIC_RATIO = 30.0


class Support(NamedTuple):
    """A weighted design: blocks (b, m, factors), and weights (b,) that sum to 1."""

    x: Array
    weights: Array


@dataclass(frozen=True)
class Space:
    """Blocks have shape (..., m, factors). Each factor also has a unit scale, from 0 to 1.

    A positive range that spans orders of magnitude, as doses do, is logarithmic on that scale. The
    continuous settings of a block, on that scale and with per-block factors counted once, are its
    variables.
    """

    region: Region
    block_size: int
    allows_repeats: bool = True
    is_ordered: bool = False  # whether the order of a block's runs changes its information

    def columns(self, *, continuous: bool, per_block: bool) -> Indices:
        return np.flatnonzero(
            [(f.values is None, f.per_block) == (continuous, per_block) for f in self.region.factors]
        )

    def to_unit(self, x: Array) -> Array:
        low, high, is_logarithmic = self._scale
        unit = (x - low) / np.where(high > low, high - low, 1)
        for k in is_logarithmic:
            unit[..., k] = np.log(x[..., k] / low[k]) / np.log(high[k] / low[k])
        return unit

    def from_unit(self, unit: Array) -> Array:
        low, high, is_logarithmic = self._scale
        x = low * (1 - unit) + high * unit
        for k in is_logarithmic:
            x[..., k] = np.where(unit[..., k] < 1, low[k] * (high[k] / low[k]) ** unit[..., k], high[k])
        return np.minimum(np.maximum(x, low), high)

    def stretch(self, x: Array) -> Array:
        """The derivative of each setting in its unit scale."""
        low, high, is_logarithmic = self._scale
        if len(is_logarithmic) == 0:
            return high - low
        return np.where(self._rates > 0, x * self._rates, high - low)

    def variables(self, x: Array) -> Array:
        return self._pack(self.to_unit(x), np.max)

    def with_variables(self, x: Array, variables: Array) -> Array:
        by_run, by_block = self._continuous
        if len(by_run) == x.shape[-1]:
            return self.from_unit(variables.reshape(x.shape))
        unit, cut = np.zeros(x.shape), self.block_size * len(by_run)
        unit[..., by_run] = variables[..., :cut].reshape(*x.shape[:-1], len(by_run))
        unit[..., by_block] = variables[..., None, cut:]
        return np.where(self.is_continuous, self.from_unit(unit), x)

    def sum_by_variable(self, by_setting: Array) -> Array:
        return self._pack(by_setting, np.sum)

    @property
    def is_constrained(self) -> bool:
        return self.region.is_constrained or not self.allows_repeats

    def excess(self, x: Array) -> Array:
        """By how much a block breaks each constraint, as (..., constraints); at most 0 where it does not."""
        by_run = self.region.excess(x)
        by_run = by_run.reshape(*x.shape[:-2], self.block_size * by_run.shape[-1])
        if self.allows_repeats:
            return by_run
        return np.concatenate([by_run, SEPARATION - np.abs(self._differences(x)).max(axis=-1)], axis=-1)

    def rows(self, x: Array) -> Rows:
        """The constraints on allowed blocks, in their variables and in the order of `excess`.

        A rule that can be kept in several ways, as by either side of a disallowed interval, is held to
        the way that `x` keeps it best.
        """
        columns = np.flatnonzero(self.is_continuous)
        slope = (self.region.excess_gradient(x) * self.stretch(x)[..., None, :])[..., columns]
        by_run = np.broadcast_arrays(self._variable_numbers[:, None, columns], slope, self._rates[columns])
        parts = [
            part.reshape(*x.shape[:-2], self.block_size * slope.shape[-2], len(columns)) for part in by_run
        ]
        if not self.allows_repeats:
            parts = [_stacked(*both) for both in zip(parts, self._rows_of_pairs(x), strict=True)]
        return Rows(self.excess(x), *parts)

    def allows(self, x: Array) -> NDArray[np.bool_]:
        if not self.is_constrained:
            return np.ones(x.shape[:-2], dtype=bool)
        return (self.excess(x) <= SLACK).all(axis=-1)  # type: ignore[return-value]

    def in_order(self, x: Array) -> Array:
        """The same blocks, with runs so ordered that equivalent blocks, or nearly so, line up."""
        if self.is_ordered:
            return x
        oblique = np.cos(1.0 + 2.4 * np.arange(x.shape[-1]) ** 1.1)  # no two corners of the box tie along it
        return np.take_along_axis(x, np.argsort(self.to_unit(x) @ oblique)[..., None], axis=-2)

    def twins(self, x: Array, distance: float) -> Indices:
        """For each of the blocks (b, m, factors), the first within `distance` of it in every setting."""
        ordered = self.in_order(x)
        unit = self.to_unit(ordered)
        flat = np.where(self.is_continuous, unit, 1e15 * unit).reshape(len(x), -1)
        # One product rules most pairs out, by their Euclidean distance.
        products = unit.reshape(flat.shape) @ unit.reshape(flat.shape).T
        squares = np.add.outer(products.diagonal(), products.diagonal()) - 2 * products
        may_be_twins = np.triu(squares <= flat.shape[1] * (distance**2 + 1e-12), 1)
        first = np.arange(len(x))
        for i in np.flatnonzero(may_be_twins.any(axis=1)):
            if first[i] == i:
                later = np.flatnonzero(may_be_twins[i] & (first > i))
                first[later[np.abs(flat[later] - flat[i]).max(axis=1) <= distance]] = i
        return first

    def merged(self, design: Support, distance: float) -> Support:
        """Each block gives its weight to its first twin."""
        kept, twin = np.unique(self.twins(design.x, distance), return_inverse=True)
        return Support(design.x[kept], np.bincount(twin, design.weights).astype(float))

    @property
    def is_continuous(self) -> NDArray[np.bool_]:
        return self.region.is_continuous

    @cached_property
    def _continuous(self) -> tuple[Indices, Indices]:
        return self.columns(continuous=True, per_block=False), self.columns(continuous=True, per_block=True)

    @cached_property
    def _scale(self) -> tuple[Array, Array, Indices]:
        low, high = np.array([(factor.low, factor.high) for factor in self.region.factors], dtype=float).T
        return low, high, np.flatnonzero(self.is_continuous & (low > 0) & (high >= _LOGARITHMIC_RATIO * low))

    @cached_property
    def _rates(self) -> Array:
        """A setting on a logarithmic scale grows as exp(rate × its variable); the others have 0."""
        low, high, is_logarithmic = self._scale
        rates = np.zeros(len(low))
        rates[is_logarithmic] = np.log(high[is_logarithmic] / low[is_logarithmic])
        return rates

    @cached_property
    def _variable_numbers(self) -> Indices:
        """For each continuous setting of a block, its place among the variables."""
        by_run, by_block = self._continuous
        numbers, cut = (
            np.zeros((self.block_size, len(self.is_continuous)), np.intp),
            self.block_size * len(by_run),
        )
        numbers[:, by_run] = np.arange(cut).reshape(self.block_size, len(by_run))
        numbers[:, by_block] = cut + np.arange(len(by_block))
        return numbers

    @cached_property
    def _pairs(self) -> Array:
        """The matrix that takes the difference of each pair of runs."""
        first, second = np.triu_indices(self.block_size, 1)
        return np.eye(self.block_size)[first] - np.eye(self.block_size)[second]

    def _differences(self, x: Array) -> Array:
        differences = self._pairs @ np.where(self.is_continuous, self.to_unit(x), x)
        return np.where(self.is_continuous, differences, differences != 0)

    def _rows_of_pairs(self, x: Array) -> tuple[Indices, Array, Array]:
        """Two runs stay apart in the factor in which they differ most, or in a level if they do in one."""
        differences = self._differences(x)
        widest = (np.abs(differences) * (2 - self.is_continuous)).argmax(axis=-1)[..., None]
        sign = np.sign(np.take_along_axis(differences, widest, -1)) * self.is_continuous[widest]
        variable = self._variable_numbers[np.transpose(np.triu_indices(self.block_size, 1)), widest]
        return variable, sign * [-1, 1], np.zeros(variable.shape)

    def _pack(self, by_setting: Array, combine_runs: Callable[..., Array]) -> Array:
        by_run, by_block = self._continuous
        stack = by_setting.shape[:-2]
        if len(by_run) == by_setting.shape[-1]:
            return by_setting.reshape(*stack, self.block_size * len(by_run))
        own = by_setting[..., by_run].reshape(*stack, self.block_size * len(by_run))
        return np.concatenate([own, combine_runs(by_setting[..., by_block], axis=-2)], axis=-1)


def _stacked(upper: NDArray[Any], lower: NDArray[Any]) -> NDArray[Any]:
    """Two sets of rows as one. The narrower gains terms that are 0."""
    *stack, count, terms = upper.shape
    both = np.zeros((*stack, count + lower.shape[-2], max(terms, lower.shape[-1])), upper.dtype)
    both[..., :count, :terms], both[..., count:, : lower.shape[-1]] = upper, lower
    return both
