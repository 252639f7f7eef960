"""The highest local maxima of the sensitivity: the blocks that a design lacks, and its efficiency bound."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from designer.search.climb import Climbed, climb
from designer.search.exchange import exchange_runs, take_best
from designer.search.problem import Sensitivity
from designer.search.starts import promising_blocks
from designer.study.layout.grids import roundings
from designer.study.layout.listing import every_block
from surrogates.protocol import Array

MOST_RUNS_SWEPT = 12  # in a larger block one run changes little, and most have replicates
_BLOCKS_PER_START = 30  # about as many as a start scores on its way
_SETTINGS_AT_ONCE, _MOST_LISTED = 1 << 14, 300
_MOST_SWEEPS = 4  # of exchanges, each followed by a climb
_FEW_DRAWS = 32  # up to this, exchanges also follow contours of η
_MOST_STEPS = 80  # of one climb
_THINNED_TOLERANCE = 1e-4  # on a few draws, finer climbs would only fit their noise
_SECONDS_PER_THINNED_DRAW = 1.5e-6  # where a draw costs less, more of them can be afforded
_CONTENDING = 0.02  # of log d; a block further below the highest will not climb past it
_RELATIVE_TOLERANCE = 0.01  # a peak far from 0 decides nothing by its last digits
_SAME_PEAK = 0.02  # on the unit scales
_SECONDS_PER_STEP = 1e-3  # of one task's starts; under it, Python's overhead would rule
_FEWEST_STARTS_PER_TASK = 4  # a climb shares each call of Q among its starts


class Peaks(NamedTuple):
    """Distinct blocks, highest first, and their log d."""

    x: Array
    log_d: Array
    is_exhaustive: bool = False  # whether these are the highest of all the blocks that there are


class Effort(NamedTuple):
    """How hard to search for peaks."""

    starts: int
    exchanging: float  # the share of the peaks, from the highest, on which exchanges of runs are tried
    fewest_draws: int  # on which the peaks are located, before all the draws give their heights
    screening: float = 0.0  # nominal seconds for each start, in scoring random blocks to choose it from


def find_peaks(
    sensitivity: Sensitivity,
    support: Array,
    rng: np.random.Generator,
    effort: Effort,
    tolerance: float,
    known: Array | None = None,
) -> Peaks:
    """Multistart ascent: from a design's blocks, any `known` peaks, and the best of many random blocks.

    If there are so few blocks that it is quicker, all of them are scored.
    """
    if listed := listed_peaks(sensitivity, _BLOCKS_PER_START * effort.starts):
        return listed
    thinned, half = _thinned(sensitivity, effort.fewest_draws, rng), effort.starts // 2
    fresh, crossed = promising_blocks(thinned, support, half, effort.screening, rng)
    x = np.concatenate([support, support[:0] if known is None else known, fresh, crossed])
    donors = np.concatenate([support, fresh[: len(support)]])
    if thinned is sensitivity:
        return _climb_peaks(_LocalSearch(sensitivity, tolerance, effort.exchanging, donors), x, rng)
    rough = _LocalSearch(thinned, max(tolerance, _THINNED_TOLERANCE), effort.exchanging, donors)
    located = _climb_peaks(rough, x, rng)
    return confirm_peaks(sensitivity, np.concatenate([support, located.x]), half, tolerance, rng)


def listed_peaks(sensitivity: Sensitivity, most: float) -> Peaks | None:
    """The highest of all blocks, if there are at `most` so many."""
    if (x := every_block(sensitivity.layout, most)) is None:
        return None
    pieces = np.array_split(x, 1 + x.size // _SETTINGS_AT_ONCE)
    log_d = np.concatenate([sensitivity.at(piece[None])[0] for piece in pieces])
    highest = np.argsort(-log_d, kind="stable")[:_MOST_LISTED]
    return Peaks(x[highest], log_d[highest], is_exhaustive=True)


def confirm_peaks(
    sensitivity: Sensitivity, x: Array, most: int, tolerance: float, rng: np.random.Generator
) -> Peaks:
    """Score blocks that are near peaks, and climb from at `most` so many: those that may be the highest."""
    scored = _distinct(sensitivity, x, sensitivity.at(x[None])[0])
    count = min(most, int(np.sum(scored.log_d > min(scored.log_d[0], _CONTENDING) - _CONTENDING)))
    climbed = _climb_peaks(_LocalSearch(sensitivity, tolerance, 0, x), scored.x[:count], rng)
    return _joined(sensitivity, climbed, Peaks(scored.x[count:], scored.log_d[count:]))


def _thinned(sensitivity: Sensitivity, fewest: int, rng: np.random.Generator) -> Sensitivity:
    """Few draws show where the peaks are. All are needed only to tell their heights."""
    draws = len(sensitivity.importance)
    affordable = draws * _SECONDS_PER_THINNED_DRAW / sensitivity.problem.seconds_per_block
    count = 2 ** int(np.log2(fewest * max(affordable, 1)))
    return sensitivity.thinned(count, rng) if 2 * count <= draws else sensitivity


class _LocalSearch(NamedTuple):
    """Climbs, and exchanges of runs, in turn. `donors` are blocks whose runs may be borrowed."""

    sensitivity: Sensitivity
    tolerance: float
    exchanging: float
    donors: Array

    def peaks_above(self, work: tuple[Array, np.random.Generator]) -> Peaks:
        """The local maxima that some starts lead to."""
        (x, rng), sensitivity = work, self.sensitivity
        peaks = self._ascend(self._along_ridges(x, rng) if self.exchanging else x)
        count = int(np.ceil(self.exchanging * len(peaks.x)))
        fresh = Peaks(peaks.x[:count], peaks.log_d[:count])
        draws = sensitivity.problem.information.draws
        # Where draws are many, their contours differ, and each choice is dear.
        beta = draws.weight @ draws.beta if self.exchanging == 1 and len(draws) <= _FEW_DRAWS else None
        for _ in range(_MOST_SWEEPS if count else 0):
            x, log_d = exchange_runs(
                sensitivity.at,
                sensitivity.layout,
                rng,
                fresh.x,
                fresh.log_d,
                self.donors,
                MOST_RUNS_SWEPT,
                beta,
            )
            has_moved = log_d > fresh.log_d + 10 * self.tolerance
            if not has_moved.any():
                break
            fresh = self._ascend(x[has_moved])
            peaks = _joined(sensitivity, peaks, fresh)
        return peaks

    def _along_ridges(self, x: Array, rng: np.random.Generator) -> Array:
        """Each block, or the best rounding of its climb between the levels of any fine grids."""
        sensitivity, layout = self.sensitivity, self.sensitivity.layout
        if (relaxed := sensitivity.problem.relaxed) is None:
            return x
        tops = self._climb(replace(sensitivity, problem=relaxed), x).x[:, 0]
        choices = roundings(layout.region, tops, rng)
        return take_best(sensitivity.at, layout, x, sensitivity.at(x[None])[0], choices)[0]

    def _ascend(self, x: Array) -> Peaks:
        top = self._climb(self.sensitivity, x)
        return _distinct(self.sensitivity, top.x[:, 0], top.value)

    def _climb(self, sensitivity: Sensitivity, x: Array) -> Climbed:
        ones = np.ones((len(x), 1))
        return climb(
            sensitivity,
            x[:, None],
            ones,
            self.tolerance,
            most_steps=_MOST_STEPS,
            relative=_RELATIVE_TOLERANCE,
        )


def _climb_peaks(search: _LocalSearch, x: Array, rng: np.random.Generator) -> Peaks:
    """The starts are dealt into an even number of tasks, if they are work enough for that."""
    sensitivity, problem = search.sensitivity, search.sensitivity.problem
    worthwhile = min(len(x) * problem.seconds_per_block / _SECONDS_PER_STEP, len(x) / _FEWEST_STARTS_PER_TASK)
    if (tasks := 2 * int(worthwhile / 2)) == 0:
        return search.peaks_above((x, rng))
    serial = search._replace(sensitivity=sensitivity.serial())
    work = zip((x[i::tasks] for i in range(tasks)), rng.spawn(tasks), strict=True)
    return _joined(sensitivity, *problem.runtime.spread(serial.peaks_above, work))


def _joined(sensitivity: Sensitivity, *parts: Peaks) -> Peaks:
    return _distinct(sensitivity, *map(np.concatenate, zip(*(part[:2] for part in parts), strict=True)))


def _distinct(sensitivity: Sensitivity, x: Array, log_d: Array) -> Peaks:
    order = np.argsort(-log_d, kind="stable")
    kept = order[np.unique(sensitivity.layout.first_alike(x[order], _SAME_PEAK))]
    return Peaks(x[kept], log_d[kept])
