"""The marginal likelihood of outcomes, and its derivatives in η, by adaptive quadrature.

An outcome is integrated with ever finer rules until two in a row agree. Those with much data settle
at once. Those with little, under a large variance, have a lopsided posterior that needs many nodes.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from surrogates.errors import OutOfReachError
from surrogates.likelihood.kernel import LINK_CODES, Indices, Scratch, integrate
from surrogates.likelihood.sampling import sobol_normals
from surrogates.protocol import Array
from surrogates.response import Response

_MOST_PRODUCT_EFFECTS = 4
_MOST_NODES_ON_AN_AXIS = 30_000
_MOST_NODES = 1 << 21
_FARTHEST_NODE = 30.0


class Blocks(NamedTuple):
    """Rows of η (n, m), their loadings (n, m, r), and matrices A (n, m, m) or `NO_GRADIENT`."""

    eta: Array
    loadings: Array
    a: Array


class Outcomes(NamedTuple):
    """For each outcome its row of `Blocks`, its responses y, and a guess at its random effects z."""

    block: Indices
    y: Array
    z: Array


class Marginal(NamedTuple):
    """One row for each outcome."""

    log_likelihood: Array  # without the binomial coefficients; for counts, up to a term in y alone
    score: Array
    information: Array  # J, minus the Hessian
    gradient: Array  # of tr(A J), with y held


def marginal(
    response: Response, blocks: Blocks, outcomes: Outcomes, tolerance: float, floor: Array | None = None
) -> Marginal:
    """Each outcome's likelihood and J to a relative `tolerance`, unless its log-likelihood is below its `floor`."""
    (count, m), r = outcomes.y.shape, outcomes.z.shape[1]
    result = Marginal(
        np.full(count, np.inf), np.empty((count, m)), np.zeros((count, m, m)), np.empty((count, m))
    )
    inputs = tuple(np.require(part, np.float64, "CW") for part in blocks)
    state = outcomes.block, np.require(outcomes.y, np.float64, "CW"), outcomes.z.copy()
    link, trials, scratch = LINK_CODES[response.link], float(response.trials), Scratch.allocate(m, r)
    unsettled, level = np.arange(count), 0
    while len(unsettled):
        rule = _rule(r, level)
        if rule is None:
            largest = (blocks.loadings[outcomes.block[unsettled]] ** 2).sum(2).max()
            raise OutOfReachError(
                f"the integral over {r} random effect(s) does not settle where they give a run the variance "
                f"{largest:.3g}; use fewer random effects or smaller variances"
            )
        change = np.empty(len(unsettled))
        integrate(link, trials, inputs, state, unsettled, rule, scratch, tuple(result), change)
        unsettled, level = unsettled[~(change <= tolerance)], level + 1
        if floor is not None:
            unsettled = unsettled[~(result.log_likelihood[unsettled] < floor[unsettled])]
    return result


def simulated_marginals(response: Response, blocks: Blocks, y: Array, z: Array) -> Marginal:
    """`marginal` for the outcomes of `simulate`, flattened. Where outcomes often repeat, each is integrated once."""
    (n, samples, m), r = y.shape, z.shape[2]
    outcomes = Outcomes(np.arange(n).repeat(samples), y.reshape(-1, m), z.reshape(-1, r))
    tolerance = (1e-4, 2e-3, 1e-2)[min(r, 3) - 1]  # the rule that is kept is the finer of two that agree
    possible = outcome_count(response, m)
    if possible > 64 * samples:
        return marginal(response, blocks, outcomes, tolerance)
    keys = outcomes.block * possible + outcomes.y @ (response.trials + 1.0) ** np.arange(m)
    _, first, copies = np.unique(keys, return_index=True, return_inverse=True)
    distinct = marginal(
        response, blocks, Outcomes(outcomes.block[first], outcomes.y[first], outcomes.z[first]), tolerance
    )
    return Marginal(*(part[copies] for part in distinct))


def outcome_count(response: Response, block_size: int) -> float:
    return math.inf if response.family == "poisson" else (response.trials + 1) ** block_size


@lru_cache(maxsize=64)
def _rule(effects: int, level: int) -> tuple[Array, Array] | None:
    """Nodes x and log weights for ∫ f(x) dx / (2π)^(r/2), where f is near normal; None past the finest rule."""
    if effects > _MOST_PRODUCT_EFFECTS:
        return _sampled_rule(effects, 128 * 4**level)
    order = round(4 * 1.5**level)
    if order > _MOST_NODES_ON_AN_AXIS or order**effects > _MOST_NODES:
        return None
    x, weight = special.roots_hermitenorm(order)
    x, weight = x[np.abs(x) < _FARTHEST_NODE], weight[np.abs(x) < _FARTHEST_NODE]
    index = np.indices(effects * [len(x)]).reshape(effects, -1).T
    index = index[(x[index] ** 2).sum(1) <= max(x[-1] ** 2, 30)]  # corners add nothing
    log_weight = np.log(weight / math.sqrt(2 * math.pi)) + x**2 / 2
    return np.ascontiguousarray(x[index]), log_weight[index].sum(1)


def _sampled_rule(effects: int, count: int) -> tuple[Array, Array] | None:
    """Quasi-random nodes, half of them spread wide for a lopsided posterior, with exact second moments."""
    if count > _MOST_NODES:
        return None
    x = sobol_normals(effects, max(count, 8 * effects) // 2, seed=(count,))
    x[len(x) // 2 :] *= 1.5
    x = np.vstack([x, -x])
    radius2 = (x**2).sum(1)
    weight = special.softmax(-np.logaddexp(0, radius2 * (1 - 1.5**-2) / 2 - effects * math.log(1.5)))
    x = x @ np.linalg.inv(np.linalg.cholesky(weight * x.T @ x)).T
    return x, np.log(weight) + (x**2).sum(1) / 2
