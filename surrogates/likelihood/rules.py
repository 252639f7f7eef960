"""Ever finer rules for ∫ f(x) dx / (2π)^(r/2), where f has its mode at 0 and unit curvature there.

Gauss–Hermite rules come first: a few nodes do for an f that is near normal. They resolve a sharp edge
only as the square root of their order, so the trapezoid rule takes over. It runs in t, with
x = 4 sinh(t/4), to reach the long tail on the far side of such an edge.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from surrogates.likelihood.sampling import sobol_normals
from surrogates.protocol import Array

_HERMITE_ORDERS = (4, 6, 9, 14, 20)
_CORE = 4.0  # of the map x = c sinh(t / c)
_MOST_PRODUCT_EFFECTS = 4  # beyond, the nodes of a product rule are too many
_MOST_NODES = 1 << 22


class Rule(NamedTuple):
    """Nodes and weights, for an integral over r effects."""

    nodes: Array  # (count, r)
    log_weights: Array
    spacing: float  # near 0, if the nodes lie on a lattice


@lru_cache(maxsize=64)
def rule_at(effects: int, level: int) -> Rule | None:
    """None past the finest rule."""
    if effects > _MOST_PRODUCT_EFFECTS:
        count = 128 * 4**level
        return _sampled(effects, count) if count <= _MOST_NODES else None
    if level < len(_HERMITE_ORDERS):
        x, weight = special.roots_hermitenorm(_HERMITE_ORDERS[level])
        return _product(effects, x, np.log(weight) + x**2 / 2)
    finer = level - len(_HERMITE_ORDERS)
    step, reach = 0.5 / 1.5**finer, 6 + 0.8 * finer
    last = math.ceil(reach / step)
    if (2 * last + 1) ** effects > _MOST_NODES:
        return None
    t = step * np.arange(-last, last + 1) / _CORE
    return _product(effects, _CORE * np.sinh(t), np.log(step * np.cosh(t)))


def _product(effects: int, x: Array, log_weight: Array) -> Rule:
    index = np.indices(effects * [len(x)]).reshape(effects, -1).T
    index = index[(x[index] ** 2).sum(1) <= max(x[-1] ** 2, 30)]  # corners add nothing
    log_weights = (log_weight - math.log(2 * math.pi) / 2)[index].sum(1)
    return Rule(np.ascontiguousarray(x[index]), log_weights, float(np.diff(x).min()))


def _sampled(effects: int, count: int) -> Rule:
    """Quasi-random nodes, half of them spread wide for a lopsided posterior, with exact second moments."""
    x = sobol_normals(effects, max(count, 8 * effects) // 2, seed=(count,))
    x[len(x) // 2 :] *= 1.5
    x = np.vstack([x, -x])
    radius2 = (x**2).sum(1)
    weight = special.softmax(-np.logaddexp(0, radius2 * (1 - 1.5**-2) / 2 - effects * math.log(1.5)))
    x = x @ np.linalg.inv(np.linalg.cholesky(weight * x.T @ x)).T
    return Rule(x, np.log(weight) + (x**2).sum(1) / 2, 0.0)
