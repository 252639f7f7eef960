"""Exchanges that keep a run's η.

The runs of a good block lie on a few contours of η, where those meet the edges of the region. Moving one
setting leaves the contour and so always loses, though the same contour may meet a better edge.
"""

import numpy as np

from designer.study import Model
from designer.study.layout import BlockLayout
from designer.study.layout.grids import on_levels
from surrogates.protocol import Array


def along_contour(
    layout: BlockLayout,
    model: Model,
    beta: Array,
    rng: np.random.Generator,
    choices: Array,
    x: Array,
    run: int,
) -> Array:
    """The `choices` (s, choices, m, factors) for one run of `x`, each with a factor that makes up for it.

    It is one of the numeric factors that the choice left alone, and takes a Newton step. Not all are allowed.
    """
    region, scale, before, after = layout.region, layout.scale, x[:, None, run], choices[:, :, run]
    is_numeric = np.array([factor.levels is None for factor in region.factors]) & region.is_per_run
    shortfall = (model.matrix(before) - model.matrix(after)) @ beta
    slope = model.pullback(after, np.broadcast_to(beta, (*shortfall.shape, len(beta)))) * scale.slope(after)
    unit = scale.to_unit(after)
    step = np.divide(shortfall[..., None], slope, out=np.zeros(slope.shape), where=np.abs(slope) > 1e-9)
    step = (unit + step).clip(0, 1) - unit
    # Of those that can make up for most, one at random.
    made_up = np.abs(step * slope) * (is_numeric & (after == before)) * rng.uniform(0.9, 1, step.shape)
    is_moved = (made_up > 0) & (made_up == made_up.max(axis=-1, keepdims=True))
    moved = choices.copy()
    moved[:, :, run] = np.where(is_moved, on_levels(region, scale.from_unit(unit + step), 0.5), after)
    return moved
