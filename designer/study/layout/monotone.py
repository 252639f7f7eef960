"""`monotone = true`: a factor never falls along a block, as a treatment that cannot be withdrawn."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from designer.study.layout.rule import BlockRule, Linearised
from designer.study.region import Region
from designer.study.schema import Options
from surrogates.protocol import Array


@dataclass(frozen=True, eq=False)
class Monotone(BlockRule):
    """There is a condition for each such factor, and each run after the first.

    Names rise as they are listed.
    """

    columns: NDArray[np.intp]
    widths: Array  # of their ranges

    key = "[factors] monotone"
    breach = "a monotone factor falls along a block"
    orders_runs = True

    @classmethod
    def of(cls, region: Region, options: Options, size: int) -> Self | None:
        columns = np.flatnonzero([factor.is_monotone for factor in region.factors])
        widths = (region.scale.high - region.scale.low)[columns]
        return cls(columns, widths) if len(columns) else None

    def excess(self, x: Array) -> Array:
        falls = -np.diff(x[..., self.columns], axis=-2) / self.widths
        return falls.reshape(*x.shape[:-2], falls.shape[-2] * falls.shape[-1])

    def linearised(self, x: Array) -> Linearised:
        first, which = np.indices((x.shape[-2] - 1, len(self.columns))).reshape(2, -1, 1)
        slope = np.zeros((*x.shape[:-2], 1, 1)) + [1, -1] / self.widths[which]
        return Linearised(*np.broadcast_arrays(first + np.arange(2), self.columns[which], slope))

    def mended(self, x: Array) -> Array:
        x = x.copy()
        x[..., self.columns] = np.sort(x[..., self.columns], axis=-2)
        return x

    def jumps(self, x: Array, rng: np.random.Generator) -> Array:
        """Each factor's course, one run earlier and one later."""
        runs, choices = np.arange(x.shape[1]), x[:, None].repeat(2 * len(self.columns), axis=1)
        for choice, k in enumerate(self.columns.repeat(2)):
            choices[:, choice, :, k] = x[:, :, k].take(runs + (-1) ** choice, axis=1, mode="clip")
        return choices
