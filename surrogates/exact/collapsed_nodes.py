"""The tables that `collapsed` sums: each run's chance and each total's, at the nodes of the rule.

P(S = s | u) = cₛ eˢᵘ Π(1 − pⱼ)ⁿ, where cₛ is the coefficient of xˢ in Π(1 + x exp ηⱼ)ⁿ. The
ratios cₛ₊₁/cₛ are free of u, so they are found once for all nodes.
"""

import math
from typing import NamedTuple

from surrogates.compiled.functions import exp, log
from surrogates.compiled.jit import helper, inlined
from surrogates.compiled.lanes import (
    WIDTH,
    Lanes,
    absolute,
    aligned_lanes,
    load,
    maximum,
    minimum,
    splat,
    store,
    where,
)
from surrogates.exact.quadrature import COUNT, FIRST, STEP
from surrogates.protocol import Array

_SIGMA = 3  # follows FIRST, STEP and COUNT
_WEIGHT, _EXP_U, _ALL_FAIL = range(3)
_SAFE_EXPONENT = 500.0
_LARGEST_LOG_ODDS = 650.0  # beyond it, a run's information is under 1e-90 at any σ² allowed
_NORMAL_PEAK = 1 / math.sqrt(2 * math.pi)


class Scratch(NamedTuple):
    """Arrays of lanes. The `node_` tables hold one stretch of the rule at a time."""

    rule: Array  # FIRST, STEP, COUNT and σ
    eta: Array  # (m)
    odds: Array  # (m) exp η
    mean_v: Array  # (m) E[p(1 − p)]
    slope: Array  # (m) the gradient
    ratio: Array  # (s) cₛ₊₁/cₛ
    log_c: Array  # (s)
    mass: Array  # (s) P(S = s)
    form: Array  # (s) P(S = s) mₛᵀ A mₛ
    moments: Array  # (m + s, m) E[r rᵀ], above E[r; S = s]
    means: Array  # (s, m) E[r | S = s]
    pulled: Array  # (s, m) A mₛ
    square: Array  # (m, m) Σ P(S = s) mₛ mₛᵀ, and later A
    node: Array  # (k, 3) its weight w, eᵘ, and Π(1 − p)
    node_weighted: Array  # (k, m + s) w r, beside w P(S = s | u), for a node's weight w
    node_r: Array  # (k, m)
    node_v: Array  # (k, m) p(1 − p)
    node_pulled: Array  # (k, 2m) Σₛ w P(S = s | u) A mₛ, beside w A r

    @classmethod
    def allocate(cls, m: int, s: int, k: int) -> "Scratch":
        shapes = [(4,), *4 * [(m,)], *4 * [(s,)], (m + s, m), (s, m), (s, m), (m, m)]
        shapes += [(k, 3), (k, m + s), (k, m), (k, m), (k, 2 * m)]
        return cls(*aligned_lanes(*shapes))


@inlined
def gather(eta: Array, sigma2: Array, rules: Array, trials: int, start: int, s: Scratch) -> tuple[int, bool]:
    """Move eight rows into lanes. Returns their most nodes, and whether plain products stay in range."""
    m, nodes, exponent = eta.shape[1], 0.0, 0.0
    for lane in range(WIDTH):
        row = min(start + lane, len(eta) - 1)
        for column in range(3):
            s.rule[column, lane] = rules[row, column]
        s.rule[_SIGMA, lane] = math.sqrt(sigma2[row])
        for j in range(m):
            s.eta[j, lane] = min(max(eta[row, j], -_LARGEST_LOG_ODDS), _LARGEST_LOG_ODDS)
        nodes = max(nodes, rules[row, COUNT])
    farthest = maximum(0.0 - load(s.rule, FIRST), load(s.rule, FIRST) + nodes) * load(s.rule, STEP)
    size = farthest * load(s.rule, _SIGMA) * m
    for j in range(m):
        size += absolute(load(s.eta, j)) + 1.0
        store(s.odds, j, exp(load(s.eta, j)))
        store(s.mean_v, j, 0.0)
    for total in range(len(s.mass)):
        store(s.mass, total, 0.0)
    store(s.slope, 0, size * trials + 0.5 * farthest * farthest)
    for lane in range(WIDTH):
        exponent = max(exponent, s.slope[0, lane])
    return int(nodes), exponent < _SAFE_EXPONENT


@inlined
def fill_ratios(trials: int, is_moderate: bool, s: Scratch) -> None:
    """Multiply the polynomial by 1 + x·odds, one trial at a time, in terms of its coefficients' ratios."""
    for degree in range(len(s.ratio) - 1):
        odds = load(s.odds, degree // trials)
        upper = odds
        for i in range(degree, 0, -1):
            previous = load(s.ratio, i - 1)
            lower = previous + odds
            store(s.ratio, i, minimum(upper, previous) * (maximum(upper, previous) / lower))
            upper = lower
        store(s.ratio, 0, upper)
    if not is_moderate:
        store(s.log_c, 0, 0.0)
        for total in range(1, len(s.log_c)):
            store(s.log_c, total, load(s.log_c, total - 1) + log(load(s.ratio, total - 1)))


@inlined
def fill_nodes(first: int, count: int, trials: int, is_moderate: bool, s: Scratch) -> None:
    """Nodes are the inner loops, which are then long, and keep their sums in registers."""
    if is_moderate:
        _fill_nodes_by_products(first, count, trials, s)
    else:
        _fill_nodes_by_logarithms(first, count, trials, s)


@inlined
def _put_run(k: int, j: int, r: Lanes, v: Lanes, s: Scratch) -> Lanes:
    """Returns the node's part of E[p(1 − p)]."""
    weight = load(s.node, (k, _WEIGHT))
    store(s.node_r, (k, j), r)
    store(s.node_v, (k, j), v)
    store(s.node_weighted, (k, j), weight * r)
    return weight * v


@inlined
def _fill_nodes_by_products(first: int, count: int, trials: int, s: Scratch) -> None:
    """With no exponential: weights and eᵘ advance by multiplication."""
    m, step, sigma = len(s.eta), load(s.rule, STEP), load(s.rule, _SIGMA)
    z = (load(s.rule, FIRST) + first) * step
    density, density_ratio = exp(-0.5 * z * z) * step * _NORMAL_PEAK, exp((-0.5 * step - z) * step)
    exp_u, exp_step, ratio_change = exp(sigma * z), exp(sigma * step), exp(0.0 - step * step)
    for k in range(count):
        store(s.node, (k, _WEIGHT), where(load(s.rule, COUNT) > first + k, density, 0.0))
        store(s.node, (k, _EXP_U), exp_u)
        store(s.node, (k, _ALL_FAIL), 1.0)
        density *= density_ratio
        density_ratio *= ratio_change
        exp_u *= exp_step
    for j in range(m):
        run_odds, is_shifted, mean_v = load(s.odds, j), load(s.eta, j) > 0.0, load(s.mean_v, j)
        for k in range(count):
            odds = run_odds * load(s.node, (k, _EXP_U))
            not_p = 1.0 / (1.0 + odds)
            mean_v += _put_run(k, j, where(is_shifted, -1.0, odds) * not_p, odds * not_p * not_p, s)
            store(s.node, (k, _ALL_FAIL), load(s.node, (k, _ALL_FAIL)) * not_p)
        store(s.mean_v, j, mean_v)
    mass = load(s.mass, 0)
    for k in range(count):
        probability = load(s.node, (k, _WEIGHT))
        for _ in range(trials):
            probability *= load(s.node, (k, _ALL_FAIL))
        store(s.node_weighted, (k, m), probability)
        mass += probability
    store(s.mass, 0, mass)
    for total in range(1, len(s.mass)):
        ratio, mass = load(s.ratio, total - 1), load(s.mass, total)
        for k in range(count):
            probability = load(s.node_weighted, (k, m + total - 1)) * (ratio * load(s.node, (k, _EXP_U)))
            store(s.node_weighted, (k, m + total), probability)
            mass += probability
        store(s.mass, total, mass)


@helper
def _fill_nodes_by_logarithms(first: int, count: int, trials: int, s: Scratch) -> None:
    """For many trials or extreme η, where P(S = 0 | u) underflows."""
    m, step = len(s.eta), load(s.rule, STEP)
    for k in range(count):
        z = (load(s.rule, FIRST) + (first + k)) * step
        u = load(s.rule, _SIGMA) * z
        weight = where(load(s.rule, COUNT) > first + k, exp(-0.5 * z * z) * step * _NORMAL_PEAK, 0.0)
        store(s.node, (k, _WEIGHT), weight)
        excess, product = splat(0.0), splat(1.0)
        for j in range(m):
            x = load(s.eta, j) + u
            odds = exp(0.0 - absolute(x))
            likely = 1.0 / (1.0 + odds)
            p, not_p = where(x > 0.0, 1.0, odds) * likely, where(x > 0.0, odds, 1.0) * likely
            part = _put_run(k, j, where(load(s.eta, j) > 0.0, 0.0 - not_p, p), p * not_p, s)
            store(s.mean_v, j, load(s.mean_v, j) + part)
            excess += maximum(x, 0.0)
            product *= 1.0 + odds
        log_all_fail = (excess + log(product)) * -trials
        # Large exponents are rounded coarsely, and the covariance magnifies any gap between their sum and 1.
        norm = splat(1e-300)
        for total in range(len(s.mass)):
            exponent = load(s.log_c, total) + u * total + log_all_fail
            probability = exp(where(exponent < -_SAFE_EXPONENT, -math.inf, exponent))
            store(s.node_weighted, (k, m + total), probability)
            norm += probability
        weight /= norm
        for total in range(len(s.mass)):
            probability = weight * load(s.node_weighted, (k, m + total))
            store(s.node_weighted, (k, m + total), probability)
            store(s.mass, total, load(s.mass, total) + probability)
