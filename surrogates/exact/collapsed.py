"""Exact Q for the logit link, as a sum over block totals and not over outcomes.

The total S is sufficient for the block effect u. With n trials a run, p = expit(η + u) and
mₛ = E[p | S = s],

    Q = n diag E[p(1 − p)] − n² E[p pᵀ] + n² Σₛ P(S = s) mₛ mₛᵀ.

The last two terms are a covariance, so p may be shifted by a constant. The code uses r = p where
η ≤ 0 and r = p − 1 elsewhere, which keeps the tails from cancelling.

P(S = s | u) = cₛ eˢᵘ Π(1 − pⱼ)ⁿ, where cₛ is the coefficient of xˢ in Π(1 + x exp ηⱼ)ⁿ. The
ratios cₛ₊₁/cₛ are free of u, so no recursion runs inside the loop over nodes.

Each lane holds one row of the batch.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from surrogates.compiled.functions import exp, log
from surrogates.compiled.jit import helper, inlined, kernel
from surrogates.compiled.lanes import (
    WIDTH,
    Lanes,
    absolute,
    aligned_zeros,
    load,
    maximum,
    minimum,
    splat,
    store,
    where,
)
from surrogates.compiled.products import add_product, clear, transposed
from surrogates.errors import OutOfReachError
from surrogates.exact.quadrature import COUNT, FIRST, STEP, Trapezoid
from surrogates.protocol import Array, as_batch, as_matrices
from surrogates.response import Response

MAX_TOTALS = 50_000
MAX_BLOCK_SIZE = 512
_SIGMA = 3  # follows FIRST, STEP and COUNT
_NODE_TABLE_BYTES = 1 << 20  # stays in the second-level cache
_SAFE_EXPONENT = 500.0
_LARGEST_LOG_ODDS = 650.0  # beyond it, a run's information is under 1e-90 at any σ² allowed
_NORMAL_PEAK = 1 / math.sqrt(2 * math.pi)


@dataclass(frozen=True)
class CollapsedLogit:
    """Costs about (nm + m) m operations per node, where enumeration costs (n + 1)ᵐ m."""

    response: Response
    accuracy: float

    def q(self, eta: ArrayLike, sigma2: ArrayLike) -> Array:
        eta, sigma2 = as_batch(eta, sigma2)
        return self._evaluate(eta, sigma2, np.empty((0, 0, 0)))[0]

    def q_and_gradient(self, eta: ArrayLike, sigma2: ArrayLike, a: Array) -> tuple[Array, Array]:
        eta, sigma2 = as_batch(eta, sigma2)
        return self._evaluate(eta, sigma2, as_matrices(a, eta))

    def cost(self, block_size: int, sigma2: float) -> float:
        totals = self._totals(block_size)
        nodes = Trapezoid(self.response, self.accuracy).typical_count(block_size, sigma2)
        per_node = (totals + block_size / 2) * block_size + 12 * (totals + block_size)
        return 7e-11 * (nodes * per_node + 16 * totals**2) + 5e-8

    def _totals(self, block_size: int) -> int:
        totals = self.response.trials * block_size + 1
        if block_size > MAX_BLOCK_SIZE:
            raise OutOfReachError(
                f"the block size is {block_size}; exact Q takes blocks up to {MAX_BLOCK_SIZE}"
            )
        if totals > MAX_TOTALS:
            raise OutOfReachError(
                f"a block of {block_size} ({self.response}) has {totals:,} possible totals, and exact Q "
                f"sums at most {MAX_TOTALS:,}; use the method adjusted-mql or monte-carlo"
            )
        return totals

    def _evaluate(self, eta: Array, sigma2: Array, a: Array) -> tuple[Array, Array]:
        n, m = eta.shape
        totals = self._totals(m)
        rules = Trapezoid(self.response, self.accuracy).rules(eta, sigma2)
        most_nodes = int(rules[:, COUNT].max(initial=1))
        nodes = min(most_nodes, max(8, _NODE_TABLE_BYTES // (64 * (totals + 4 * m))))
        q, gradient = np.empty((n, m, m)), np.empty((len(a), m))
        scratch = _Scratch.allocate(m, totals, nodes)
        _information(eta, sigma2, rules, self.response.trials, a, scratch, q, gradient)
        return q, gradient


class _Scratch(NamedTuple):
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
    node_weighted: Array  # (k, m + s) w r, beside w P(S = s | u), for a node's weight w
    node_r: Array  # (k, m)
    node_v: Array  # (k, m) p(1 − p)
    node_pulled: Array  # (k, 2m) Σₛ w P(S = s | u) A mₛ, beside w A r

    @classmethod
    def allocate(cls, m: int, s: int, k: int) -> "_Scratch":
        shapes = [(4,), *4 * [(m,)], *4 * [(s,)], (m + s, m), (s, m), (s, m), (m, m)]
        shapes += [(k, m + s), (k, m), (k, m), (k, 2 * m)]
        sizes = [math.prod(shape) for shape in shapes]
        memory, arrays, start = aligned_zeros(sum(sizes), WIDTH), [], 0
        for shape, size in zip(shapes, sizes, strict=True):
            arrays.append(memory[start : start + size].reshape(*shape, WIDTH))
            start += size
        return cls(*arrays)


@kernel
def _information(
    eta: Array, sigma2: Array, rules: Array, trials: int, a: Array, s: _Scratch, q: Array, gradient: Array
) -> None:
    """Fill `q`; and `gradient` too, unless `a` is empty."""
    n, m = eta.shape
    stretch = len(s.node_r)
    for start in range(0, n, WIDTH):
        rows = min(WIDTH, n - start)
        nodes, is_moderate = _gather(eta, sigma2, rules, trials, start, s)
        _fill_ratios(trials, is_moderate, s)

        clear(s.moments)
        for first in range(0, nodes, stretch):
            count = min(stretch, nodes - first)
            _fill_nodes(first, count, trials, is_moderate, s)
            add_product(s.moments, s.node_weighted[:count], s.node_r[:count], True)
        _assemble(trials, s)
        for lane in range(rows):
            for i in range(m):
                for j in range(i + 1):
                    q[start + lane, i, j] = q[start + lane, j, i] = s.square[i, j, lane]
        if len(a) == 0:
            continue

        for lane in range(rows):
            for i in range(m):
                for j in range(m):
                    s.square[i, j, lane] = a[start + lane, i, j]
        _start_gradient(trials, s)
        for first in range(0, nodes, stretch):
            count = min(stretch, nodes - first)
            if nodes > stretch:
                _fill_nodes(first, count, trials, is_moderate, s)
            _add_node_gradient(count, trials, s)
        for lane in range(rows):
            for j in range(m):
                gradient[start + lane, j] = s.slope[j, lane]


@inlined
def _gather(
    eta: Array, sigma2: Array, rules: Array, trials: int, start: int, s: _Scratch
) -> tuple[int, bool]:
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
def _fill_ratios(trials: int, is_moderate: bool, s: _Scratch) -> None:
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
def _fill_nodes(first: int, count: int, trials: int, is_moderate: bool, s: _Scratch) -> None:
    if is_moderate:
        _fill_nodes_by_products(first, count, trials, s)
    else:
        _fill_nodes_by_logarithms(first, count, trials, s)


@inlined
def _put_run(k: int, j: int, p: Lanes, not_p: Lanes, weight: Lanes, s: _Scratch) -> None:
    r, v = where(load(s.eta, j) > 0.0, 0.0 - not_p, p), p * not_p
    store(s.node_r, (k, j), r)
    store(s.node_v, (k, j), v)
    store(s.node_weighted, (k, j), weight * r)
    store(s.mean_v, j, load(s.mean_v, j) + weight * v)


@inlined
def _put_total(k: int, total: int, weighted_probability: Lanes, s: _Scratch) -> None:
    store(s.node_weighted, (k, len(s.eta) + total), weighted_probability)
    store(s.mass, total, load(s.mass, total) + weighted_probability)


@inlined
def _fill_nodes_by_products(first: int, count: int, trials: int, s: _Scratch) -> None:
    """One division a node, and no exponential: weights and eᵘ advance by multiplication."""
    m, step, sigma = len(s.eta), load(s.rule, STEP), load(s.rule, _SIGMA)
    z = (load(s.rule, FIRST) + first) * step
    density, density_ratio = exp(-0.5 * z * z) * step * _NORMAL_PEAK, exp((-0.5 * step - z) * step)
    exp_u, exp_step, ratio_change = exp(sigma * z), exp(sigma * step), exp(0.0 - step * step)
    for k in range(count):
        weight = where(load(s.rule, COUNT) > first + k, density, 0.0)
        product = splat(1.0)
        for j in range(m):
            store(s.node_r, (k, j), product)
            product *= load(s.odds, j) * exp_u + 1.0
        all_fail = inverse = 1.0 / product
        for j in range(m - 1, -1, -1):
            odds = load(s.odds, j) * exp_u
            not_p = inverse * load(s.node_r, (k, j))
            inverse *= odds + 1.0
            _put_run(k, j, odds * not_p, not_p, weight, s)
        probability = weight
        for _ in range(trials):
            probability *= all_fail
        _put_total(k, 0, probability, s)
        for total in range(1, len(s.mass)):
            probability *= load(s.ratio, total - 1) * exp_u
            _put_total(k, total, probability, s)
        density *= density_ratio
        density_ratio *= ratio_change
        exp_u *= exp_step


@helper
def _fill_nodes_by_logarithms(first: int, count: int, trials: int, s: _Scratch) -> None:
    """For many trials or extreme η, where P(S = 0 | u) underflows."""
    step = load(s.rule, STEP)
    for k in range(count):
        z = (load(s.rule, FIRST) + (first + k)) * step
        u = load(s.rule, _SIGMA) * z
        weight = where(load(s.rule, COUNT) > first + k, exp(-0.5 * z * z) * step * _NORMAL_PEAK, 0.0)
        excess, product = splat(0.0), splat(1.0)
        for j in range(len(s.eta)):
            x = load(s.eta, j) + u
            odds = exp(0.0 - absolute(x))
            likely = 1.0 / (1.0 + odds)
            _put_run(
                k, j, where(x > 0.0, likely, odds * likely), where(x > 0.0, odds * likely, likely), weight, s
            )
            excess += maximum(x, 0.0)
            product *= 1.0 + odds
        log_all_fail = (excess + log(product)) * -trials
        # Large exponents are rounded coarsely, and the covariance magnifies any gap between their sum and 1.
        norm = splat(1e-300)
        for total in range(len(s.mass)):
            exponent = load(s.log_c, total) + u * total + log_all_fail
            probability = exp(where(exponent < -_SAFE_EXPONENT, -math.inf, exponent))
            store(s.node_weighted, (k, len(s.eta) + total), probability)
            norm += probability
        weight /= norm
        for total in range(len(s.mass)):
            _put_total(k, total, weight * load(s.node_weighted, (k, len(s.eta) + total)), s)


@inlined
def _assemble(trials: int, s: _Scratch) -> None:
    """Leave the lower triangle of Q in `square`."""
    m = len(s.eta)
    for total in range(len(s.mass)):
        inverse = 1.0 / maximum(load(s.mass, total), 1e-300)
        for j in range(m):
            store(s.means, (total, j), load(s.moments, (m + total, j)) * inverse)
    clear(s.square)
    add_product(s.square, s.moments[m:], s.means, True)
    for i in range(m):
        for j in range(i + 1):
            store(s.square, (i, j), (load(s.square, (i, j)) - load(s.moments, (i, j))) * (trials * trials))
        store(s.square, (i, i), load(s.square, (i, i)) + load(s.mean_v, i) * trials)


@inlined
def _start_gradient(trials: int, s: _Scratch) -> None:
    """The terms that need no nodes; chiefly n³ Σₛ P(S = s) mₛᵀAmₛ (mₛ + eₛ).

    eₛ is the chance that a given trial of run j succeeds, given S = s, shifted as r is. It obeys
    eₛ₊₁ = (1 − eₛ) odds / ratioₛ, which is stable upwards while odds ≤ ratioₛ, and downwards after.
    """
    m, last = len(s.eta), len(s.mass) - 1
    clear(s.pulled)
    add_product(s.pulled, transposed(s.means), s.square, False)
    for total in range(last + 1):
        form = splat(0.0)
        for j in range(m):
            form += load(s.pulled, (total, j)) * load(s.moments, (m + total, j))
        store(s.form, total, form)
    for j in range(m):
        odds, is_shifted = load(s.odds, j), load(s.eta, j) > 0.0
        slope = load(s.form, 0) * (load(s.means, (0, j)) - where(is_shifted, 1.0, 0.0))
        succeeds = fails = splat(0.0)
        for i in range(last):
            succeeds = (1.0 - succeeds) * (odds / load(s.ratio, i))
            chance = load(s.means, (i + 1, j)) + where(is_shifted, succeeds - 1.0, succeeds)
            slope += where(odds > load(s.ratio, i), 0.0, load(s.form, i + 1) * chance)
        for i in range(last - 1, -1, -1):
            chance = load(s.means, (i + 1, j)) + where(is_shifted, 0.0 - fails, 1.0 - fails)
            slope += where(odds > load(s.ratio, i), load(s.form, i + 1) * chance, 0.0)
            fails = (1.0 - fails) * (load(s.ratio, i) / odds)
        own = load(s.square, (j, j)) * load(s.mean_v, j) * where(is_shifted, -1.0, 1.0)
        store(s.slope, j, (slope * (trials * trials) + own) * trials)


@inlined
def _add_node_gradient(count: int, trials: int, s: _Scratch) -> None:
    m = len(s.eta)
    by_total, by_run = s.node_pulled[:count, :m], s.node_pulled[:count, m:]
    clear(s.node_pulled[:count])
    add_product(by_total, transposed(s.node_weighted[:count, m:]), s.pulled, False)
    add_product(by_run, transposed(s.node_weighted[:count, :m]), s.square, False)
    for k in range(count):
        overlap = splat(0.0)
        for j in range(m):
            overlap += load(by_total, (k, j)) * load(s.node_r, (k, j))
        for j in range(m):
            through_r = (load(by_total, (k, j)) - load(by_run, (k, j))) * trials
            through_r -= load(s.square, (j, j)) * load(s.node_weighted, (k, j))
            change = load(s.node_v, (k, j)) * through_r - overlap * load(s.node_r, (k, j)) * (trials * trials)
            store(s.slope, j, load(s.slope, j) + change * (2 * trials))
