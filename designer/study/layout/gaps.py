"""`min_gap`: any two runs of a block lie at least so far apart in a factor."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from designer.study.factors import Factor
from designer.study.layout.rule import BlockRule, Linearised
from designer.study.region import SLACK, Region
from designer.study.schema import Options
from surrogates.errors import InputError
from surrogates.protocol import Array


@dataclass(frozen=True, eq=False)
class LeastGaps(BlockRule):
    """There is a condition for each such factor, and each pair of runs that are neighbours in it."""

    factors: dict[int, Factor]  # by column

    key = "[factors] min_gap"
    breach = "two runs of a block are closer than a factor's min_gap"

    @classmethod
    def of(cls, region: Region, options: Options, size: int) -> Self | None:
        factors = {k: factor for k, factor in enumerate(region.factors) if factor.min_gap}
        for factor in factors.values():
            if (size - 1) * factor.min_gap > (factor.high - factor.low) * (1 + SLACK):
                raise InputError(
                    f"[factors] {factor.name}: {size} runs that are {factor.min_gap:g} apart do not fit from "
                    f"{factor.low:g} to {factor.high:g}; lower min_gap or block_size, or widen the range"
                )
        return cls(factors) if factors else None

    def excess(self, x: Array) -> Array:
        return np.concatenate([_shortfall(x[..., k], factor) for k, factor in self.factors.items()], axis=-1)

    def linearised(self, x: Array) -> Linearised:
        """The runs keep their order in each factor."""
        parts = []
        for k, factor in self.factors.items():
            order = np.argsort(x[..., k])
            pairs = np.stack([order[..., :-1], order[..., 1:]], axis=-1)
            parts.append(np.broadcast_arrays(pairs, k, np.array([1, -1]) / (factor.high - factor.low)))
        return Linearised(*(np.concatenate(part, axis=-2) for part in zip(*parts, strict=True)))

    def mended(self, x: Array) -> Array:
        """The settings shrink towards the low end, and the gaps are put between them."""
        x, m = x.copy(), x.shape[-2]
        for k, factor in self.factors.items():
            order, share = np.argsort(x[..., k]), 1 - (m - 1) * factor.min_gap / (factor.high - factor.low)
            rising = factor.low + (np.take_along_axis(x[..., k], order, -1) - factor.low) * max(share, 0)
            rising = np.minimum(rising + factor.min_gap * np.arange(m), factor.high)
            if factor.values is not None:
                rising = _on_levels(rising, factor)
            is_broken = (_shortfall(x[..., k], factor) > SLACK).any(axis=-1, keepdims=True)
            x[..., k] = np.where(is_broken, np.take_along_axis(rising, np.argsort(order), -1), x[..., k])
        return x


def _shortfall(settings: Array, factor: Factor) -> Array:
    return (factor.min_gap - np.diff(np.sort(settings))) / (factor.high - factor.low)


def _on_levels(rising: Array, factor: Factor) -> Array:
    """Each setting goes down to a level, and then up as far as the one before it demands."""
    levels, slack = np.sort(factor.ticks(0)), SLACK * (factor.high - factor.low)
    rising = levels[np.searchsorted(levels, rising + slack) - 1]
    for run in range(1, rising.shape[-1]):
        least = np.searchsorted(levels, rising[..., run - 1] + factor.min_gap - slack)
        rising[..., run] = np.maximum(rising[..., run], levels.take(least, mode="clip"))
    return rising
