"""Designs with a whole number of blocks, optimised as such from rounded and from random starts."""

from functools import partial

import numpy as np

from designer.search.candidates import random_blocks
from designer.search.climb import Climbed, climb
from designer.search.exchange import exchange_runs, take_best
from designer.search.problem import Problem, Support
from designer.search.weighted import Optimum
from surrogates.protocol import Array
from surrogates.runtime import Runtime

_GROUP = 4  # starts that climb in step
_SEPARATE_BLOCKS = 64  # up to here each block moves alone; beyond, copies of a block move together
_GOOD_ENOUGH = 2e-5  # below the weighted optimum, which no whole design can beat
_MOST_SWEEPS = 8
_WHOLE_BLOCKS_TRIED = 12
_SAME_BLOCK = 2e-3
_ROUGH, _FINE = 1e-6, 1e-9


def optimise_whole(
    problem: Problem, rough: Problem, optimum: Optimum, blocks: int, seed: int, starts: int | None
) -> Support:
    """The best design found whose weights are multiples of 1 / `blocks`.

    Starts are searched on `rough`, which has fewer prior draws, and finished on `problem`. Each
    depends only on the seed and its own number, so more starts never give a worse design.
    """
    runtime, support = problem.information.runtime, optimum.design
    counts = apportion(support.weights, blocks)
    best = climb(problem, support.x[None, counts > 0], counts[None, counts > 0] / blocks, _FINE)
    if optimum.value - best.value[0] > _GOOD_ENOUGH:
        slots = min(blocks, max(_SEPARATE_BLOCKS, 2 * len(support.x)))
        groups = -(-(starts or _default_starts(rough, slots)) // _GROUP) if slots == blocks else 1
        donors = np.concatenate([support.x, optimum.peaks.x[: len(support.x)]])
        task = partial(
            _search_group, problem.on(Runtime()), rough.on(Runtime()), support, donors, blocks, seed
        )
        runtime.progress("Searching whole designs, starts", 0, groups * _GROUP)
        for group, found in enumerate(runtime.spread(task, range(groups)), 1):
            runtime.progress("Searching whole designs, starts", group * _GROUP, groups * _GROUP)
            best = found if found.value[0] > best.value[0] else best
            if optimum.value - best.value[0] <= _GOOD_ENOUGH:
                break
    kept, twin = np.unique(problem.space.twins(best.x[0], _SAME_BLOCK), return_inverse=True)
    merged = Support(best.x[0, kept], np.bincount(twin, best.weights[0]))
    is_as_good = problem.value(merged.x[None], merged.weights[None])[0] > best.value[0] - _ROUGH
    return merged if is_as_good else Support(best.x[0], best.weights[0])


def apportion(weights: Array, blocks: int) -> Array:
    """Whole counts that sum to `blocks`, by the largest remainders."""
    counts = np.floor(weights * blocks).astype(int)
    counts[np.argsort(counts - weights * blocks, kind="stable")[: blocks - counts.sum()]] += 1
    return counts


def _default_starts(rough: Problem, slots: int) -> int:
    """As many as fit a few nominal seconds."""
    tries = slots * rough.space.block_size * (4 + 2 * len(rough.space.region.factors))
    seconds = 4 * (tries + 100 * slots) * (rough.seconds_per_block + 2e-5)
    return int(np.clip(2 * _GROUP * round(0.5 / seconds), 2 * _GROUP, 32))


def _search_group(
    problem: Problem, rough: Problem, support: Support, donors: Array, blocks: int, seed: int, group: int
) -> Climbed:
    rng = np.random.default_rng([seed, group])
    x, weights = _starts(rough, support, blocks, rng, is_first=group == 0)
    x, weights, value = climb(rough, x, weights, _ROUGH)
    active = np.arange(len(x))
    for _ in range(_MOST_SWEEPS):
        moved, gained = _sweep(rough, x[active], weights[active], value[active], donors, rng)
        has_gained = gained > value[active] + 10 * _ROUGH
        active = active[has_gained]
        if len(active) == 0:
            break
        x[active], _weights, value[active] = climb(rough, moved[has_gained], weights[active], _ROUGH)
    winner = [problem.value(x, weights).argmax()]
    return climb(problem, x[winner], weights[winner], _FINE)


def _starts(
    problem: Problem, support: Support, blocks: int, rng: np.random.Generator, *, is_first: bool
) -> tuple[Array, Array]:
    """Half are the weighted optimum, rounded at random; half are random. With very many blocks, one rounding."""
    counts = apportion(support.weights, blocks)
    if blocks > max(_SEPARATE_BLOCKS, 2 * len(support.x)):
        return support.x[None, counts > 0], counts[None, counts > 0] / blocks
    x = random_blocks(problem.space, rng, _GROUP * blocks).reshape(_GROUP, blocks, *support.x.shape[1:])
    for start in range(_GROUP // 2):
        if start > 0 or not is_first:
            counts = apportion(rng.dirichlet(2 * blocks * support.weights + 0.1), blocks)
        x[start] = support.x.repeat(counts, axis=0)
    return x, np.full((_GROUP, blocks), 1 / blocks)


def _sweep(
    problem: Problem, x: Array, weights: Array, value: Array, donors: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Try, for each block in turn, a block of the weighted optimum in its place, and then changes to its runs."""
    x, total = x.copy(), problem.total(x, weights)
    for slot in range(x.shape[1]):
        rest = total - _share(problem, x[:, [slot]], weights[:, slot])[:, 0]
        score = partial(_value_with, problem, rest, weights[:, slot])
        choices = donors[[rng.permutation(len(donors))[:_WHOLE_BLOCKS_TRIED] for _ in x]]
        block, value = take_best(score, problem.space, x[:, slot], value, choices)
        x[:, slot], value = exchange_runs(score, problem.space, rng, block, value, donors)
        total = rest + _share(problem, x[:, [slot]], weights[:, slot])[:, 0]
    return x, value


def _share(problem: Problem, choices: Array, weight: Array) -> Array:
    """The information that each of the blocks (s, choices, m, factors) would add."""
    weights = problem.share * weight.repeat(choices.shape[1])[:, None]
    information = problem.information.total(choices.reshape(-1, 1, *choices.shape[2:]), weights)
    return information.reshape(*choices.shape[:2], *information.shape[1:])


def _value_with(problem: Problem, rest: Array, weight: Array, choices: Array) -> Array:
    total = rest[:, None] + _share(problem, choices, weight)
    return problem.criterion.value(total, problem.information.draws.weight)
