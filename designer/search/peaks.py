"""The highest local maxima of the sensitivity: the blocks that a design lacks, and its efficiency bound."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from designer.search.candidates import offspring, random_blocks
from designer.search.climb import climb
from designer.search.exchange import exchange_runs
from designer.search.problem import Sensitivity
from surrogates.protocol import Array
from surrogates.runtime import Runtime

MOST_RUNS_SWEPT = 12  # in a larger block one run changes little, and most have twins
_SCREENED_PER_START = 6
_MOST_SWEEPS = 4
_SCOUT_TOLERANCE = 1e-4
_SECONDS_PER_SCOUTED_DRAW = 1.5e-6  # where a draw costs less, the scout can afford more of them
_CONTENDING = 0.02
_RELATIVE_TOLERANCE = 0.01  # a peak far from 0 decides nothing by its last digits
_SAME_PEAK = 0.02
_SECONDS_PER_STEP = 1e-3  # of one task's starts; under it, Python's overhead would rule


class Peaks(NamedTuple):
    """Distinct blocks, highest first, and their log d."""

    x: Array
    log_d: Array


class Look(NamedTuple):
    """How hard to look for peaks."""

    starts: int
    exchanging: float  # the share of the peaks, from the highest, on which exchanges of runs are tried
    scouting_draws: int  # at least


def find_peaks(
    sensitivity: Sensitivity, support: Array, rng: np.random.Generator, look: Look, tolerance: float
) -> Peaks:
    """Climb from the support, and from the best among random blocks and changed support blocks."""
    space, scout, half = sensitivity.space, _scout(sensitivity, look.scouting_draws, rng), look.starts // 2
    strangers = random_blocks(space, rng, half * _SCREENED_PER_START)
    pools = np.stack([strangers, offspring(space, rng, support, strangers)])
    best = np.argsort(-scout.at(pools), axis=1)[:, :half]
    x = np.concatenate([support, pools[0, best[0]], pools[1, best[1]]])
    donors = np.concatenate([support, strangers[: len(support)]])
    if scout is sensitivity:
        return _climb_peaks(_Climber(sensitivity, tolerance, look.exchanging, donors), x, rng)
    scouted = _climb_peaks(_Climber(scout, max(tolerance, _SCOUT_TOLERANCE), look.exchanging, donors), x, rng)
    return confirm_peaks(sensitivity, np.concatenate([support, scouted.x]), half, tolerance, rng)


def confirm_peaks(
    sensitivity: Sensitivity, x: Array, most: int, tolerance: float, rng: np.random.Generator
) -> Peaks:
    """Score blocks that are near peaks, and climb from at `most` so many: those that may be the highest."""
    scored = _distinct(sensitivity, x, sensitivity.at(x[None])[0])
    count = min(most, int(np.sum(scored.log_d > min(scored.log_d[0], _CONTENDING) - _CONTENDING)))
    climbed = _climb_peaks(_Climber(sensitivity, tolerance, 0, x), scored.x[:count], rng)
    return _joined(sensitivity, climbed, Peaks(scored.x[count:], scored.log_d[count:]))


def _scout(sensitivity: Sensitivity, fewest: int, rng: np.random.Generator) -> Sensitivity:
    """Few draws show where the peaks are. All are needed only to tell their heights."""
    draws = len(sensitivity.importance)
    affordable = draws * _SECONDS_PER_SCOUTED_DRAW / sensitivity.problem.seconds_per_block
    count = 2 ** int(np.log2(fewest * max(affordable, 1)))
    return sensitivity.thinned(count, rng) if 2 * count <= draws else sensitivity


class _Climber(NamedTuple):
    sensitivity: Sensitivity
    tolerance: float
    exchanging: float
    donors: Array

    def peaks_above(self, work: tuple[Array, np.random.Generator]) -> Peaks:
        (x, rng), sensitivity = work, self.sensitivity
        peaks = self._ascend(x)
        count = int(np.ceil(self.exchanging * len(peaks.x)))
        fresh = Peaks(peaks.x[:count], peaks.log_d[:count])
        for _ in range(_MOST_SWEEPS if count else 0):
            x, log_d = exchange_runs(
                sensitivity.at, sensitivity.space, rng, *fresh, self.donors, MOST_RUNS_SWEPT
            )
            has_moved = log_d > fresh.log_d + 10 * self.tolerance
            if not has_moved.any():
                break
            fresh = self._ascend(x[has_moved])
            peaks = _joined(sensitivity, peaks, fresh)
        return peaks

    def _ascend(self, x: Array) -> Peaks:
        ones = np.ones((len(x), 1))
        top = climb(
            self.sensitivity, x[:, None], ones, self.tolerance, most_steps=80, relative=_RELATIVE_TOLERANCE
        )
        return _distinct(self.sensitivity, top.x[:, 0], top.value)


def _climb_peaks(climber: _Climber, x: Array, rng: np.random.Generator) -> Peaks:
    sensitivity, problem = climber.sensitivity, climber.sensitivity.problem
    groups = min(2 * int(len(x) * problem.seconds_per_block / _SECONDS_PER_STEP / 2), 2 * (len(x) // 8))
    if groups <= 1:
        return climber.peaks_above((x, rng))
    alone = climber._replace(sensitivity=replace(sensitivity, problem=problem.on(Runtime())))
    work = zip((x[i::groups] for i in range(groups)), rng.spawn(groups), strict=True)
    return _joined(sensitivity, *problem.information.runtime.spread(alone.peaks_above, work))


def _joined(sensitivity: Sensitivity, *parts: Peaks) -> Peaks:
    return _distinct(sensitivity, *map(np.concatenate, zip(*parts, strict=True)))


def _distinct(sensitivity: Sensitivity, x: Array, log_d: Array) -> Peaks:
    order = np.argsort(-log_d, kind="stable")
    kept = order[np.unique(sensitivity.space.twins(x[order], _SAME_PEAK))]
    return Peaks(x[kept], log_d[kept])
