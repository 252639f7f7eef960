"""Where a search for the peaks of the sensitivity starts.

A run informs only where its η is moderate. With a steep slope or a wide range, that is a thin band of the
region, which random runs all but never hit, and from outside which they have no gradient to follow. So half
of the random blocks are moved into that band.
"""

import numpy as np

from designer.search.problem import Problem, Sensitivity
from designer.study.layout import BlockLayout
from designer.study.layout.grids import on_levels
from designer.study.layout.moves import crossovers, random_blocks
from surrogates.protocol import Array

_SCREENED_PER_START = (6, 40)  # at least, and at most; scoring a block costs a small part of a climb
_SHORTLIST = 4  # for each start; of these, those that lie apart are preferred
_SAME_BASIN = 0.3  # on the unit scales
_MUTANTS = 0.4  # of the starts that come from a design's blocks; the others are crossovers
_SCATTER = 1.0  # of the targets, about the η of a design's runs
_GRID, _REFINEMENTS = 5, 2  # an interval is cut into so many, so many times over, and then interpolated
_TIE = 1e-3  # of η; among misses that differ by less, one is taken at random


def promising_blocks(
    sensitivity: Sensitivity, support: Array, count: int, seconds: float, draws: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The best `count` of many random blocks, and as many that they give with a design's blocks.

    Screening may take about `seconds` for each, and needs only so many of the `draws`.
    """
    problem, layout = sensitivity.problem, sensitivity.layout
    fresh = random_blocks(
        layout, rng, count * int(np.clip(seconds / problem.seconds_per_block, *_SCREENED_PER_START))
    )
    fresh[::2] = _matched_in_eta(problem, fresh[::2], support, rng)
    fresh[::3] = _with_replicates(layout, fresh[::3], rng)
    if 2 * draws <= len(sensitivity.importance):
        sensitivity = sensitivity.thinned(draws, rng)

    def best(pool: Array, most: int) -> Array:
        highest = np.argsort(-sensitivity.at(pool[None])[0])[: _SHORTLIST * most]
        return _apart(layout, support, pool[highest])[:most]

    mutants = int(np.ceil(_MUTANTS * count))
    cut = len(fresh) * mutants // count
    mutated, crossed = (
        _mutated(layout, support, fresh[:cut], rng),
        crossovers(layout, rng, support, fresh[cut:]),
    )
    return best(fresh, count), np.concatenate([best(mutated, mutants), best(crossed, count - mutants)])


def _mutated(layout: BlockLayout, support: Array, fresh: Array, rng: np.random.Generator) -> Array:
    """For each `fresh` block, one of `support` with a single, distant setting from it, if that is allowed.

    A second peak often lies along one setting from a known one. An exchange finds it only by hitting its top.
    """
    (count, m, factors), scale = fresh.shape, layout.scale
    parents = support[rng.integers(len(support), size=count)]
    is_far = np.abs(scale.to_unit(fresh) - scale.to_unit(parents)) > _SAME_BASIN
    chosen = (is_far * rng.random(fresh.shape)).reshape(count, -1).argmax(axis=1)
    is_taken = (np.arange(m * factors) == chosen[:, None]).reshape(fresh.shape)
    is_taken |= is_taken.any(axis=1, keepdims=True) & layout.region.is_per_block
    changed = np.where(is_taken, fresh, parents)
    return np.where(layout.allows(changed)[:, None, None], changed, fresh)


def _apart(layout: BlockLayout, support: Array, x: Array) -> Array:
    """The blocks `x`, with those last that are like an earlier one or like one of `support`.

    The highest blocks crowd round the peaks that are known, and a missing one may show only its lower slopes.
    """
    first = (layout.relaxed or layout).first_alike(np.concatenate([support, x]), _SAME_BASIN)
    return x[np.argsort((first != np.arange(len(first)))[len(support) :], kind="stable")]


def _with_replicates(layout: BlockLayout, x: Array, rng: np.random.Generator) -> Array:
    """Each block's first run or two, repeated. Many peaks are so, and independent runs seldom are."""
    runs = np.arange(layout.size) % rng.integers(1, 3, (len(x), 1))
    repeated = layout.region.pinned(x[np.arange(len(x))[:, None], runs])
    return np.where(layout.allows(repeated)[:, None, None], repeated, x)


def _matched_in_eta(problem: Problem, x: Array, support: Array, rng: np.random.Generator) -> Array:
    """The blocks `x`, with each run moved along one numeric factor to an η like those of `support`.

    Each block takes one of the prior's draws. A per-block factor moves with the block's first run.
    """
    layout, model, draws = problem.layout, problem.information.model, problem.information.draws
    region, (count, m, factors) = layout.region, x.shape
    numeric = np.flatnonzero(
        [factor.levels is None and factor.positions is None for factor in region.factors]
    )
    if len(numeric) == 0:
        return x
    column = rng.choice(numeric, (count, m))
    is_shared = region.is_per_block[column[:, :1]]
    column = np.where(is_shared | region.is_per_block[column], column[:, :1], column)
    is_moved = (column[..., None] == np.arange(factors))[:, :, None]
    beta = draws.beta[rng.integers(len(draws), size=count), None]
    alike = support[rng.integers(len(support), size=(count, m)), rng.integers(m, size=(count, m))]
    target = model.predictors(alike, beta) + _SCATTER * rng.standard_normal((count, m))

    def at(unit: Array) -> Array:
        """(count, m, settings tried, factors)"""
        moved = layout.scale.from_unit(unit[..., None].repeat(factors, axis=-1))
        return np.where(is_moved, on_levels(region, moved, 0.5), x[:, :, None])

    # Without arithmetic or an offset, η is linear in each factor, and the ends of its range tell all.
    grid, refinements = (_GRID, _REFINEMENTS) if model.arithmetic or model.has_offset else (1, 1)
    low, width = np.zeros((count, m, 1)), 1.0
    for _ in range(refinements):
        width /= grid
        eta = model.predictors(at(low + width * np.arange(grid + 1)), beta[:, None])
        interval, share = _nearest_root(eta - target[..., None], rng)
        low = low + width * interval
    root = low + width * share
    matched = at(np.where(is_shared[..., None], root[:, :1], root))[:, :, 0]
    matched = np.where((region.allows(matched) | is_shared)[..., None], matched, x)
    return np.where(layout.allows(matched)[:, None, None], matched, x)


def _nearest_root(miss: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Where a broken line through (..., points) comes nearest to 0: the interval, and the share of it."""
    left, fall = miss[..., :-1], miss[..., :-1] - miss[..., 1:]
    share = np.divide(left, fall, out=rng.random(left.shape), where=fall != 0).clip(0, 1)
    if share.shape[-1] == 1:
        return np.zeros(share.shape), share
    interval = (np.abs(left - share * fall) + _TIE * rng.random(left.shape)).argmin(axis=-1, keepdims=True)
    return interval, np.take_along_axis(share, interval, -1)
