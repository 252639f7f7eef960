"""A block's continuous settings as a point of the unit box, which is what a climb moves."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from designer.search.active_set import Constraints
from designer.search.lbfgs import Indices
from designer.study.layout import BlockLayout
from designer.study.layout.rule import BlockRule, Linearised
from surrogates.protocol import Array


@dataclass(frozen=True)
class Variables:
    """Each run's continuous settings on their unit scales, and then the per-block ones, once each."""

    layout: BlockLayout

    def of(self, x: Array) -> Array:
        """From blocks (..., m, factors) to (..., variables)."""
        return self._pack(self.layout.scale.to_unit(x), np.max)

    def placed_in(self, x: Array, variables: Array) -> Array:
        """The blocks `x`, with their continuous settings taken from `variables`."""
        if len(self._columns[0]) == x.shape[-1]:
            return self.layout.scale.from_unit(variables.reshape(x.shape))
        if variables.shape[-1] == 0:
            return x
        moved = self.layout.scale.from_unit(variables.take(self._numbers, -1))
        return np.where(self.layout.region.is_continuous, moved, x)

    def summed(self, by_setting: Array) -> Array:
        """Derivatives in each setting, added up by variable."""
        return self._pack(by_setting, np.sum)

    def constraints(self, x: Array) -> Constraints:
        """As seen from allowed blocks, in the order of the layout's `excess`."""
        region, columns = self.layout.region, np.flatnonzero(self.layout.region.is_continuous)
        slope = (region.excess_gradient(x) * self.layout.scale.slope(x)[..., None, :])[..., columns]
        by_run = np.broadcast_arrays(self._numbers[:, None, columns], slope, self.layout.scale.rates[columns])
        shape = (*x.shape[:-2], self.layout.size * slope.shape[-2], len(columns))
        groups = [[part.reshape(shape) for part in by_run]]
        for rule in self.layout.rules:
            run, factor, slope = linearised = rule.linearised(x)
            groups.append([self._numbers[run, factor], *self._on_own_scale(x, rule, linearised)])
        return Constraints(
            self.layout.excess(x), *(reduce(_stacked, part) for part in zip(*groups, strict=True))
        )

    def _on_own_scale(self, x: Array, rule: BlockRule, linearised: Linearised) -> tuple[Array, Array]:
        """A rule's slopes and rates on the layout's unit scales. A factor with levels has neither."""
        (run, factor, slope), own, regions = linearised, self.layout.scale, self.layout.region.scale
        ratio, rates = np.broadcast_to(own.slope(x), x.shape), own.rates
        if not rule.is_linear_in_settings:
            ratio, rates = (
                ratio / np.where(self.layout.region.is_continuous, regions.slope(x), 1),
                rates - regions.rates,
            )
        places = (run * x.shape[-1] + factor).reshape(*x.shape[:-2], -1)
        ratio = np.take_along_axis(ratio.reshape(*x.shape[:-2], -1), places, -1).reshape(slope.shape)
        return slope * ratio * self.layout.region.is_continuous[factor], rates[factor]

    @cached_property
    def _columns(self) -> tuple[Indices, Indices]:
        """The continuous factors that vary by run, and those set per block."""
        is_continuous, is_per_block = self.layout.region.is_continuous, self.layout.region.is_per_block
        return np.flatnonzero(is_continuous & ~is_per_block), np.flatnonzero(is_continuous & is_per_block)

    @cached_property
    def _numbers(self) -> Indices:
        """For each continuous setting of a block, its place among the variables."""
        (by_run, by_block), m = self._columns, self.layout.size
        numbers = np.zeros((m, len(self.layout.region.factors)), np.intp)
        numbers[:, by_run] = np.arange(m * len(by_run)).reshape(m, len(by_run))
        numbers[:, by_block] = m * len(by_run) + np.arange(len(by_block))
        return numbers

    def _pack(self, by_setting: Array, combine_runs: Callable[..., Array]) -> Array:
        by_run, by_block = self._columns
        shape = (*by_setting.shape[:-2], self.layout.size * len(by_run))
        if len(by_run) == by_setting.shape[-1]:
            return by_setting.reshape(shape)
        if len(by_block) == 0:
            return by_setting.take(by_run, -1).reshape(shape)
        shared = combine_runs(by_setting[..., by_block], axis=-2)
        return np.concatenate([by_setting[..., by_run].reshape(shape), shared], axis=-1)


def _stacked(upper: NDArray[Any], lower: NDArray[Any]) -> NDArray[Any]:
    """Two sets of constraints as one. The narrower gains terms that are 0."""
    *stack, count, terms = upper.shape
    both = np.zeros((*stack, count + lower.shape[-2], max(terms, lower.shape[-1])), upper.dtype)
    both[..., :count, :terms], both[..., count:, : lower.shape[-1]] = upper, lower
    return both
