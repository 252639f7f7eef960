"""The highest local maxima of the sensitivity: the blocks that a design lacks, and its efficiency bound."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from designer.search.candidates import offspring, random_blocks
from designer.search.climb import climb
from designer.search.exchange import exchange_runs
from designer.search.problem import Sensitivity
from surrogates.protocol import Array
from surrogates.runtime import Runtime

_SCREENED_PER_START = 6
_MOST_SWEEPS = 4
_SAME_PEAK = 0.02
_SECONDS_PER_STEP = 1e-3  # of one task's starts; under it, Python's overhead would rule


class Peaks(NamedTuple):
    """Distinct blocks, highest first, and their log d."""

    x: Array
    log_d: Array


def find_peaks(
    sensitivity: Sensitivity,
    support: Array,
    rng: np.random.Generator,
    starts: int,
    tolerance: float,
    *,
    exchange: bool,
) -> Peaks:
    """Climb from the support, and from `starts` of the best among random blocks and changed support blocks."""
    space = sensitivity.space
    half = max(starts // 2, 1)
    strangers = random_blocks(space, rng, half * _SCREENED_PER_START)
    pools = np.stack([strangers, offspring(space, rng, support, strangers)])
    best = np.argsort(-sensitivity.at(pools), axis=1)[:, :half]
    x = np.concatenate([support, pools[0, best[0]], pools[1, best[1]]])
    return climb_peaks(
        sensitivity,
        x,
        tolerance,
        rng,
        np.concatenate([support, strangers[: len(support)]]) if exchange else None,
    )


def climb_peaks(
    sensitivity: Sensitivity,
    x: Array,
    tolerance: float,
    rng: np.random.Generator,
    donors: Array | None = None,
) -> Peaks:
    """The peaks above the blocks `x`. With `donors` to borrow runs from, exchanges are tried too."""
    problem = sensitivity.problem
    groups = min(2 * int(len(x) * problem.seconds_per_block / _SECONDS_PER_STEP / 2), 2 * (len(x) // 8))
    if groups <= 1:
        x, log_d = _climb_group(sensitivity, tolerance, donors, (x, rng))
    else:
        task = partial(_climb_group, replace(sensitivity, problem=problem.on(Runtime())), tolerance, donors)
        work = zip((x[i::groups] for i in range(groups)), rng.spawn(groups), strict=True)
        x, log_d = map(np.concatenate, zip(*problem.information.runtime.spread(task, work), strict=True))
    return _distinct(sensitivity, x, log_d)


def _climb_group(
    sensitivity: Sensitivity, tolerance: float, donors: Array | None, work: tuple[Array, np.random.Generator]
) -> Peaks:
    x, rng = work
    peaks = fresh = _ascend(sensitivity, x, tolerance)
    for _ in range(0 if donors is None else _MOST_SWEEPS):
        assert donors is not None
        x, log_d = exchange_runs(sensitivity.at, sensitivity.space, rng, *fresh, donors)
        has_moved = log_d > fresh.log_d + 10 * tolerance
        if not has_moved.any():
            break
        fresh = _ascend(sensitivity, x[has_moved], tolerance)
        peaks = Peaks(*map(np.concatenate, zip(peaks, fresh, strict=True)))
    return peaks


def _ascend(sensitivity: Sensitivity, x: Array, tolerance: float) -> Peaks:
    climbed = climb(sensitivity, x[:, None], np.ones((len(x), 1)), tolerance, most_steps=80)
    return _distinct(sensitivity, climbed.x[:, 0], climbed.value)


def _distinct(sensitivity: Sensitivity, x: Array, log_d: Array) -> Peaks:
    order = np.argsort(-log_d, kind="stable")
    kept = order[np.unique(sensitivity.space.twins(x[order], _SAME_PEAK))]
    return Peaks(x[kept], log_d[kept])
