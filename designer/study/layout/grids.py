"""Factors with many numeric levels: climb as if they were continuous, and round to levels again.

An exchange moves one setting at a time, so it stalls on a ridge along which several must move together, as
where η must stay the same. On a fine grid, such a ridge has a false peak at almost every step.
"""

from dataclasses import replace

import numpy as np

from designer.study.model import Model
from designer.study.region import Region
from surrogates.protocol import Array

MOST_LEVELS_TRIED = 8  # by an exchange, for one setting; a grid with more others is fine
_ROUNDINGS = 8  # tried for each block


def relaxed_region(region: Region, model: Model) -> Region | None:
    """With each fine grid as a range; None if there are none, or the model is undefined between levels."""
    if region.candidates is not None:
        return None
    factors = tuple(
        replace(f, values=None)
        if f.levels is None and f.positions is None and len(f.ticks(0)) > MOST_LEVELS_TRIED + 1
        else f
        for f in region.factors
    )
    return (
        replace(region, factors=factors)
        if factors != region.factors and model.is_defined_on(factors)
        else None
    )


def roundings(region: Region, x: Array, rng: np.random.Generator) -> Array:
    """For relaxed blocks (s, m, factors), choices (s, choices, m, factors) on the levels, not all allowed.

    The first takes the nearest levels. The others round each setting up or down at random, without bias.
    """
    chance = rng.random((len(x), _ROUNDINGS, *x.shape[1:]))
    chance[:, 0] = 0.5
    chance = np.where(region.is_per_block, chance[:, :, :1], chance)
    return on_levels(region, x[:, None].repeat(_ROUNDINGS, axis=1), chance)


def on_levels(region: Region, x: Array, chance: Array | float) -> Array:
    """Settings moved to the next level up, if they are within the share `chance` of it; else down."""
    x, chance = x.copy(), np.broadcast_to(chance, x.shape)
    for k, factor in enumerate(region.factors):
        if factor.values is not None:
            order = np.sort(factor.values)
            place = np.interp(x[..., k], order, np.arange(len(order)))
            x[..., k] = order.take((place + chance[..., k]).astype(int), mode="clip")
    return x
