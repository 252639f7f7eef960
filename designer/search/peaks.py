"""The highest local maxima of the sensitivity: the blocks that a design lacks, and its efficiency bound."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from designer.search.climb import climb
from designer.search.exchange import exchange_runs, take_best
from designer.search.lbfgs import Indices
from designer.search.problem import Sensitivity
from designer.search.starts import promising_blocks
from designer.study.layout.grids import roundings
from designer.study.layout.listing import every_block
from surrogates.protocol import Array

MOST_RUNS_SWEPT = 12  # in a larger block one run changes little, and most have replicates
BLOCKS_PER_START = 30  # about as many as a start scores on its way
_SETTINGS_AT_ONCE, _MOST_LISTED = 1 << 14, 300
_MOST_SWEEPS = 4  # of exchanges, each followed by a climb
_FEW_DRAWS = 32  # up to this, exchanges also follow contours of η
_THINNED_TOLERANCE = 1e-4  # on a few draws, finer climbs would only fit their noise
_SECONDS_PER_THINNED_DRAW = 1.5e-6  # where a draw costs less, more of them can be afforded
_CONTENDING = 0.02  # of log d; a block further below the highest will not climb past it
_SCOUTED_CLIMBS = 2  # a scout's peaks are so near the true ones that the others need only be scored
_DRAWS_PER_SCREENING_DRAW = 8  # of 64, enough to rank a run's exchanges
_STARTS_PER_KNOWN = 3  # for each of so many starts, a peak of an earlier design is climbed again
_SAME_PEAK = 0.02  # on the unit scales
_SECONDS_PER_STEP = 1e-3  # of one task's starts; under it, Python's overhead would rule
_FEWEST_STARTS_PER_TASK = 4  # a climb shares each call of Q among its starts


class Peaks(NamedTuple):
    """Distinct blocks, highest first, and their log d."""

    x: Array
    log_d: Array
    is_exhaustive: bool = False  # whether these are the highest of all the blocks that there are


class Ascent(NamedTuple):
    """How far a start is climbed."""

    most_steps: int
    relative: float  # tolerance; a peak far from 0 decides nothing by its last digits


FULL_ASCENT = Ascent(80, 0.01)
# Enough to tell a block that a design lacks, which is then polished. A few starts would take far longer.
SHORT_ASCENT = Ascent(12, 0.04)


class Effort(NamedTuple):
    """How hard to search for peaks."""

    starts: int
    exchanging: float  # the share of the peaks, from the highest, on which exchanges of runs are tried
    fewest_draws: int  # on which the peaks are located, before all the draws give their heights
    screening: float = 0.0  # nominal seconds for each start, in scoring random blocks to choose it from
    ascent: Ascent = FULL_ASCENT
    screens_exchanges: bool = False  # on a few of those draws


def find_peaks(
    sensitivity: Sensitivity,
    support: Array,
    rng: np.random.Generator,
    effort: Effort,
    tolerance: float,
    known: Array | None = None,
) -> Peaks:
    """Multistart ascent: from a design's blocks, and the best of any `known` peaks and of many random blocks.

    If there are so few blocks that it is quicker, all of them are scored.
    """
    if listed := listed_peaks(sensitivity.scouted, BLOCKS_PER_START * effort.starts):
        return _rescored(sensitivity, listed, tolerance, rng) if sensitivity.problem.scout else listed
    thinned, half = _thinned(sensitivity, effort.fewest_draws, rng).scouted, effort.starts // 2
    fresh, related = promising_blocks(thinned, support, half, effort.screening, effort.fewest_draws, rng)
    x = np.concatenate([support, fresh, related])
    if known is not None:
        x = np.concatenate([x, _highest_apart(thinned, support, known, effort.starts // _STARTS_PER_KNOWN)])
    donors = np.concatenate([support, fresh[: len(support)]])
    if thinned is sensitivity:
        return _LocalSearch(sensitivity, tolerance, effort.ascent, effort.screens_exchanges).peaks(
            x, effort.exchanging, donors, rng
        )
    rough = _LocalSearch(thinned, max(tolerance, _THINNED_TOLERANCE), effort.ascent, effort.screens_exchanges)
    located = rough.peaks(x, effort.exchanging, donors, rng)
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
    if sensitivity.problem.scout is not None:
        return _rescored(
            sensitivity, confirm_peaks(sensitivity.scouted, x, most, tolerance, rng), tolerance, rng
        )
    scored = distinct_peaks(sensitivity, x, sensitivity.at(x[None])[0])
    count = min(most, _contending(scored))
    climbed = _LocalSearch(sensitivity, tolerance, FULL_ASCENT).peaks(scored.x[:count], 0, x, rng)
    return _joined(sensitivity, climbed, Peaks(scored.x[count:], scored.log_d[count:]))


def confirm_ranked_peaks(
    sensitivity: Sensitivity, x: Array, most: int, tolerance: float, rng: np.random.Generator
) -> Peaks:
    """As `confirm_peaks`, for blocks in nearly the right order. A climb scores its starts anyway."""
    search = _LocalSearch(sensitivity, tolerance, FULL_ASCENT)
    first, rest = search.peaks(x[:most], 0, x, rng), x[most:]
    if len(rest) == 0:
        return first
    scored = distinct_peaks(sensitivity, rest, sensitivity.at(rest[None])[0])
    if count := min(most, int(np.sum(scored.log_d > first.log_d[-1] - tolerance))):
        first = _joined(sensitivity, first, search.peaks(scored.x[:count], 0, x, rng))
    return _joined(sensitivity, first, scored)


def _rescored(sensitivity: Sensitivity, scouted: Peaks, tolerance: float, rng: np.random.Generator) -> Peaks:
    """A scout's peaks, with the true heights of those that may be the highest."""
    count = _contending(scouted)
    confirmed = confirm_ranked_peaks(sensitivity, scouted.x[:count], _SCOUTED_CLIMBS, tolerance, rng)
    rest = Peaks(scouted.x[count:], np.minimum(scouted.log_d[count:], confirmed.log_d[-1]))
    return _joined(sensitivity, confirmed, rest)


def _contending(peaks: Peaks) -> int:
    return int(np.sum(peaks.log_d > min(peaks.log_d[0], _CONTENDING) - _CONTENDING))


def _thinned(sensitivity: Sensitivity, fewest: int, rng: np.random.Generator) -> Sensitivity:
    """Few draws show where the peaks are. All are needed only to tell their heights."""
    draws = len(sensitivity.importance)
    affordable = draws * _SECONDS_PER_THINNED_DRAW / sensitivity.problem.seconds_per_block
    count = 2 ** int(np.log2(fewest * max(affordable, 1)))
    return sensitivity.thinned(count, rng) if 2 * count <= draws else sensitivity


def _highest_apart(sensitivity: Sensitivity, support: Array, x: Array, most: int) -> Array:
    """The highest of the blocks `x` that are not in `support`."""
    x = x[_is_apart(sensitivity, support, x)]
    return x if len(x) <= most else x[np.argsort(-sensitivity.at(x[None])[0], kind="stable")[:most]]


def _is_apart(sensitivity: Sensitivity, others: Array, x: Array) -> NDArray[np.bool_]:
    """Whether each of the blocks `x` is like none of the `others`, and no earlier one of its own."""
    first = sensitivity.layout.first_alike(np.concatenate([others, x]), _SAME_PEAK)
    return first[len(others) :] == np.arange(len(others), len(first))


class _LocalSearch(NamedTuple):
    """Climbs, and exchanges of runs, in turn."""

    sensitivity: Sensitivity
    tolerance: float
    ascent: Ascent
    screens_exchanges: bool = False

    def peaks(self, x: Array, exchanging: float, donors: Array, rng: np.random.Generator) -> Peaks:
        """The local maxima that the starts `x` lead to. `donors` are blocks whose runs may be borrowed."""
        peaks = self._in_tasks(partial(_LocalSearch._from_starts, on_ridges=exchanging > 0), [x], rng)
        count = int(np.ceil(exchanging * len(peaks.x)))
        fresh, draws = [peaks.x[:count], peaks.log_d[:count]], self.sensitivity.problem.information.draws
        # Where draws are many, their contours differ, and each choice is dear.
        beta = draws.weight @ draws.beta if exchanging == 1 and len(draws) <= _FEW_DRAWS else None
        swept = x[:0]
        for _ in range(_MOST_SWEEPS):
            if len(fresh[0]) == 0:
                break
            found = self._in_tasks(partial(_LocalSearch._from_peaks, donors=donors, beta=beta), fresh, rng)
            if len(found.x) == 0:
                break
            swept, peaks = np.concatenate([swept, fresh[0]]), _joined(self.sensitivity, peaks, found)
            is_new = _is_apart(self.sensitivity, swept, found.x)
            fresh = [found.x[is_new], found.log_d[is_new]]
        return peaks

    def _in_tasks(self, task: Callable[..., Peaks], parts: list[Array], rng: np.random.Generator) -> Peaks:
        """The rows of `parts` are dealt into an even number of tasks, if they are work enough for that."""
        count, problem = len(parts[0]), self.sensitivity.problem
        worthwhile = min(
            count * problem.seconds_per_block / _SECONDS_PER_STEP, count / _FEWEST_STARTS_PER_TASK
        )
        if (tasks := 2 * int(worthwhile / 2)) == 0:
            return _joined(self.sensitivity, task(self, (*parts, rng)))
        serial = self._replace(sensitivity=self.sensitivity.serial())
        work = ((*(part[i::tasks] for part in parts), own) for i, own in enumerate(rng.spawn(tasks)))
        return _joined(self.sensitivity, *problem.runtime.spread(partial(task, serial), work))

    def _from_starts(self, work: tuple[Array, np.random.Generator], on_ridges: bool) -> Peaks:
        """If `on_ridges`, each start first climbs between the levels of any fine grids, and is rounded."""
        (x, rng), sensitivity = work, self.sensitivity
        if on_ridges and (relaxed := sensitivity.problem.relaxed):
            tops = self._climb(replace(sensitivity, problem=relaxed), x).x
            choices = roundings(sensitivity.layout.region, tops, rng)
            x = take_best(self._score, sensitivity.layout, x, sensitivity.at(x[None])[0], choices)[0]
        return self._climb(sensitivity, x)

    def _from_peaks(
        self, work: tuple[Array, Array, np.random.Generator], donors: Array, beta: Array | None
    ) -> Peaks:
        """The higher peaks that one sweep of exchanges leads to."""
        (x, log_d, rng), layout = work, self.sensitivity.layout
        screen, draws = None, len(self.sensitivity.importance)
        if self.screens_exchanges:
            few = self.sensitivity.thinned(-(-draws // _DRAWS_PER_SCREENING_DRAW), rng)
            screen = self._replace(sensitivity=few)._score
        x, swept = exchange_runs(self._score, layout, rng, x, log_d, donors, MOST_RUNS_SWEPT, beta, screen)
        has_moved = swept > log_d + 10 * self.tolerance
        return self._climb(self.sensitivity, x[has_moved]) if has_moved.any() else Peaks(x[:0], log_d[:0])

    def _score(self, x: Array, _: Indices) -> Array:
        return self.sensitivity.at(x[None])[0]

    def _climb(self, sensitivity: Sensitivity, x: Array) -> Peaks:
        ones, (most_steps, relative) = np.ones((len(x), 1)), self.ascent
        top = climb(sensitivity, x[:, None], ones, self.tolerance, most_steps=most_steps, relative=relative)
        return Peaks(top.x[:, 0], top.value)


def _joined(sensitivity: Sensitivity, *parts: Peaks) -> Peaks:
    return distinct_peaks(sensitivity, *map(np.concatenate, zip(*(part[:2] for part in parts), strict=True)))


def distinct_peaks(sensitivity: Sensitivity, x: Array, log_d: Array) -> Peaks:
    """Of the blocks that are alike, only the highest; and those in falling order."""
    if len(x) < 2:
        return Peaks(x, log_d)
    order = np.argsort(-log_d, kind="stable")
    kept = order[_is_apart(sensitivity, x[:0], x[order])]
    return Peaks(x[kept], log_d[kept])
