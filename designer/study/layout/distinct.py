"""`repeats = false`: no two runs of a block are alike."""

from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np
from numpy.typing import NDArray

from designer.study.layout.rule import BlockRule, Linearised
from designer.study.region import SLACK, Region
from designer.study.schema import Options
from surrogates.errors import InputError
from surrogates.protocol import Array

SEPARATION = 0.05  # any smaller, and an optimum would put "different" runs all but on top of each other


@dataclass(frozen=True)
class DistinctRuns(BlockRule):
    """Two runs differ in a level, or by `SEPARATION` of a range. There is a condition for each pair."""

    region: Region

    breach = "a block repeats a run, or nearly, and [design] repeats is false"
    key = "[design] repeats = false"
    spare_runs = 12
    is_linear_in_settings = False

    @classmethod
    def of(cls, region: Region, options: Options, size: int) -> Self | None:
        differ_by_position = 1 < len(set(region.position_kinds)) == len(region.position_kinds)
        return None if options.repeats or differ_by_position else cls(region)

    def excess(self, x: Array) -> Array:
        return SEPARATION - np.abs(self._differences(x)).max(axis=-1)

    def linearised(self, x: Array) -> Linearised:
        """Two runs stay apart in the factor in which they differ most, or in a level if they do in one."""
        differences, is_continuous = self._differences(x), self.region.is_continuous
        widest = (np.abs(differences) * (2 - is_continuous)).argmax(axis=-1)[..., None]
        sign = np.sign(np.take_along_axis(differences, widest, -1)) * is_continuous[widest]
        pairs = np.transpose(_pairs(x.shape[-2]))
        return Linearised(*np.broadcast_arrays(pairs, widest, sign * [-1, 1]))

    def arranged(self, spare: Array, size: int, rng: np.random.Generator) -> Array:
        region, x = self.region, self._first_apart(spare, size)
        if len(x) == 0:  # random runs jam with a quarter of a range unused; those on a lattice do not
            lattice = region.scale.from_unit((region.scale.to_unit(spare) / SEPARATION).round() * SEPARATION)
            x = self._first_apart(np.where(region.is_continuous & ~region.is_per_block, lattice, spare), size)
        if len(x) == 0:
            raise InputError(
                f"[design] repeats = false: no block of {size} different runs was found (two runs must "
                f"differ in a level, or by {SEPARATION:.0%} of a range); allow repeats, or use smaller blocks"
            )
        return np.resize(x, (len(spare), *x.shape[1:]))

    def _first_apart(self, spare: Array, size: int) -> Array:
        """From each row of spare runs that has them, the first that are allowed and far enough apart."""
        unit, least = self._comparable(spare), (SEPARATION - SLACK) * self.region.is_continuous
        rows, is_free = np.arange(len(spare)), self.region.allows(spare)
        x = np.empty((len(spare), size, spare.shape[2]))
        for run in range(size):
            kinds = np.resize(self.region.position_kinds, spare.shape[1])
            may_stand = is_free & (kinds == kinds[run])
            chosen = np.where(may_stand.any(axis=1), may_stand.argmax(axis=1), run)
            x[:, run] = spare[rows, chosen]
            is_free &= (np.abs(unit - unit[rows, chosen][:, None]) > least).any(axis=2)
        return x[self.region.allows(x).all(axis=-1) & (self.excess(x) <= SLACK).all(axis=-1)]

    def _comparable(self, x: Array) -> Array:
        return np.where(self.region.is_continuous, self.region.scale.to_unit(x), x)

    def _differences(self, x: Array) -> Array:
        """For each pair of runs, on the unit scale; two levels differ by 1."""
        (first, second), unit = _pairs(x.shape[-2]), self._comparable(x)
        differences = unit.take(first, -2) - unit.take(second, -2)
        return np.where(self.region.is_continuous, differences, differences != 0)


@cache
def _pairs(size: int) -> tuple[NDArray[np.intp], ...]:
    return np.triu_indices(size, 1)
