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
_SCATTER = 1.0  # of the targets, about the η of a design's runs
_GRID, _REFINEMENTS = 6, 4  # an interval is cut into so many, so many times over


def promising_blocks(
    sensitivity: Sensitivity, support: Array, count: int, seconds: float, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The best `count` of many random blocks, and of their crossovers with a design's blocks.

    Screening may take about `seconds` for each.
    """
    problem, layout = sensitivity.problem, sensitivity.layout
    fresh = random_blocks(
        layout, rng, count * int(np.clip(seconds / problem.seconds_per_block, *_SCREENED_PER_START))
    )
    fresh[::2] = _matched_in_eta(problem, fresh[::2], support, rng)
    fresh[::3] = _with_replicates(layout, fresh[::3], rng)
    pools = np.stack([fresh, crossovers(layout, rng, support, fresh)])
    order = np.argsort(-sensitivity.at(pools), axis=1)[:, : _SHORTLIST * count]
    fresh, crossed = (
        _apart(layout, support, pool[best])[:count] for pool, best in zip(pools, order, strict=True)
    )
    return fresh, crossed


def _apart(layout: BlockLayout, support: Array, x: Array) -> Array:
    """The blocks `x`, with those last that are like an earlier one or like one of `support`.

    The highest blocks crowd round the peaks that are known, and a missing one may show only its lower slopes.
    """
    first = (layout.relaxed or layout).first_alike(np.concatenate([support, x]), _SAME_BASIN)
    return x[np.argsort((first != np.arange(len(first)))[len(support) :], kind="stable")]


def _with_replicates(layout: BlockLayout, x: Array, rng: np.random.Generator) -> Array:
    """Each block's first run or two, repeated. Many peaks are so, and independent runs seldom are."""
    runs = np.arange(layout.size) % rng.integers(1, 3, (len(x), 1))
    repeated = x[np.arange(len(x))[:, None], runs]
    return np.where(layout.allows(repeated)[:, None, None], repeated, x)


def _matched_in_eta(problem: Problem, x: Array, support: Array, rng: np.random.Generator) -> Array:
    """The blocks `x`, with each run moved along one numeric factor to an η like those of `support`.

    Each block takes one of the prior's draws. A per-block factor moves with the block's first run.
    """
    layout, model, draws = problem.layout, problem.information.model, problem.information.draws
    region, (count, m, factors) = layout.region, x.shape
    numeric = np.flatnonzero([factor.levels is None for factor in region.factors])
    if len(numeric) == 0:
        return x
    column = rng.choice(numeric, (count, m))
    is_shared = region.is_per_block[column[:, :1]]
    column = np.where(is_shared | region.is_per_block[column], column[:, :1], column)
    is_moved = (column[..., None] == np.arange(factors))[:, :, None]
    beta = draws.beta[rng.integers(len(draws), size=count), None]
    alike = support[rng.integers(len(support), size=(count, m)), rng.integers(m, size=(count, m))]
    target = np.vecdot(model.matrix(alike), beta) + _SCATTER * rng.standard_normal((count, m))

    def at(unit: Array) -> Array:
        """(count, m, settings tried, factors)"""
        moved = layout.scale.from_unit(unit[..., None].repeat(factors, axis=-1))
        return np.where(is_moved, on_levels(region, moved, 0.5), x[:, :, None])

    centre, width = np.full((count, m, 1), 0.5), 1.0
    for _ in range(_REFINEMENTS):
        unit = (centre + width * np.linspace(-0.5, 0.5, _GRID + 1)).clip(0, 1)
        miss = np.abs(np.vecdot(model.matrix(at(unit)), beta[:, None]) - target[..., None])
        centre, width = np.take_along_axis(unit, miss.argmin(axis=-1, keepdims=True), -1), width / _GRID
    matched = at(np.where(is_shared[..., None], centre[:, :1], centre))[:, :, 0]
    matched = np.where((region.allows(matched) | is_shared)[..., None], matched, x)
    return np.where(layout.allows(matched)[:, None, None], matched, x)
