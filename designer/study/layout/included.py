"""`include`: runs that every block holds, such as a control."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from designer.study.factors import run_of
from designer.study.layout.rule import BlockRule, Linearised
from designer.study.messages import at
from designer.study.region import SLACK, Region
from designer.study.schema import Options
from surrogates.errors import InputError
from surrogates.protocol import Array

_FAR = 1e6  # in widths of a range; a run that no change could make into an entry
_SPARING = 1e-12  # of equally near runs, an entry takes the one that fewest others could have


@dataclass(frozen=True, eq=False)
class IncludedRuns(BlockRule):
    """Each entry has a run of its own, which may stand anywhere. A setting makes two conditions, ≤ and ≥."""

    entries: Array  # (entries, factors), with NaN for a free factor; the fullest come first
    widths: Array  # (factors)
    is_fixed: NDArray[np.bool_]  # by position

    key = "[design] include"
    breach = "a block lacks a run that [design] include lists"

    @classmethod
    def of(cls, region: Region, options: Options, size: int) -> Self | None:
        if len(options.include) > size:
            raise InputError(
                f"{cls.key} lists {len(options.include)} runs, and a block has {size}; raise block_size"
            )
        entries = []
        for number, given in enumerate(options.include, 1):
            with at(f"{cls.key}, entry {number}"):
                entries.append(run_of(given, region.factors))
                if len(shared := np.flatnonzero(region.is_per_block & np.isfinite(entries[-1]))):
                    name = region.factors[shared[0]].name
                    raise InputError(
                        f"{name} is per_block, so every run would have that setting; leave it out"
                    )
        entries.sort(key=lambda entry: int(np.isnan(entry).sum()))
        widths = np.where(region.scale.high > region.scale.low, region.scale.high - region.scale.low, 1.0)
        return cls(np.array(entries), widths, region.is_positional) if entries else None

    def excess(self, x: Array) -> Array:
        if x.shape[-2] < len(self.entries):
            return np.ones((*x.shape[:-2], 1))
        entry, factor = np.nonzero(np.isfinite(self.entries))
        own = np.take_along_axis(x[..., factor], self._runs(x)[..., None, entry], -2)[..., 0, :]
        above = (own - self.entries[entry, factor]) / self.widths[factor]
        return np.concatenate([above, -above], axis=-1)

    def linearised(self, x: Array) -> Linearised:
        entry, factor = np.tile(np.nonzero(np.isfinite(self.entries)), 2)
        slope = np.repeat([1, -1], len(entry) // 2) / self.widths[factor]
        return Linearised(
            *(each[..., None] for each in np.broadcast_arrays(self._runs(x)[..., entry], factor, slope))
        )

    def mended(self, x: Array) -> Array:
        runs = self._runs(x)
        for e, entry in enumerate(self.entries):
            is_own = (np.arange(x.shape[-2]) == runs[..., e, None])[..., None]
            x = np.where(is_own & np.isfinite(entry) & ~self.is_fixed, entry, x)
        return x

    def may_start(self, x: Array) -> NDArray[np.bool_]:
        return np.ones(x.shape[:-2], bool)

    def jumps(self, x: Array, rng: np.random.Generator) -> Array:
        """Where positions differ, an entry's run changes places with each of the others."""
        if not self.is_fixed.any():
            return super().jumps(x, rng)
        (s, m, _), runs = x.shape, np.arange(x.shape[1])
        own = self._runs(x)[np.arange(s), rng.integers(len(self.entries), size=s), None, None]
        order = np.where(runs == own, runs[:, None], np.where(np.eye(m, dtype=bool), own, runs))
        return np.where(self.is_fixed, x[:, None], x[np.arange(s)[:, None, None], order])

    def _runs(self, x: Array) -> NDArray[np.intp]:
        """For each entry in turn, the nearest run that no earlier one has: (..., entries)."""
        scale = np.where(self.is_fixed, _FAR, 1) / self.widths
        distances = np.nansum(np.abs(x[..., None, :, :] - self.entries[:, None]) * scale, axis=-1)
        distances += _SPARING * (distances < SLACK).sum(axis=-2, keepdims=True)
        runs = np.empty((*x.shape[:-2], len(self.entries)), np.intp)
        for e in range(len(self.entries)):
            runs[..., e] = distances[..., e, :].argmin(axis=-1)
            distances += np.where(np.arange(x.shape[-2]) == runs[..., e, None, None], np.inf, 0)
        return runs
