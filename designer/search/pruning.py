"""Fewer blocks, for an objective with jumps: they halt a climb, and leave it a clutter of near copies."""

import numpy as np

from designer.search.problem import Problem
from designer.study.design import Support
from surrogates.protocol import Array

_MOST_LOSS = 3e-3  # of Φ; about the size of the jumps
_UPDATES = 60
_DAMPING = 0.7  # undamped, the weights can cycle


def pruned(problem: Problem, design: Support) -> Support:
    """Drop the lightest block, and weigh the rest anew, for as long as little is lost."""
    each = problem.contributions(design.x, np.ones(len(design.x)))
    kept = np.arange(len(each))
    weights, best = _reweighed(problem, each, design.weights)
    while len(kept) > 1:
        rest = np.argsort(-weights, kind="stable")[:-1]
        fewer, value = _reweighed(problem, each[kept[rest]], weights[rest])
        if value < best - _MOST_LOSS:
            break
        kept, weights, best = kept[rest], fewer, max(best, value)
    return Support(design.x[kept], weights)


def _reweighed(problem: Problem, each: Array, weights: Array) -> tuple[Array, float]:
    """The multiplicative algorithm of Silvey, Titterington and Torsney (1978), on (blocks, draws, p, p)."""
    gain = np.ones(len(each))
    for _ in range(_UPDATES):
        weights = weights * gain / (weights @ gain)
        total = problem.fixed + np.tensordot(weights, each, 1)
        value, derivative = problem.criterion.value_and_derivative(total, problem.information.draws.weight)
        gain = np.maximum(np.tensordot(each, derivative, 3), 1e-300) ** _DAMPING
    return weights, float(value)
