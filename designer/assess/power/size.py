"""Power at other numbers of blocks, and the number that each test needs.

Any number is made of whole copies of the design's own blocks, as near its proportions as they can be.
"""

import math
from bisect import bisect_left
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from designer.assess.power.hypotheses import f_power, normal_power, sizes_of, wald_statistics
from designer.assess.power.information import DesignInformation
from designer.study.design import Design
from surrogates.protocol import Array

MOST_BLOCKS_QUOTED = 1_000_000
_TIE_PLACES = 3  # a search leaves weights that should be equal about this near


class Powers(NamedTuple):
    """For each hypothesis. The normal reference is meant for lone coefficients."""

    normal: Array
    t: Array


class Sizer:
    """Answers for one design at the prior mean, and remembers the numbers that it has tried."""

    def __init__(self, information: DesignInformation, design: Design) -> None:
        self._information, self._design, self._study = information, design, information.objective.study
        self._beta = self._study.prior.mean().beta[0]
        self._tried: dict[int, Powers] = {}
        covariance = information.errors(design.weights).covariance
        self._per_block = wald_statistics(information.hypotheses, self._beta, covariance)

    def powers(self, blocks: int) -> Powers:
        """They are 0 if so many blocks cannot estimate the model, or leave a test no degrees of freedom.

        A search for so many blocks may round the proportions either way, so this is the least power of the
        two roundings and of the proportions themselves.
        """
        if blocks not in self._tried:
            self._tried[blocks] = self._powers(blocks)
        return self._tried[blocks]

    def design_of(self, blocks: int) -> Design:
        """So many copies of the design's blocks."""
        copies = _rounded(self._design.weights, blocks)
        return Design.whole([self._design.blocks[k] for k in np.flatnonzero(copies)], copies[copies > 0])

    def needed_by_normal(self, k: int) -> int | None:
        """For hypothesis `k` to reach the study's power; None past `MOST_BLOCKS_QUOTED`."""
        return self._needed(k, lambda blocks: self.powers(blocks).normal[k])

    def needed_by_t(self, k: int) -> int | None:
        """The same for the t or F test."""
        return self._needed(k, lambda blocks: self.powers(blocks).t[k])

    def needed_for(self, is_met: Callable[[Array], bool]) -> int | None:
        """For any aim, which is tried on the copies of each block."""
        planned = sum(self._design.counts or ())

        def is_enough(blocks: int) -> bool:
            copies = self.copies(blocks)
            return copies is not None and all(map(is_met, copies))

        if 0 < planned <= MOST_BLOCKS_QUOTED and is_met(np.array(self._design.counts, np.float64)):
            return _first(is_enough, 1, planned - 1) or planned
        return _first(is_enough, planned + 1, MOST_BLOCKS_QUOTED)

    def copies(self, blocks: int) -> Array | None:
        """Both roundings, and the proportions themselves; None if they cannot estimate the model."""
        weights = self._design.weights
        copies = np.array(
            [_rounded(weights, blocks), _rounded(weights[::-1], blocks)[::-1], blocks * weights]
        )
        fewest = math.ceil(len(self._beta) / self._study.block_size)  # `design` refuses fewer
        return copies if blocks >= fewest and self._information.can_estimate(copies) else None

    def _needed(self, k: int, power_at: Callable[[int], float]) -> int | None:
        options, planned = self._study.options, sum(self._design.counts or ())

        def is_enough(blocks: int) -> bool:
            return bool(power_at(blocks) >= options.power)

        def large_sample(blocks: int) -> float:
            return float(normal_power(blocks * self._per_block[k], options.alpha))

        # No test beats the z test in the design's exact proportions.
        low = bisect_left(range(MOST_BLOCKS_QUOTED + 1), options.power, 1, key=large_sample)
        high = MOST_BLOCKS_QUOTED
        if 0 < planned <= high:  # rounding makes power uneven, and the answer must agree with the plan's own
            low, high = (min(low, planned), planned) if is_enough(planned) else (max(low, planned + 1), high)
        return _first(is_enough, low, high)

    def _powers(self, blocks: int) -> Powers:
        information, alpha = self._information, self._study.options.alpha
        none = np.zeros(len(information.hypotheses))
        if (copies := self.copies(blocks)) is None:
            return Powers(none, none)
        errors = information.errors(copies)
        if not (errors.is_estimable.all() and errors.degrees.all()):
            return Powers(none, none)
        shifts = wald_statistics(information.hypotheses, self._beta, errors.covariance)
        by_t = f_power(shifts, sizes_of(information.hypotheses), errors.degrees, alpha)
        return Powers(normal_power(shifts, alpha).min(0), by_t.min(0))


def _rounded(weights: Array, blocks: int) -> Array:
    """Whole copies, by the largest remainders. Ties go to the first."""
    copies = np.floor(blocks * weights)
    order = np.argsort(np.round(copies - blocks * weights, _TIE_PLACES), kind="stable")
    copies[order[: blocks - int(copies.sum())]] += 1
    return copies


def _first(is_enough: Callable[[int], bool], low: int, high: int) -> int | None:
    """A number from `low` to `high` that is enough, where the one before is not. It is sought near `low`."""
    stride, trial = 1, low
    while low <= high:
        if is_enough(trial):
            return bisect_left(range(trial), True, low, key=is_enough)
        low, trial, stride = trial + 1, min(trial + stride, high), 2 * stride
    return None
