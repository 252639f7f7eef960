"""Starts for a search, chosen on the scale of η.

A run informs only where its η is moderate. With a steep slope or a wide range, that is a thin band of the
region, which random runs all but never hit, and from outside which they have no gradient to follow.
"""

import numpy as np

from designer.search.problem import Problem
from surrogates.protocol import Array

_SCATTER = 1.0  # of the targets, about the η of a design's runs
_TICKS, _ZOOMS = 8, 4  # an interval is cut into so many, so many times over


def matched_in_eta(problem: Problem, x: Array, support: Array, rng: np.random.Generator) -> Array:
    """The blocks `x`, with each run moved along one continuous factor to an η like those of `support`.

    Each block takes one of the prior's draws. One that would break a rule stays as it is.
    """
    layout, model, draws = problem.layout, problem.information.model, problem.information.draws
    region, (count, m, _) = layout.region, x.shape
    movable = region.is_continuous & (~region.is_per_block | (m == 1))
    if not region.is_continuous.any():
        return x
    # Per-block factors move only if no others can, and then with the block's first run.
    is_shared = not movable.any()
    column = rng.choice(
        np.flatnonzero(region.is_continuous if is_shared else movable), (count, 1 if is_shared else m)
    )
    is_moved = (column[..., None] == np.arange(len(movable)))[:, :, None]
    beta = draws.beta[rng.integers(len(draws), size=count)][:, None]
    alike = support[rng.integers(len(support), size=(count, m)), rng.integers(m, size=(count, m))]
    target = np.vecdot(model.matrix(alike), beta) + _SCATTER * rng.standard_normal((count, m))

    def at(unit: Array) -> Array:
        """(count, m, ticks, factors)"""
        moved = layout.scale.from_unit(unit[..., None].repeat(len(movable), axis=-1))
        return np.where(is_moved, moved, x[:, :, None])

    centre, width = np.full((count, m, 1), 0.5), 1.0
    for _ in range(_ZOOMS):
        unit = (centre + width * np.linspace(-0.5, 0.5, _TICKS + 1)).clip(0, 1)
        miss = np.abs(np.vecdot(model.matrix(at(unit)), beta[:, None]) - target[..., None])
        centre, width = np.take_along_axis(unit, miss.argmin(axis=-1, keepdims=True), -1), width / _TICKS
    matched = at(centre[:, :1] if is_shared else centre)[:, :, 0]
    if not is_shared:
        matched = np.where(region.allows(matched)[..., None], matched, x)
    return np.where(layout.allows(matched)[:, None, None], matched, x)
