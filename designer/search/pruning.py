"""Fewer kinds of block, where that loses next to nothing."""

from dataclasses import replace

import numpy as np

from designer.search.problem import Problem
from designer.search.weighing import ByBlocks, Weighing
from designer.study.design import Support
from surrogates.protocol import Array

_MOST_LOSS = 3e-3  # of Φ; about the size of the jumps
_LEAST_LOSS = 1e-7  # of Φ; this much is only the tolerance of a climb
_SAME_RUN, _MOST_RUNS = 1e-2, 1000  # on the unit scales; and in all, as every pair is compared
_UPDATES = 60  # of the weights; they settle to well within that loss
_DAMPING = 0.7  # undamped, the weights can cycle


def pruned(problem: Problem, design: Support) -> Support:
    """Drop the lightest block, and weigh the rest anew, for as long as little is lost.

    This is for an objective with jumps, which halt a climb and leave it a clutter of near copies.
    """
    each = ByBlocks.of(problem, design.x).each
    kept = np.arange(len(each))
    weights, best = _reweighed(ByBlocks(problem, each), design.weights)
    while len(kept) > 1:
        rest = np.argsort(-weights, kind="stable")[:-1]
        fewer, value = _reweighed(ByBlocks(problem, each[kept[rest]]), weights[rest])
        if value < best - _MOST_LOSS:
            break
        kept, weights, best = kept[rest], fewer, max(best, value)
    return Support(design.x[kept], weights)


def _reweighed(weighing: Weighing, weights: Array) -> tuple[Array, float]:
    """The multiplicative algorithm of Silvey, Titterington and Torsney (1978)."""
    gain = np.ones(len(weights))
    for _ in range(_UPDATES):
        weights = weights * gain / (weights @ gain)
        value, gradient = weighing.value_and_gradient(weights)
        gain = np.maximum(gradient, 1e-300) ** _DAMPING
    return weights, value


def as_one_block(problem: Problem, design: Support, value: float) -> Support:
    """A block with the design's runs in their proportions, if that scores its `value`; else the design.

    Without block effects, any way to deal the runs into blocks is as good, and a search ends at any.
    """
    layout, runs = problem.layout, np.concatenate(design.x)
    kinds = replace(layout, size=1).first_alike(runs[:, None], _SAME_RUN) if len(runs) <= _MOST_RUNS else None
    if kinds is None or len(design.x) == 1 or np.ptp(runs[:, layout.region.is_per_block], axis=0).any():
        return design
    shares = np.bincount(kinds, design.weights.repeat(layout.size), len(runs))
    block = runs.repeat(np.rint(shares).astype(int), axis=0)
    if len(block) != layout.size or not layout.allows(block):
        return design
    single = Support(block[None], np.ones(1))
    return single if problem.value_of(single) > value - _LEAST_LOSS else design
