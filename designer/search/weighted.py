"""The optimal weighted design.

Two steps alternate: polish all settings and weights; then add the blocks where the sensitivity peaks above
1, as in the vertex-direction methods of Wynn (1970) and Fedorov (1972). When none does, the equivalence
theorem says that the design is optimal.
"""

from itertools import count
from typing import NamedTuple

import numpy as np

from designer.search.climb import climb, climb_weights
from designer.search.level_peaks import LevelPeaks
from designer.search.peaks import MOST_RUNS_SWEPT, SHORT_ASCENT, Effort, Peaks, confirm_peaks, find_peaks
from designer.search.problem import Problem
from designer.search.pruning import as_one_block
from designer.search.weighing import weighing_of
from designer.study.design import Support
from designer.study.layout.moves import random_blocks
from surrogates.protocol import Array

# The gap, max log d, at which the search stops, by the work done so far: in settings polished, over rounds.
# With very few draws they count for less.
_GAPS = ((1_500, 1e-4), (8_000, 1e-3), (np.inf, 6e-3))
SHARE_OF_SHORTFALL = 0.2  # of a whole design, which then rules its bound
_FULL_WORK_DRAWS, _LEAST_WORK = 8, 0.2  # from so many draws settings count in full; and never for less
_FIRST_GAP, _FIRST_GAP_FROM_A_START = 0.1, 0.01  # guesses, which set the first polish's tolerance
_MOST_ROUNDS = 60  # a guard: the gap or a stall ends a search first
_STALLED_ROUNDS = 4  # a search ends if so many gain under a hundredth of its target
_LEAST_WEIGHT = 1e-6  # a lighter block is dropped
_ALIKE = (0.06, 5e-3)  # distances on the unit scales, within which merging blocks is tried
_FEW_NUMBERS = 5000  # settings × draws
_FINEST_SCOUTED = 2e-7  # a tolerance on Φ; settings that must meet a finer one are climbed without a scout
_LAST_DIGITS = 1e-11  # a tolerance on Φ that settles five digits of the settings
_MANY_SETTINGS = 2_000  # see `is_large`
_MANY_BLOCKS = 8  # see `is_rugged`
_QUICK_EXCHANGING = 0.3  # the share of its peaks on which a quick search tries exchanges
_QUICK_DRAWS, _THOROUGH_DRAWS = 8, 16  # on which peaks are located; four times that for a large design
_THOROUGH_SCREENING = 1e-4  # nominal seconds for each start
_CHEAP_BLOCK = 1e-5  # nominal seconds; under it, more starts in a batch cost next to nothing
_THOROUGH_STARTS, _RUGGED_STARTS = 3, 9  # times the quick search's
_GROWTH, _GROWTH_ON_LEVELS = 0.5, 2.0  # the most blocks added in a round, for each that there is
_NEW_SHARES = 0.5 * 0.3 ** np.arange(10)  # tried for the blocks that are added


class Optimum(NamedTuple):
    """The best weighted design found, its Φ, and the peaks of its sensitivity."""

    design: Support
    value: float
    peaks: Peaks


def optimise_weighted(
    problem: Problem,
    rng: np.random.Generator,
    start: Support | None = None,
    *,
    least_gap: float = 0.0,
    thorough: bool = True,
    known: Peaks | None = None,
    whole_value: float = np.inf,
    on_levels: LevelPeaks | None = None,
) -> Optimum:
    """`least_gap` allows an earlier stop, and so does a search for peaks that is not `thorough`.

    `known` are the peaks at `start` that a thorough search found on other draws of the same prior. They spare
    another, unless the design has to gain a block. Given the Φ of a whole design, the gap need only be small
    beside what that design loses. `on_levels` takes the place of the general search for peaks.
    """
    progress, find = problem.runtime.progress, on_levels.find if on_levels else find_peaks
    progress("Searching", 0, None)
    design = start or _first_design(problem, rng)
    gap, work = _FIRST_GAP if start is None else _FIRST_GAP_FROM_A_START, 0.0
    values: list[float] = []
    earlier, surveyed = None, design.x[:0]  # peaks that may rise again: all, and the last thorough search's
    for round_ in count(1):
        progress("Searching, rounds", round_ - 1, None)
        work += design.x.size * np.clip(len(problem.information.draws) / _FULL_WORK_DRAWS, _LEAST_WORK, 1)
        target = max(least_gap, next(gap for limit, gap in _GAPS if work < limit))
        design = polish(problem, design, _polish_tolerance(max(gap / 10, target), values))
        sensitivity = problem.sensitivity(design)
        values.append(sensitivity.design_value)
        least_gap = max(least_gap, SHARE_OF_SHORTFALL * (values[-1] - whole_value))
        target = max(target, least_gap)
        has_stalled = round_ > _STALLED_ROUNDS and values[-1] - values[-1 - _STALLED_ROUNDS] < target / 100
        is_last = has_stalled or round_ == _MOST_ROUNDS
        quick, hard = efforts(problem, design)
        is_confirming = known is not None and round_ == 1
        peaks = find(
            sensitivity.scouted if is_confirming else sensitivity, design.x, rng, quick, target / 100, earlier
        )
        if thorough and (peaks.log_d[0] <= target or is_last or (is_confirming and problem.scout)):
            design = _finished(problem, design)  # first, so that the peaks are those of the final design
            sensitivity = problem.sensitivity(design)
            if known is not None and is_confirming and not peaks.is_exhaustive:
                x = np.concatenate([design.x, peaks.x, known.x])
                peaks = confirm_peaks(sensitivity, x, hard.starts // 2, target / 100, rng)
            else:
                peaks = find(sensitivity, design.x, rng, hard, target / 100, peaks.x[: quick.starts // 4])
            surveyed = peaks.x
        if peaks.log_d[0] <= target or is_last:
            return Optimum(design, sensitivity.design_value, peaks)
        gap, earlier = peaks.log_d[0], np.concatenate([peaks.x, surveyed])
        design = _with_peaks(problem, design, peaks, target)
    raise AssertionError("unreachable")


def polish(problem: Problem, design: Support, tolerance: float) -> Support:
    """Climb, and drop the blocks without weight. Blocks that are alike are merged, if that loses nothing."""
    design, value = _climbed(problem, design, tolerance)
    for distance in _ALIKE:
        merged = problem.layout.merged(design, distance)
        if len(merged.x) < len(design.x):
            merged, merged_value = _climbed(problem, merged, tolerance)
            if merged_value > value - tolerance:
                return problem.layout.merged(merged, _ALIKE[-1] / 10)
    return design


def _finished(problem: Problem, design: Support) -> Support:
    """With the last digits of its settings, where they come cheap."""
    if design.x.size * len(problem.information.draws) >= _FEW_NUMBERS:
        return design
    design = polish(problem, design, _LAST_DIGITS)
    return as_one_block(problem, design, problem.value_of(design))


def _climbed(problem: Problem, design: Support, tolerance: float) -> tuple[Support, float]:
    """A scout's errors hardly move the best settings. They do move the weights, which need one Q a block."""
    (x, weights), is_movable = design, bool(problem.layout.region.is_continuous.any())
    if is_movable and problem.scout and tolerance > _FINEST_SCOUTED and (first := weighing_of(problem, x)):
        weights = climb_weights(first, weights, tolerance)[0]
        x, is_movable = climb(problem.scouted, x[None], weights[None], tolerance).x[0], False
    if is_movable or (weighing := weighing_of(problem, x)) is None:
        top = climb(problem, x[None], weights[None], tolerance, free_weights=True)
        x, weights, value = top.x[0], top.weights[0], top.value[0]
    else:
        weights, value = climb_weights(weighing, weights, tolerance)
    order = np.argsort(-weights, kind="stable")[: np.sum(weights > _LEAST_WEIGHT)]
    return Support(x[order], weights[order] / weights[order].sum()), value


def _polish_tolerance(gap: float, values: list[float]) -> float:
    """The criterion is flat at its optimum, so a gap needs its square; and less, if rounds gain little."""
    last_gain = values[-1] - values[-2] if len(values) > 1 else np.inf
    return min(0.3 * gap**2, max(last_gain / 30, _LAST_DIGITS))


def is_rugged(design: Support) -> bool:
    """Whether its sensitivity has so many peaks that a search now and then misses one."""
    return len(design.x) > _MANY_BLOCKS


def is_large(design: Support) -> bool:
    """Whether its sensitivity has too many peaks for any search to find them all."""
    return design.x.size > _MANY_SETTINGS


def efforts(problem: Problem, design: Support) -> tuple[Effort, Effort]:
    """A quick search for peaks, and the thorough one that alone can end a search."""
    runs = min(problem.layout.size, MOST_RUNS_SWEPT)
    # More runs, terms and blocks each make for more peaks.
    starts = 4 + runs + 2 * len(problem.information.basis) + len(design.x) // 2
    if is_large(design):
        # So many peaks are all but level that a search on few draws would only chase their noise.
        hard, draws = Effort(starts, 1.0, 4 * _THOROUGH_DRAWS), len(problem.information.draws)
        if draws >= 2 * hard.fewest_draws:  # a polish is then dear, and should be given many new blocks
            return hard._replace(ascent=SHORT_ASCENT, screens_exchanges=True), hard
        return Effort(starts, _QUICK_EXCHANGING, max(_QUICK_DRAWS, draws // 4), ascent=SHORT_ASCENT), hard
    has_levels = not problem.layout.region.is_continuous.all()
    is_cheap = problem.seconds_per_block < _CHEAP_BLOCK
    has_tied_levels = has_levels and len(problem.layout.region.rows) > 0  # then exchanges break constraints
    more = _RUGGED_STARTS if has_tied_levels or (is_cheap and is_rugged(design)) else _THOROUGH_STARTS
    exchanging = _QUICK_EXCHANGING * (has_levels or is_rugged(design))
    return (
        Effort(starts, exchanging, _QUICK_DRAWS, ascent=SHORT_ASCENT),
        Effort(more * starts, 1.0, _THOROUGH_DRAWS, _THOROUGH_SCREENING),
    )


def _first_design(problem: Problem, rng: np.random.Generator) -> Support:
    """The most useful of many random blocks, chosen one by one for what they add to those before."""
    p, m = len(problem.information.basis), problem.layout.size
    pool = random_blocks(problem.layout, rng, 8 * (2 + p))
    chosen: list[int] = []
    for _ in range(max(2 + -(-p // m), min(p, 6))):
        weights = np.full(len(pool), 1e-2 / len(pool))  # a little of every block keeps M regular
        weights[chosen] += 1
        log_d = problem.sensitivity(Support(pool, weights / weights.sum())).at(pool[None])[0]
        log_d[chosen] = -np.inf
        chosen.append(int(log_d.argmax()))
    return Support(pool[chosen], np.full(len(chosen), 1 / len(chosen)))


def _with_peaks(problem: Problem, design: Support, peaks: Peaks, target: float) -> Support:
    """Add the highest peaks, with the best of a few weights."""
    # Blocks on levels cannot climb to take a neighbour's place, and cost little to weigh.
    most = 3 + int(
        len(design.x) * (_GROWTH if problem.layout.region.is_continuous.any() else _GROWTH_ON_LEVELS)
    )
    new: Array = peaks.x[peaks.log_d > max(target / 2, 0.1 * min(peaks.log_d[0], 1))][:most]
    old_total = problem.total(design.x[None], design.weights[None])
    new_total = problem.total(new[None], np.full((1, len(new)), 1 / len(new)))
    mixed = old_total + _NEW_SHARES[:, None, None, None] * (new_total - old_total)
    share = _NEW_SHARES[problem.criterion.value(mixed, problem.information.draws.weight).argmax()]
    weights = np.append((1 - share) * design.weights, np.full(len(new), share / len(new)))
    return Support(np.concatenate([design.x, new]), weights)
