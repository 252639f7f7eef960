"""The compiled sum over all (n + 1)ᵐ outcomes of a binomial block.

Q = Σ D Dᵀ / P, where P is an outcome's probability and D = ∂P/∂η. Given the random effects the two halves of
a block are independent, so over all pairs of half-outcomes, P and each entry of D is one matrix product whose
inner index is the quadrature node. The gradient runs those products backwards.

Lanes hold nodes while the halves are built, and outcomes of the right half in the products.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from surrogates.compiled.functions import exp
from surrogates.compiled.jit import helper, inlined, kernel, substituted
from surrogates.compiled.lanes import WIDTH, aligned_zeros, load, maximum, padded, splat, store, total, where
from surrogates.compiled.links import link_terms
from surrogates.compiled.products import add_product, clear, grouped, transposed
from surrogates.exact.outcomes import run_outcomes
from surrogates.exact.quadrature import COUNT, FIRST, STEP
from surrogates.protocol import Array
from surrogates.response import Response

MAX_EFFECTS = 2
_PROBABILITY, _SCORE, _CURVATURE = range(3)
_LEFT_OUTCOMES_AT_ONCE = 24
_NEGLIGIBLE = 1e-140  # flushed to zero, so that products never turn subnormal and slow
_NORMAL_PEAK = 1 / math.sqrt(2 * math.pi)


class Rules(NamedTuple):
    """For each row and each of its r standard normal effects, a trapezoid rule as in `quadrature`.

    The nodes are the points of their product that lie within `radius`.
    """

    axes: Array  # (n, r, 3)
    radius: Array  # (n,)


def sum_outcomes(
    response: Response,
    terms: Callable[..., Any],
    eta: Array,
    loadings: Array,
    rules: Rules,
    variance_scale: Array | None,
    a: Array,
) -> tuple[Array, Array, Array]:
    """Q; and unless `a` is empty, the gradients of tr(A Q) in η and in the loadings. `terms` are the link's.

    With `variance_scale` (n,), Q gains a row and a column for each pair a ≥ b of effects, whose score at a
    node is that times zₐ z_b, less its mean.
    """
    n, m, r = loadings.shape
    variances = 0 if variance_scale is None else r * (r + 1) // 2
    nodes, size = padded(int(rules.axes[..., COUNT].prod(axis=1).max(initial=1))), m + variances
    left = _Half.allocate(m // 2, response.trials, nodes, variances)
    right = _Half.allocate(m - m // 2, response.trials, nodes, 0)
    scratch = _Scratch.allocate(m, size, r, response, nodes, right)
    q, gradient = np.empty((n, size, size)), np.zeros((len(a), m, 1 + r))
    scale = np.zeros(n) if variance_scale is None else variance_scale
    _kernel_for(terms)(eta, loadings, rules, scale, a, left, right, scratch, q, gradient)
    return q, gradient[..., 0], gradient[..., 1:]


class _Half(NamedTuple):
    """The outcomes of h runs."""

    successes: NDArray[np.intp]  # (h, outcomes)
    terms: Array  # (1 + h, outcomes, nodes) the probability given u, and its derivatives in η and any G
    adjoint: Array  # the derivative of tr(A Q) in `terms`

    @classmethod
    def allocate(cls, runs: int, trials: int, nodes: int, variances: int) -> "_Half":
        outcomes = (trials + 1) ** runs
        successes = np.indices(runs * (trials + 1,)).reshape(runs, outcomes)
        return cls(successes, *aligned_zeros(2, 1 + runs + variances, outcomes, nodes))


class _Scratch(NamedTuple):
    """The working arrays for one block at a time."""

    log_binomials: Array  # (n + 1)
    z: Array  # (r, nodes)
    weights: Array  # (2, nodes) the rule's weights, which the left half carries; and ones
    runs: Array  # (m, n + 1, 3, nodes) a run's probability, and the first two derivatives of its logarithm
    right_by_node: Array  # (1 + h, nodes, right outcomes)
    marginal: Array  # (1 + m, some left outcomes, right outcomes) P and D, and later their adjoints
    scores: Array  # (m, right outcomes) D / P
    square: Array  # (m, m, lanes) Q, before the lanes are added

    @classmethod
    def allocate(cls, m: int, size: int, r: int, response: Response, nodes: int, right: _Half) -> "_Scratch":
        columns = padded(right.terms.shape[1])
        weights = aligned_zeros(2, nodes)
        weights[1] = 1
        return cls(
            run_outcomes(response)[1],
            aligned_zeros(r, nodes),
            weights,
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
    loadings: Array,
    rules: Rules,
    variance_scale: Array,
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
        count = _fill_nodes(rules.axes[row], rules.radius[row], s)
        nodes = (count + WIDTH - 1) // WIDTH * WIDTH
        _fill_runs(eta[row], loadings[row], nodes, s)
        _fill_half(left, s.runs[:h], s.weights[0], nodes)
        _fill_half(right, s.runs[h:], s.weights[1], nodes)
        if size > m:
            _fill_variance_terms(left, variance_scale[row], nodes, s)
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
            _drain_adjoint(left, s.runs[:h], s.z, nodes, gradient[row, :h])
            _drain_adjoint(right, s.runs[h:], s.z, nodes, gradient[row, h:])


@helper
def _factors(component: int, left_runs: int, runs: int) -> tuple[int, int]:
    """Which terms of the left and of the right half multiply to P (component 0), or to an entry of D."""
    if component > runs:  # the left half carries the weights, and so their scores in the variances
        return left_runs + component - runs, 0
    return (component, 0) if component <= left_runs else (0, component - left_runs)


@inlined
def _fill_nodes(axes: Array, radius: float, s: _Scratch) -> int:
    """Fill `z` and the weights, which are 0 in any lanes left over. Returns the number of nodes."""
    points, volume, count = 1, 1.0, 0
    for rule in axes:
        points, volume = points * int(rule[COUNT]), volume * rule[STEP] * _NORMAL_PEAK
    for point in range(points):
        rest, square = point, 0.0
        for axis in range(len(axes)):
            rest, index = divmod(rest, int(axes[axis, COUNT]))
            s.z[axis, count] = (index + axes[axis, FIRST]) * axes[axis, STEP]
            square += s.z[axis, count] ** 2
        s.weights[0, count] = -0.5 * square
        count += square <= radius * radius
    for k in range(count, (count + WIDTH - 1) // WIDTH * WIDTH):
        s.weights[0, k] = -math.inf
    for k in range(0, count, WIDTH):
        store(s.weights, (0, k), exp(load(s.weights, (0, k))) * volume)
    return count


@inlined  # a separate copy may fuse other products, and round unlike the cached kernel
def _fill_runs(eta: Array, loadings: Array, nodes: int, s: _Scratch) -> None:
    trials = len(s.log_binomials) - 1
    for k in range(0, nodes, WIDTH):
        for j in range(len(eta)):
            x = splat(eta[j])
            for axis in range(len(s.z)):
                x += load(s.z, (axis, k)) * loadings[j, axis]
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
def _fill_variance_terms(left: _Half, scale: float, nodes: int, s: _Scratch) -> None:
    term = 1 + len(left.successes)
    for first in range(len(s.z)):
        for second in range(first + 1):
            mass = moment = 0.0
            for k in range(nodes):
                mass += s.weights[0, k]
                moment += s.weights[0, k] * s.z[first, k] * s.z[second, k]
            for outcome in range(left.terms.shape[1]):
                for k in range(0, nodes, WIDTH):
                    score = (load(s.z, (first, k)) * load(s.z, (second, k)) - moment / mass) * scale
                    store(left.terms, (term, outcome, k), load(left.terms, (0, outcome, k)) * score)
            term += 1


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
def _drain_adjoint(half: _Half, runs: Array, z: Array, nodes: int, gradient: Array) -> None:
    """Carry the adjoint back to η and the loadings, and leave it zero for the next row."""
    for outcome in range(half.terms.shape[1]):
        for j in range(len(runs)):
            slope = along_first = along_last = splat(0.0)
            for k in range(0, nodes, WIDTH):
                weighted = splat(0.0)
                for c in range(len(half.terms)):
                    weighted += load(half.adjoint, (c, outcome, k)) * load(half.terms, (c, outcome, k))
                own = load(half.adjoint, (1 + j, outcome, k)) * load(half.terms, (0, outcome, k))
                y = half.successes[j, outcome]
                part = weighted * load(runs, (j, y, _SCORE, k)) + own * load(runs, (j, y, _CURVATURE, k))
                slope += part
                along_first += part * load(z, (0, k))
                along_last += part * load(z, (len(z) - 1, k))
            gradient[j, 0] += total(slope)
            gradient[j, 1] += total(along_first)
            if len(z) == MAX_EFFECTS:
                gradient[j, 2] += total(along_last)
    for c in range(len(half.adjoint)):
        clear(grouped(half.adjoint[c, :, :nodes]))
