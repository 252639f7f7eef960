"""The peaks of the sensitivity among blocks on levels, by a compiled exchange of runs on a faithful stand-in.

With G the criterion's derivative and H = diag(w) F G Fᵀ diag(w) for all the runs, a block's d is the sum over
draws of Σᵢ Hᵢᵢ / wᵢ − κ Σᵢⱼ Hᵢⱼ. So every run is tried in a place for a few additions each.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from designer.search.lbfgs import Indices
from designer.search.peaks import BLOCKS_PER_START, Effort, Peaks, distinct_peaks, listed_peaks
from designer.search.problem import Sensitivity
from designer.search.stand_in import StandIn
from designer.study.layout.blocks import distinct_rows
from designer.study.layout.distinct import DistinctRuns
from surrogates.compiled.jit import kernel
from surrogates.protocol import Array

_STARTS = 16  # for each that `find_peaks` would make, with exchanges on all its peaks
_MOST_KEPT = 2  # runs of a start
_LEAST_GAIN = 1e-12  # less is rounding, as between runs that differ only in their labels


@dataclass(frozen=True)
class LevelPeaks:
    """Finds what `find_peaks` does, from many more starts and in much less time."""

    stand_in: StandIn

    @classmethod
    def of(cls, stand_in: StandIn | None) -> Self | None:
        """None unless the stand-in is faithful, and an exchange can keep the layout's rules."""
        if stand_in is None or not all(
            isinstance(rule, DistinctRuns) for rule in stand_in.problem.layout.rules
        ):
            return None
        return cls(stand_in) if stand_in.is_faithful else None

    def find(
        self, sensitivity: Sensitivity, support: Array, rng: np.random.Generator, effort: Effort, *_: object
    ) -> Peaks:
        """The highest that random blocks lead to, beside those of `support`."""
        if listed := listed_peaks(sensitivity, BLOCKS_PER_START * effort.starts):
            return listed
        own, layout = self.stand_in, sensitivity.layout
        products = own.terms @ sensitivity.derivative[0] @ own.terms.T
        alone = np.einsum("drr,dr->dr", products, own.weights)
        products *= own.weights[:, None] * own.weights[..., None]
        count, runs = int(np.ceil(_STARTS * effort.exchanging * effort.starts)), len(own.runs)
        if own.may_repeat:
            blocks = rng.integers(runs, size=(count, layout.size))
        else:
            blocks = np.ascontiguousarray(rng.random((count, runs)).argsort()[:, : layout.size])
        heights, own_products = np.empty(count), np.einsum("drr->dr", products).copy()
        tables = products, own_products, alone, own.weights, own.variance
        _exchange(*tables, own.may_repeat, np.empty((2, runs)), blocks, heights)
        blocks = np.sort(blocks[np.argsort(-heights, kind="stable")])
        highest = np.sort(distinct_rows(blocks)[0])[: 2 * effort.starts + len(support)]
        x = np.concatenate([own.runs[blocks[highest]], support])
        return distinct_peaks(sensitivity, x, sensitivity.at(x[None])[0])


@kernel
def _exchange(
    products: Array,
    own_products: Array,
    alone: Array,
    weights: Array,
    variance: Array,
    may_repeat: bool,
    scratch: Array,
    blocks: Indices,
    heights: Array,
) -> None:
    """Put the best run in each place of each block in turn, until none gains. `heights` get their d.

    Some starts keep their first run or two. Else all might end at a few peaks, where a design needs many.
    """
    m, d, cross = blocks.shape[1], scratch[0], scratch[1]
    for start in range(len(blocks)):
        block, kept = blocks[start], min(start % (_MOST_KEPT + 1), m - 1)
        place, settled = kept, 0
        while settled < m - kept:
            for run in range(len(d)):
                d[run] = 0.0
            for draw in range(len(variance)):
                singles = pairs = total = 0.0  # of the runs in the other places
                for run in range(len(d)):
                    cross[run] = own_products[draw, run]
                for i in range(m):
                    if i != place:
                        row = products[draw, block[i]]
                        singles, total = singles + alone[draw, block[i]], total + weights[draw, block[i]]
                        for j in range(m):
                            pairs += row[block[j]] if j != place else 0.0
                        for run in range(len(d)):
                            cross[run] += 2.0 * row[run]
                v = variance[draw]
                for run in range(len(d)):
                    shrinkage = v / (1.0 + v * (total + weights[draw, run]))
                    d[run] += singles + alone[draw, run] - shrinkage * (pairs + cross[run])
            best = block[place]
            height = d[best] + _LEAST_GAIN * abs(d[best])
            for i in range(0 if may_repeat else m):
                d[block[i]] = -np.inf
            for run in range(len(d)):
                if d[run] > height:
                    best, height = run, d[run]
            settled = settled + 1 if best == block[place] else 1
            block[place], heights[start], place = best, height, place + 1 if place + 1 < m else kept
