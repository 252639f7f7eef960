"""Designs with a whole number of blocks, optimised as such from groups of starts.

The first groups are the best of many `combining` the weighted optimum's blocks and peaks. Where whole blocks
lose little, those end the search. The others add random starts, and where `annealing` applies, an annealed
one. Each start alternates a climb of all its settings with coordinate exchange (Meyer and Nachtsheim, 1995).
"""

from dataclasses import dataclass
from functools import partial
from itertools import chain

import numpy as np

from designer.search.annealing import Annealing
from designer.search.climb import Climbed, climb
from designer.search.combining import Combinations
from designer.search.exchange import exchange_runs, take_best
from designer.search.lbfgs import Indices
from designer.search.problem import Problem
from designer.search.stand_in import StandIn
from designer.search.weighted import Optimum
from designer.study.design import Support
from designer.study.layout import BlockLayout
from designer.study.layout.moves import random_blocks
from surrogates.protocol import Array

_GROUP = 4  # starts that climb in step
_MOST_STARTS = 32  # unless more are asked for
_COMBINED_GROUPS = 2
# Unless more starts are asked for, those end the search if they lose no more than this. Φ is then quadratic.
_SMALL_SHORTFALL = 5e-3
_AGREEING_GROUPS = 3  # likewise, so many that reach the best value show that it is easy to find
_SECONDS_FOR_STARTS = 3.0  # nominal
_SHARE_FOR_ANNEALING = 0.05  # of that time; one annealed start beats dozens of the others
_MIXED_GROUPS = 4  # the later ones have no random starts beside an annealed one, which then beats them
_SEPARATE_BLOCKS = 64  # up to here each block moves alone; beyond, copies of a block move together
_LEAST_SHORTFALL = 2e-5  # below the weighted optimum, which no whole design can beat
_SHORTFALL_PER_SECOND = 1e-3  # that is worth a search
_MOST_SWEEPS = 8  # over all the blocks of a start
_WHOLE_BLOCKS_TRIED = 8  # in each block's place
_SAME_BLOCK = 0.02  # on the unit scales
_TOLERANCES = (1e-7, 2e-5)  # limits to a start's, which is a thousandth of what rounding loses
_LEAST_GAIN = 1e-12  # less is rounding, as between mirror images
_FINISH = 30  # a winner is climbed this many times as finely
_SECONDS_PER_CALL = 1e-4  # nominal, of Python


@dataclass(frozen=True)
class _Search:
    """Starts are searched on `rough`, which has fewer prior draws, and finished on `problem`."""

    problem: Problem
    rough: Problem
    optimum: Optimum
    rounded: Support
    blocks: int
    seed: int
    tolerance: float
    stand_in: StandIn | None
    annealing: Annealing | None

    def best_of_group(self, group: int) -> Climbed:
        rng = np.random.default_rng([self.seed, group])
        if not _moves_separately(self.optimum.design, self.blocks):
            return self._best_from(self.rounded.x[None], self.rounded.weights[None], rng)
        weights = np.full((_GROUP, self.blocks), 1 / self.blocks)
        if self.is_annealed_alone and (x := self._annealed(rng)):
            return Climbed(x[0][None], weights[:1], self.problem.value(x[0][None], weights[:1]))
        varied = group % 2 == 1 or not self.rough.layout.region.is_continuous.any()
        combinations = Combinations.around(self.rough, self.optimum, rng, varied=varied)
        combined = combinations.best(self.blocks, _GROUP, rng)
        top = climb(self.rough, combined, weights[: len(combined)], self.tolerance)
        starts = [top.x[top.value.argmax()]]
        if group >= _COMBINED_GROUPS:
            starts += self._annealed(rng)
            if (
                len(starts) == 1
                or group < _MIXED_GROUPS
                or not (self.stand_in and self.stand_in.has_every_draw)
            ):
                starts += list(_random_starts(self.rough, self.optimum.design, self.blocks, rng))
        return self._best_from(np.array(starts[:_GROUP]), weights[: len(starts)], rng)

    @property
    def is_annealed_alone(self) -> bool:
        """Nothing betters an annealed start if its stand-in is exact."""
        return bool(self.annealing and self.stand_in and self.stand_in.is_faithful)

    def _annealed(self, rng: np.random.Generator) -> list[Array]:
        """One design, or none."""
        x = self.annealing.annealed(rng, self.optimum.value - _LEAST_SHORTFALL) if self.annealing else None
        return [] if x is None else [x]

    def _best_from(self, x: Array, weights: Array, rng: np.random.Generator) -> Climbed:
        rough, support = self.rough, self.optimum.design.x
        donors = np.concatenate([support, self.optimum.peaks.x[: len(support)]])
        x, weights, value = climb(rough, x, weights, self.tolerance)
        active = np.arange(len(x))
        for _ in range(_MOST_SWEEPS):
            moved, swept = _sweep(rough, x[active], weights[active], value[active], donors, rng)
            gain = swept - value[active]
            # Gains dwindle from sweep to sweep, so a start that is far behind cannot win.
            goes_on = (gain > 10 * self.tolerance) & (swept + 3 * gain >= max(swept.max(), value.max()))
            x[active], value[active], active = moved, swept, active[goes_on]
            if len(active) == 0:
                break
            x[active], _weights, value[active] = climb(rough, x[active], weights[active], self.tolerance)
        scouted = self.problem.scouted
        winner = [scouted.value(x, weights).argmax()]
        x, weights, value = climb(scouted, x[winner], weights[winner], self.tolerance / _FINISH)
        return Climbed(x, weights, value if scouted is self.problem else self.problem.value(x, weights))


def optimise_whole(
    problem: Problem, rough: Problem, optimum: Optimum, blocks: int, seed: int, starts: int | None
) -> Support:
    """The best design found whose weights are multiples of 1 / `blocks`.

    Each start depends only on the seed and its own number, so more starts never give a worse design.
    """
    runtime, support = problem.runtime, optimum.design
    rounded = _rounded(problem, support, blocks)
    tolerance = float(np.clip((optimum.value - problem.value_of(rounded)) / 1000, *_TOLERANCES))
    best = climb(problem, rounded.x[None], rounded.weights[None], tolerance / _FINISH)

    is_separate = _moves_separately(support, blocks)
    seconds = _seconds_per_group(
        rough.layout, rough.seconds_per_block, blocks if is_separate else len(rounded.x)
    )
    enough = optimum.value - _LEAST_SHORTFALL
    if best.value[0] > enough - (_SHORTFALL_PER_SECOND * min(seconds, 2) if starts is None else 0):
        return _with_copies_merged(problem, Support(best.x[0], best.weights[0]), best.value[0])
    rough = rough.serial()
    stand_in = (
        StandIn.of(rough, support, optimum.peaks.x)
        if is_separate and rough.criterion.is_log_determinant
        else None
    )
    annealing = Annealing.of(rough, stand_in, blocks)
    if annealing and stand_in and stand_in.has_every_draw:
        seconds = annealing.seconds / _SHARE_FOR_ANNEALING
    search = _Search(problem.serial(), rough, optimum, rounded, blocks, seed, tolerance, stand_in, annealing)
    first = 0 if search.is_annealed_alone else _COMBINED_GROUPS
    groups = first + -(-(starts or _default_starts(seconds)) // _GROUP) if is_separate else 1
    values: list[float] = []
    # Nothing more starts until the combined groups are known, as they mostly end the search.
    for found in chain.from_iterable(
        runtime.spread(search.best_of_group, some) for some in (range(groups)[:first], range(first, groups))
    ):
        values.append(found.value[0])
        runtime.progress("Searching whole designs, starts", len(values) * _GROUP, groups * _GROUP)
        best = found if found.value[0] > best.value[0] + _LEAST_GAIN else best
        agreeing = sum(value > best.value[0] - tolerance for value in values[first:])
        is_near = len(values) == first and best.value[0] > optimum.value - _SMALL_SHORTFALL
        if best.value[0] > enough or (
            starts is None and (is_near or agreeing >= _AGREEING_GROUPS - search.is_annealed_alone)
        ):
            break
    if problem.scout is not None:
        best = climb(problem, best.x, best.weights, tolerance / _FINISH)
    return _with_copies_merged(problem, Support(best.x[0], best.weights[0]), best.value[0])


def annealed_start(
    problem: Problem, stand_in: StandIn | None, blocks: int, rng: np.random.Generator
) -> Support | None:
    """A start for the weighted search. If it is balanced, it is the weighted optimum too, and ends both."""
    if problem.layout.size == 1 or blocks > _SEPARATE_BLOCKS or not (stand_in and stand_in.is_faithful):
        return None
    annealing = Annealing.of(problem, stand_in, blocks)
    x = annealing.annealed(rng, np.inf) if annealing else None
    return None if x is None else problem.layout.merged(Support(x, np.full(blocks, 1 / blocks)), 0)


def nominal_whole_seconds(
    layout: BlockLayout, seconds_per_block: float, blocks: int, starts: int | None
) -> float:
    """Of `optimise_whole`, if no start reaches the weighted optimum."""
    seconds = _seconds_per_group(layout, seconds_per_block, min(blocks, _SEPARATE_BLOCKS))
    return seconds * (1 if blocks > _SEPARATE_BLOCKS else -(-(starts or _default_starts(seconds)) // _GROUP))


def _default_starts(seconds_per_group: float) -> int:
    """An even number of groups, so that two cores share them equally."""
    return int(
        np.clip(2 * _GROUP * round(_SECONDS_FOR_STARTS / seconds_per_group / 2), 2 * _GROUP, _MOST_STARTS)
    )


def _apportion(weights: Array, blocks: int) -> Indices:
    """Whole counts that sum to `blocks`, by the largest remainders."""
    shares = weights / weights.sum() * blocks
    counts = np.floor(shares).astype(int)
    counts[np.argsort(counts - shares, kind="stable")[: blocks - counts.sum()]] += 1
    return counts


def _rounded(problem: Problem, support: Support, blocks: int) -> Support:
    """A block too light to earn a copy gets one if that is better: some term may rest on it alone."""
    counts = _apportion(support.weights, blocks)
    plain = Support(support.x[counts > 0], counts[counts > 0] / blocks)
    if counts.all() or blocks < len(counts):
        return plain
    counts = 1 + _apportion(np.maximum(support.weights * blocks - 1, 1e-9), blocks - len(counts))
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


def _moves_separately(support: Support, blocks: int) -> bool:
    return blocks <= max(_SEPARATE_BLOCKS, 2 * len(support.x))


def _seconds_per_group(layout: BlockLayout, seconds_per_block: float, slots: int) -> float:
    """Nominal: about three sweeps and climbs for each start."""
    calls = 3 * (slots * (2 + layout.size) + 60)
    blocks = 3 * _GROUP * slots * (layout.size * (4 + 2 * len(layout.region.factors)) + 60)
    return _SECONDS_PER_CALL * calls + blocks * seconds_per_block


def _random_starts(problem: Problem, support: Support, blocks: int, rng: np.random.Generator) -> Array:
    """All but one of a group. The last is a random rounding of the optimum."""
    x = random_blocks(problem.layout, rng, (_GROUP - 1) * blocks).reshape(-1, blocks, *support.x.shape[1:])
    x[-1] = support.x.repeat(_apportion(rng.dirichlet(2 * blocks * support.weights + 0.1), blocks), axis=0)
    return x


def _sweep(
    problem: Problem, x: Array, weights: Array, value: Array, donors: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """For each block in turn, try a block of the weighted optimum in its place, then changes to its runs."""
    x, total = x.copy(), problem.total(x, weights)
    for slot in range(x.shape[1]):
        rest = total - problem.contributions(x[:, slot], weights[:, slot])
        score = partial(_value_with, problem, rest, weights[:, slot])
        choices = donors[rng.random((len(x), len(donors))).argsort()[:, :_WHOLE_BLOCKS_TRIED]]
        block, value = take_best(score, problem.layout, x[:, slot], value, choices)
        x[:, slot], value = exchange_runs(score, problem.layout, rng, block, value, donors)
        total = rest + problem.contributions(x[:, slot], weights[:, slot])
    return x, value


def _value_with(problem: Problem, rest: Array, weight: Array, blocks: Array, starts: Indices) -> Array:
    """Φ with each of `blocks` beside the information of the other blocks of its start."""
    total = rest[starts]
    total += problem.contributions(blocks, weight[starts])
    return problem.criterion.value(total, problem.information.draws.weight)
