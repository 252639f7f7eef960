"""Designs with a whole number of blocks: which groups of starts are tried, and when that ends."""

from functools import reduce

import numpy as np

from designer.search.annealing import Annealing
from designer.search.climb import Climbed, climb
from designer.search.groups import FINISH, GROUP, Groups, apportion
from designer.search.problem import Problem
from designer.search.stand_in import StandIn
from designer.search.weighted import Optimum
from designer.study.design import Support
from designer.study.layout import BlockLayout
from surrogates.runtime import Runtime

_MOST_STARTS = 32  # unless more are asked for
_COMBINED_GROUPS = 2
_SMALL_SHORTFALL = 5e-3  # so near the optimum Φ is quadratic, and other starts seldom beat a combination
_AGREEING_GROUPS, _AGREEING_ANNEALED = 3, 2  # so many that reach the best value show that it is easy to find
_SECONDS_FOR_STARTS = 3.0  # nominal
_SHARE_FOR_ANNEALING = 0.05  # of that time; one annealed start beats dozens of the others
_SEPARATE_BLOCKS = 64  # up to here each block moves alone; beyond, copies of a block move together
_LEAST_SHORTFALL = 2e-5  # below the weighted optimum, which no whole design can beat
_SHORTFALL_PER_SECOND = 1e-3  # that is worth a search
_SAME_BLOCK = 0.02  # on the unit scales
_TOLERANCES = (1e-7, 2e-5)  # limits to a start's, which is a thousandth of what rounding loses
_LEAST_GAIN = 1e-12  # less is rounding, as between mirror images
_SECONDS_PER_CALL = 1e-4  # nominal, of Python


def optimise_whole(
    problem: Problem, rough: Problem, optimum: Optimum, blocks: int, seed: int, starts: int | None
) -> Support:
    """The best design found whose weights are multiples of 1 / `blocks`.

    More `starts` never give a worse design. Without a number, the search ends once more seem of no use.
    """
    rounded, rough = _rounded(problem, optimum.design, blocks), rough.serial()
    tolerance = float(np.clip((optimum.value - problem.value_of(rounded)) / 1000, *_TOLERANCES))
    best = climb(problem, rounded.x[None], rounded.weights[None], tolerance / FINISH)
    is_separate = blocks <= max(_SEPARATE_BLOCKS, 2 * len(optimum.design.x))
    seconds = _seconds_per_group(
        rough.layout, rough.seconds_per_block, blocks if is_separate else len(rounded.x)
    )
    enough = optimum.value - _LEAST_SHORTFALL
    if best.value[0] <= enough - (_SHORTFALL_PER_SECOND * min(seconds, 2) if starts is None else 0):
        annealing = _annealing(rough, optimum, blocks) if is_separate else None
        groups = Groups(problem.serial(), rough, optimum, blocks, seed, tolerance, enough, annealing)
        if is_separate:
            best = _best_of_groups(groups, best, starts, seconds, problem.runtime)
        else:
            rng = np.random.default_rng([seed, 0])
            best = _better(best, groups.improved(rounded.x[None], rounded.weights[None], rng))
        if problem.scout is not None:
            best = climb(problem, best.x, best.weights, tolerance / FINISH)
    return _with_copies_merged(problem, Support(best.x[0], best.weights[0]), best.value[0])


def _best_of_groups(
    groups: Groups, best: Climbed, starts: int | None, seconds: float, runtime: Runtime
) -> Climbed:
    """Or `best`, if none betters it. A mixed group takes about so many `seconds`."""
    annealing = groups.annealing
    is_faithful = annealing is not None and annealing.stand_in.is_faithful
    if not is_faithful:
        runtime.progress("Searching whole designs", 0, None)
        best = reduce(_better, runtime.spread(groups.combined, range(_COMBINED_GROUPS)), best)
        if best.value[0] > (groups.optimum.value - _SMALL_SHORTFALL if starts is None else groups.enough):
            return best
    if annealing and annealing.stand_in.has_every_draw:
        seconds = annealing.seconds / _SHARE_FOR_ANNEALING
    count, values = -(-(starts or _default_starts(seconds)) // GROUP), []
    for found in runtime.spread(groups.mixed, range(count)):
        best = _better(best, found)
        values.append(found.value[0])
        runtime.progress("Searching whole designs, starts", len(values) * GROUP, count * GROUP)
        agreeing = sum(value > best.value[0] - groups.tolerance for value in values)
        have_agreed = agreeing >= (_AGREEING_ANNEALED if is_faithful else _AGREEING_GROUPS)
        if best.value[0] > groups.enough or (starts is None and have_agreed):
            break
    return best


def _better(best: Climbed, other: Climbed) -> Climbed:
    return other if other.value[0] > best.value[0] + _LEAST_GAIN else best


def _annealing(problem: Problem, optimum: Optimum, blocks: int) -> Annealing | None:
    if not problem.criterion.is_log_determinant:  # then a stand-in would be fitted for nothing
        return None
    return Annealing.of(problem, StandIn.of(problem, optimum.design, optimum.peaks.x), blocks)


def annealed_start(
    problem: Problem, stand_in: StandIn | None, blocks: int, rng: np.random.Generator
) -> Support | None:
    """A start for the weighted search. If it is balanced, it is the weighted optimum too, and ends both."""
    most = max(_SEPARATE_BLOCKS, 2 * len(problem.information.basis))
    if problem.layout.size == 1 or blocks > most or not (stand_in and stand_in.is_faithful):
        return None
    annealing = Annealing.of(problem, stand_in, blocks)
    x = annealing.annealed(rng, np.inf) if annealing else None
    return None if x is None else problem.layout.merged(Support(x, np.full(blocks, 1 / blocks)), 0)


def nominal_whole_seconds(
    layout: BlockLayout, seconds_per_block: float, blocks: int, starts: int | None
) -> float:
    """Of `optimise_whole`, if no start reaches the weighted optimum."""
    seconds = _seconds_per_group(layout, seconds_per_block, min(blocks, _SEPARATE_BLOCKS))
    return seconds * (1 if blocks > _SEPARATE_BLOCKS else -(-(starts or _default_starts(seconds)) // GROUP))


def _default_starts(seconds_per_group: float) -> int:
    """An even number of groups, so that two cores share them equally."""
    return int(
        np.clip(2 * GROUP * round(_SECONDS_FOR_STARTS / seconds_per_group / 2), 2 * GROUP, _MOST_STARTS)
    )


def _rounded(problem: Problem, support: Support, blocks: int) -> Support:
    """A block too light to earn a copy gets one if that is better: some term may rest on it alone."""
    counts = apportion(support.weights, blocks)
    plain = Support(support.x[counts > 0], counts[counts > 0] / blocks)
    if counts.all() or blocks < len(counts):
        return plain
    counts = 1 + apportion(np.maximum(support.weights * blocks - 1, 1e-9), blocks - len(counts))
    return max(plain, Support(support.x, counts / blocks), key=problem.value_of)


def _with_copies_merged(problem: Problem, design: Support, value: float) -> Support:
    """Blocks that have climbed to one peak end a little apart."""
    merged = problem.layout.merged(design, _SAME_BLOCK)
    if len(merged.x) == len(design.x):
        return design
    x, _, merged_value = climb(problem, merged.x[None], merged.weights[None], 1e-8)
    return (
        Support(x[0], merged.weights) if merged_value[0] > value - 1e-8 else problem.layout.merged(design, 0)
    )


def _seconds_per_group(layout: BlockLayout, seconds_per_block: float, slots: int) -> float:
    """Nominal: about three sweeps and climbs for each start."""
    calls = 3 * (slots * (2 + layout.size) + 60)
    blocks = 3 * GROUP * slots * (layout.size * (4 + 2 * len(layout.region.factors)) + 60)
    return _SECONDS_PER_CALL * calls + blocks * seconds_per_block
