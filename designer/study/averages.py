"""Runs to average over: the whole region, or the levels of factors that a guess or target leaves out."""

import math
from itertools import product

import numpy as np

from designer.study.layout.listing import every_run
from designer.study.model import Model
from designer.study.region import Region
from surrogates.errors import InputError
from surrogates.protocol import Array

_MOST_COMBINATIONS = 512
_REGION_RUNS = 2048  # a power of 2, at which a Sobol sequence is balanced
_MOST_REJECTED = 32  # for each run that is kept; a thinner region is walked
_WALK_STEPS = 400


def completed(run: Array, model: Model, region: Region, free: int | None = None) -> Array:
    """The run, with every combination of levels for each factor of the terms that is NaN, as (n, factors).

    Column `free` is left for the caller to fill.
    """
    choices = []
    for k, factor in enumerate(region.factors):
        if np.isfinite(run[k]) or k == free or not model.has_in_terms(k):
            choices.append([run[k] if np.isfinite(run[k]) else factor.high])
        elif factor.values is None:
            raise InputError(f"it depends on {factor.name}, which is not given; give its setting")
        else:
            choices.append(factor.values.tolist())
    if math.prod(map(len, choices)) > _MOST_COMBINATIONS:
        raise InputError(
            f"the factors that it leaves out have over {_MOST_COMBINATIONS} combinations to average over; "
            "give the settings of some"
        )
    return np.array(list(product(*choices)))


def region_runs(region: Region) -> Array:
    """All the allowed runs, if they can be listed; else an even sample, uniform in the factors' own units."""
    if (listed := every_run(region)) is not None:
        runs = (listed[:, None] + region.positions).reshape(-1, listed.shape[1])
        return runs[region.allows(runs)]
    from scipy.stats import qmc

    count = _REGION_RUNS * (_MOST_REJECTED if region.is_constrained else 1)
    unit = qmc.Sobol(len(region.factors) + 2, rng=0).random(count)
    runs = np.column_stack(
        [
            f.low + u * (f.high - f.low) if f.values is None else f.values[(u * len(f.values)).astype(int)]
            for f, u in zip(region.factors, unit.T, strict=False)
        ]
    )
    if region.candidates is not None:
        runs = region.candidates.placed_in(runs, (unit[:, -2] * len(region.candidates.runs)).astype(np.intp))
    runs = np.where(
        region.is_positional, region.positions[(unit[:, -1] * len(region.positions)).astype(int)], runs
    )
    runs = runs[region.allows(runs)][:_REGION_RUNS]
    return runs if len(runs) == _REGION_RUNS else _walked(region)


def _walked(region: Region) -> Array:
    """Metropolis steps along differences of allowed runs, which stay within any equality, as of a mixture."""
    rng, anywhere = np.random.default_rng(0), region.anywhere
    starts = anywhere.sample(rng, _REGION_RUNS, 1)[:, 0]
    x, (low, high) = starts, (region.scale.low, region.scale.high)
    for step in range(_WALK_STEPS):
        one, other = starts[rng.integers(len(x), size=(2, len(x)))]
        moved = x + rng.random((len(x), 1)) * (one - other) * region.is_continuous
        for k in np.flatnonzero(~region.is_continuous) if step % 2 else ():
            moved[:, k] = rng.choice(region.factors[k].ticks(0), len(x))
        is_allowed = anywhere.allows(moved) & ((low <= moved) & (moved <= high)).all(axis=1)
        x = np.where(is_allowed[:, None], moved, x)
    return x
