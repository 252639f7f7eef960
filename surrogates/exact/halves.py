"""Exact Q for a binomial response with any link, by a sum over all (n + 1)ᵐ outcomes.

Q = Σ D Dᵀ / P, where P is an outcome's probability and D = ∂P/∂η. Given the block effect the two
halves of a block are independent, so over all pairs of half-outcomes, P and each entry of D is one
matrix product whose inner index is the quadrature node. The gradient runs those products backwards.

Lanes hold nodes while the halves are built, and outcomes of the right half in the products.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from surrogates.compiled.functions import exp
from surrogates.compiled.jit import helper, inlined, kernel, substituted
from surrogates.compiled.lanes import WIDTH, aligned_zeros, load, maximum, padded, splat, store, total, where
from surrogates.compiled.links import link_terms
from surrogates.compiled.products import add_product, clear, grouped, transposed
from surrogates.exact.outcomes import count_outcomes, run_outcomes
from surrogates.exact.quadrature import COUNT, FIRST, STEP, Trapezoid
from surrogates.exact.variance_score import finer_accuracy, floored
from surrogates.protocol import Array, OnePass
from surrogates.response import Response

MAX_OUTCOMES = 1 << 22
_PROBABILITY, _SCORE, _CURVATURE = range(3)
_LEFT_OUTCOMES_AT_ONCE = 24
_NEGLIGIBLE = 1e-140  # flushed to zero, so that products never turn subnormal and slow
_NORMAL_PEAK = 1 / math.sqrt(2 * math.pi)


@dataclass(frozen=True)
class SplitEnumeration(OnePass):
    """Costs (m + 1)(n + 1)ᵐ multiply-adds per node."""

    response: Response
    compiled_link: Callable[[], Callable[..., Any]]  # gives the link's `link_terms`
    accuracy: float
    is_joint: bool = False

    @property
    def variances(self) -> int:
        return int(self.is_joint)

    def cost(self, block_size: int, sigma2: float) -> float:
        outcomes = count_outcomes(self.response, block_size, MAX_OUTCOMES)
        nodes = self._trapezoid.typical_count(block_size, sigma2) + WIDTH
        per_node = (block_size + 1 + self.variances) * (
            outcomes + 30 * math.sqrt(outcomes)
        ) + 200 * block_size
        return 1.2e-10 * nodes * per_node

    def _evaluate(self, eta: Array, sigma2: Array, a: Array) -> tuple[Array, Array]:
        n, m = eta.shape
        count_outcomes(self.response, m, MAX_OUTCOMES)
        sigma2, size = floored(sigma2, self.response, m) if self.is_joint else sigma2, m + self.variances
        rules = self._trapezoid.rules(eta, sigma2)
        trials, nodes = self.response.trials, padded(int(rules[:, COUNT].max(initial=1)))
        left, right = (
            _Half.allocate(m // 2, trials, nodes, self.variances),
            _Half.allocate(m - m // 2, trials, nodes, 0),
        )
        scratch = _Scratch.allocate(m, size, self.response, nodes, right)
        q, gradient = np.empty((n, size, size)), np.zeros((len(a), m))
        _kernel_for(self.compiled_link())(eta, sigma2, rules, a, left, right, scratch, q, gradient)
        return q, gradient

    @property
    def _trapezoid(self) -> Trapezoid:
        return Trapezoid(self.response, finer_accuracy(self.accuracy) if self.is_joint else self.accuracy)


class _Half(NamedTuple):
    """The outcomes of h runs."""

    successes: NDArray[np.intp]  # (h, outcomes)
    terms: Array  # (1 + h, outcomes, nodes) the probability given u, and its derivatives in η and any σ²
    adjoint: Array  # the derivative of tr(A Q) in `terms`

    @classmethod
    def allocate(cls, runs: int, trials: int, nodes: int, variances: int) -> "_Half":
        outcomes = (trials + 1) ** runs
        successes = np.indices(runs * (trials + 1,)).reshape(runs, outcomes)
        return cls(successes, *aligned_zeros(2, 1 + runs + variances, outcomes, nodes))


class _Scratch(NamedTuple):
    log_binomials: Array  # (n + 1)
    node_index: Array  # (nodes) 0, 1, 2, ...
    weights: Array  # (2, nodes) the rule's weights, which the left half carries; and ones
    z_squared: Array  # (nodes)
    runs: Array  # (m, n + 1, 3, nodes) a run's probability, and the first two derivatives of its logarithm
    right_by_node: Array  # (1 + h, nodes, right outcomes)
    marginal: Array  # (1 + m, some left outcomes, right outcomes) P and D, and later their adjoints
    scores: Array  # (m, right outcomes) D / P
    square: Array  # (m, m, lanes) Q, before the lanes are added

    @classmethod
    def allocate(cls, m: int, size: int, response: Response, nodes: int, right: _Half) -> "_Scratch":
        columns = padded(right.terms.shape[1])
        weights = aligned_zeros(2, nodes)
        weights[1] = 1
        return cls(
            run_outcomes(response)[1],
            np.arange(nodes, dtype=np.float64),
            weights,
            aligned_zeros(nodes),
            aligned_zeros(m, response.trials + 1, 3, nodes),
            aligned_zeros(len(right.terms), nodes, columns),
            aligned_zeros(1 + size, _LEFT_OUTCOMES_AT_ONCE, columns),
            aligned_zeros(size, columns),
            aligned_zeros(size, size, WIDTH),
        )


@cache
def _kernel_for(terms: Callable[..., Any]) -> Callable[..., None]:
    return kernel(substituted(_information, link_terms, terms))


def _information(
    eta: Array,
    sigma2: Array,
    rules: Array,
    a: Array,
    left: _Half,
    right: _Half,
    s: _Scratch,
    q: Array,
    gradient: Array,
) -> None:
    """Fill `q`; and add to `gradient` too, unless `a` is empty."""
    m, size, h = eta.shape[1], q.shape[1], len(left.successes)
    left_outcomes, right_outcomes = left.terms.shape[1], right.terms.shape[1]
    for row in range(len(eta)):
        count = int(rules[row, COUNT])
        nodes = (count + WIDTH - 1) // WIDTH * WIDTH
        _fill_runs(eta[row], math.sqrt(sigma2[row]), rules[row], nodes, s)
        _fill_half(left, s.runs[:h], s.weights[0], nodes)
        _fill_half(right, s.runs[h:], s.weights[1], nodes)
        if size > m:
            _fill_variance_terms(left, sigma2[row], rules[row], nodes, s)
        _transpose(right.terms, count, s.right_by_node)

        clear(s.square[:, :, ::1])
        for start in range(0, left_outcomes, _LEFT_OUTCOMES_AT_ONCE):
            stop = min(start + _LEFT_OUTCOMES_AT_ONCE, left_outcomes)
            for c in range(1 + size):
                out, (i, j) = grouped(s.marginal[c, : stop - start]), _factors(c, h, m)
                clear(out)
                add_product(
                    out, transposed(left.terms[i, start:stop, :count]), grouped(s.right_by_node[j]), False
                )
            for outcome in range(stop - start):
                _add_outcomes(s.marginal[:, outcome], s.scores, s.square[:, :, ::1])
                if len(a):
                    _replace_by_adjoints(s.marginal[:, outcome], s.scores, a[row])
            for c in range(1 + size if len(a) else 0):
                adjoint, (i, j) = s.marginal[c, : stop - start, :right_outcomes], _factors(c, h, m)
                left_terms, right_terms = left.terms[i, start:stop, :nodes], right.terms[j, :, :nodes]
                add_product(
                    grouped(left.adjoint[i, start:stop, :nodes]),
                    transposed(adjoint),
                    grouped(right_terms),
                    False,
                )
                add_product(grouped(right.adjoint[j, :, :nodes]), adjoint, grouped(left_terms), False)

        for i in range(size):
            for j in range(i + 1):
                q[row, i, j] = q[row, j, i] = total(load(s.square, (i, j)))
        if len(a):
            _drain_adjoint(left, s.runs[:h], nodes, gradient[row, :h])
            _drain_adjoint(right, s.runs[h:], nodes, gradient[row, h:])


@helper
def _factors(component: int, left_runs: int, runs: int) -> tuple[int, int]:
    """Which terms of the left and of the right half multiply to P (component 0), or to an entry of D."""
    if component > runs:  # the left half carries the weights, and so their score in σ²
        return left_runs + 1, 0
    return (component, 0) if component <= left_runs else (0, component - left_runs)


@inlined  # a separate copy may fuse other products, and round unlike the cached kernel
def _fill_runs(eta: Array, sigma: float, rule: Array, nodes: int, s: _Scratch) -> None:
    trials = len(s.log_binomials) - 1
    for k in range(0, nodes, WIDTH):
        index = load(s.node_index, k)
        z = (index + rule[FIRST]) * rule[STEP]
        store(
            s.weights,
            (0, k),
            where(index < rule[COUNT], exp(-0.5 * z * z) * (rule[STEP] * _NORMAL_PEAK), 0.0),
        )
        for j in range(len(eta)):
            x = z * sigma + eta[j]
            log_p, log_not_p, up, down, bend, _ = link_terms(x)
            for y in range(trials + 1):
                probability = exp(log_p * y + log_not_p * (trials - y) + s.log_binomials[y])
                store(s.runs, (j, y, _PROBABILITY, k), where(probability < _NEGLIGIBLE, 0.0, probability))
                store(s.runs, (j, y, _SCORE, k), up * y - down * (trials - y))
                store(
                    s.runs, (j, y, _CURVATURE, k), up * (bend - up) * y - down * (bend + down) * (trials - y)
                )


@helper
def _fill_half(half: _Half, runs: Array, weights: Array, nodes: int) -> None:
    for outcome in range(half.terms.shape[1]):
        for k in range(0, nodes, WIDTH):
            probability = load(weights, k)
            for j in range(len(runs)):
                probability *= load(runs, (j, half.successes[j, outcome], _PROBABILITY, k))
                probability = where(probability < _NEGLIGIBLE, 0.0, probability)
            store(half.terms, (0, outcome, k), probability)
            for j in range(len(runs)):
                score = load(runs, (j, half.successes[j, outcome], _SCORE, k))
                store(half.terms, (1 + j, outcome, k), probability * score)


@helper
def _fill_variance_terms(left: _Half, sigma2: float, rule: Array, nodes: int, s: _Scratch) -> None:
    mass = moment = 0.0
    for k in range(nodes):
        s.z_squared[k] = ((k + rule[FIRST]) * rule[STEP]) ** 2
        mass, moment = mass + s.weights[0, k], moment + s.weights[0, k] * s.z_squared[k]
    for outcome in range(left.terms.shape[1]):
        for k in range(0, nodes, WIDTH):
            score = (load(s.z_squared, k) - moment / mass) * (0.5 / sigma2)
            store(left.terms, (len(left.terms) - 1, outcome, k), load(left.terms, (0, outcome, k)) * score)


@helper
def _transpose(terms: Array, count: int, by_node: Array) -> None:
    for c in range(len(terms)):
        for first in range(0, terms.shape[1], WIDTH):
            for k in range(count):
                for outcome in range(first, min(first + WIDTH, terms.shape[1])):
                    by_node[c, k, outcome] = terms[c, outcome, k]


@helper
def _add_outcomes(marginal: Array, scores: Array, square: Array) -> None:
    """Add D Dᵀ / P over one outcome of the left half, and every outcome of the right."""
    for b in range(0, marginal.shape[1], WIDTH):
        inverse = 1.0 / maximum(load(marginal, (0, b)), 1e-300)
        for j in range(len(scores)):
            store(scores, (j, b), load(marginal, (1 + j, b)) * inverse)
    add_product(square, transposed(grouped(scores)), transposed(grouped(marginal[1:])), True)


@helper
def _replace_by_adjoints(marginal: Array, scores: Array, a: Array) -> None:
    """The derivatives of Dᵀ A D / P: −sᵀ A s in P and 2 A s in D, for the score s = D / P."""
    for b in range(0, marginal.shape[1], WIDTH):
        form = splat(0.0)
        for i in range(len(a)):
            pulled = splat(0.0)
            for j in range(len(a)):
                pulled += load(scores, (j, b)) * a[i, j]
            store(marginal, (1 + i, b), pulled * 2.0)
            form -= pulled * load(scores, (i, b))
        store(marginal, (0, b), form)


@inlined
def _drain_adjoint(half: _Half, runs: Array, nodes: int, gradient: Array) -> None:
    """Carry the adjoint back to η, and leave it zero for the next row."""
    for outcome in range(half.terms.shape[1]):
        for j in range(len(runs)):
            slope = splat(0.0)
            for k in range(0, nodes, WIDTH):
                weighted = splat(0.0)
                for c in range(len(half.terms)):
                    weighted += load(half.adjoint, (c, outcome, k)) * load(half.terms, (c, outcome, k))
                own = load(half.adjoint, (1 + j, outcome, k)) * load(half.terms, (0, outcome, k))
                y = half.successes[j, outcome]
                slope += weighted * load(runs, (j, y, _SCORE, k)) + own * load(runs, (j, y, _CURVATURE, k))
            gradient[j] += total(slope)
    for c in range(len(half.adjoint)):
        clear(grouped(half.adjoint[c, :, :nodes]))
