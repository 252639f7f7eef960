"""A list of the only runs that are allowed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from designer.study.factors import Factor, run_of
from designer.study.messages import at
from surrogates.errors import InputError
from surrogates.protocol import Array

_TRIED, _NEAREST = 12, 24  # in a run's place: so many of its nearest, and as many at random


@dataclass(frozen=True, eq=False)
class CandidateList:
    """The distinct `runs`, in some `columns` of the settings. The other factors are free."""

    columns: NDArray[np.intp]
    runs: Array

    @classmethod
    def of(cls, rows: Mapping[str, Mapping[str, Any]], factors: Sequence[Factor]) -> "CandidateList":
        """`rows` go by their places, for messages."""
        runs, (first, keys) = [], next(iter(rows.items()))
        for place, row in rows.items():
            with at(place):
                if odd := sorted(row.keys() ^ keys.keys()):
                    raise InputError(f"only one of it and {first} has {odd[0]}; give all the same factors")
                runs.append(run_of(row, factors))
        columns = np.flatnonzero(np.isfinite(runs[0]))
        return cls(columns, np.unique(np.array(runs)[:, columns] + 0.0, axis=0))

    def narrowed(self, factors: Sequence[Factor]) -> list[Factor]:
        """With each numeric factor of the list at the settings that it has there."""
        narrowed = list(factors)
        for k, settings in zip(self.columns.tolist(), self.runs.T, strict=True):
            if factors[k].levels is None and factors[k].positions is None:
                narrowed[k] = replace(factors[k], values=np.unique(settings))
        return narrowed

    def holds(self, x: Array) -> NDArray[np.bool_]:
        """For settings (..., factors)."""
        keys, known = _keys(x[..., self.columns]), self._sorted_keys
        return np.asarray(known.take(np.searchsorted(known, keys), mode="clip") == keys)

    def placed_in(self, x: Array, chosen: NDArray[np.intp]) -> Array:
        """Runs (..., factors), with the settings of the `chosen` (...) candidates."""
        x = np.broadcast_to(x, (*chosen.shape, x.shape[-1])).copy()
        x[..., self.columns] = self.runs[chosen]
        return x

    def alternatives(self, x: Array, rng: np.random.Generator) -> Array:
        """For runs (s, factors), others to try, (s, choices, factors): all, or some near and some far."""
        if len(self.runs) <= 2 * _TRIED:
            return self.placed_in(x[:, None], np.tile(np.arange(len(self.runs)), (len(x), 1)))
        near = self._tree.query(x[:, self.columns] / self._spans, _NEAREST + 1)[1][:, 1:]
        far = rng.integers(len(self.runs), size=(len(x), _TRIED))
        return self.placed_in(x[:, None], np.hstack([rng.permuted(near, axis=1)[:, :_TRIED], far]))

    @cached_property
    def _sorted_keys(self) -> NDArray[np.uint64]:
        return np.sort(_keys(self.runs))

    @cached_property
    def _spans(self) -> Array:
        return np.where(np.ptp(self.runs, axis=0) > 0, np.ptp(self.runs, axis=0), 1.0)

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.runs / self._spans)


def _keys(runs: Array) -> NDArray[np.uint64]:
    """A 64-bit hash of each, by the mixing step of SplitMix64."""
    bits = np.ascontiguousarray(runs + 0.0).reshape(-1, runs.shape[-1]).view(np.uint64)
    keys = np.zeros(len(bits), np.uint64)
    for column in bits.T:
        keys ^= column
        for shift, multiplier in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            keys = (keys ^ (keys >> np.uint64(shift))) * np.uint64(multiplier)
        keys ^= keys >> np.uint64(31)
    return keys.reshape(runs.shape[:-1])
