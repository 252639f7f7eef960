"""Factors with many numeric levels: climb as if they were continuous, and round to levels again.

An exchange moves one setting at a time, so it stalls on a ridge along which several must move together, as
where η must stay the same. On a fine grid, such a ridge has a false peak at almost every step.
"""

from dataclasses import replace

import numpy as np

from designer.study import Model, Region
from designer.study.layout.moves import MOST_LEVELS_TRIED
from surrogates.protocol import Array

_ROUNDINGS = 8  # tried for each block


def relaxed_region(region: Region, model: Model) -> Region | None:
    """With each fine grid as a range; None if there are none, or the model is undefined between levels."""
    factors = tuple(
        replace(f, values=None) if f.levels is None and len(f.ticks(0)) > MOST_LEVELS_TRIED + 1 else f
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
    choices = x[:, None].repeat(_ROUNDINGS, axis=1)
    for k, factor in enumerate(region.factors):
        if factor.values is not None:
            order = np.sort(factor.values)
            place = np.interp(choices[..., k], order, np.arange(len(order)))
            chance = rng.random((len(x), _ROUNDINGS, 1 if factor.per_block else x.shape[1]))
            chance[:, 0] = 0.5
            choices[..., k] = order.take((place + chance).astype(int), mode="clip")
    return choices
