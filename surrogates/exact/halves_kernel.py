"""The compiled sum over all the outcomes of a block.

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

from surrogates.compiled.jit import helper, inlined, kernel
from surrogates.compiled.lanes import WIDTH, aligned_zeros, load, maximum, padded, splat, store, total, where
from surrogates.compiled.products import add_product, clear, grouped, transposed
from surrogates.exact.quadrature import COUNT
from surrogates.exact.run_tables import (
    CURVATURE,
    FIRST_PARAMETER,
    NEGLIGIBLE,
    PROBABILITY,
    SCORE,
    Rules,
    RunModel,
    RunTables,
    tabulator,
)
from surrogates.protocol import Array

MAX_EFFECTS = 2
_LEFT_OUTCOMES_AT_ONCE = 24
_NUMBERS_AT_ONCE = 1 << 16  # in the runs' tables, which then stay in cache


def sum_outcomes(
    model: RunModel,
    filler: Callable[..., Any],
    eta: Array,
    loadings: Array,
    rules: Rules,
    variance_scale: Array | None,
    a: Array,
) -> tuple[Array, Array, Array]:
    """Q; and unless `a` is empty, the gradients of tr(A Q) in η and in the loadings.

    `filler` is a `fill_run`. With `variance_scale` (n,), Q gains a row and a column for each pair a ≥ b of
    effects, whose score at a node is that times zₐ z_b, less its mean; and then one for each parameter that
    `model` nudges.
    """
    (n, m, r), k = loadings.shape, len(model.steps)
    variances = 0 if variance_scale is None else r * (r + 1) // 2
    nodes, size = padded(int(rules.axes[..., COUNT].prod(axis=1).max(initial=1))), m + variances + k
    left = _Half.allocate(model.levels[: m // 2], nodes, k + variances)
    right = _Half.allocate(model.levels[m // 2 :], nodes, k)
    scratch = _Scratch.allocate(size, nodes, right)
    q, gradient = np.empty((n, size, size)), np.zeros((len(a), m, 1 + r))
    scale, products = np.zeros(n) if variance_scale is None else variance_scale, _products(m, variances, k)
    at_once = min(n, _NUMBERS_AT_ONCE // (model.values.size * FIRST_PARAMETER * nodes)) or 1
    tables, fill = RunTables.allocate(model, at_once, r, nodes), tabulator(filler)
    for rows in (slice(first, first + at_once) for first in range(0, n, at_once)):
        fill(model, eta[rows], loadings[rows], rules.axes[rows], rules.radius[rows], tables)
        _information(tables, scale[rows], a[rows], products, left, right, scratch, q[rows], gradient[rows])
    return q, gradient[..., 0], gradient[..., 1:]


@cache
def _products(m: int, variances: int, parameters: int) -> NDArray[np.intp]:
    """Rows (c, i, j): term i of the left half times term j of the right adds to P (c = 0) or to D's entry."""
    h = m // 2
    rows = [(c, c, 0) if c <= h else (c, 0, c - h) for c in range(1 + m)]
    # The left half carries the weights, and so their scores in the variances.
    rows += [(1 + m + v, 1 + h + parameters + v, 0) for v in range(variances)]
    for k in range(parameters):
        rows += [(1 + m + variances + k, 1 + h + k, 0), (1 + m + variances + k, 0, 1 + m - h + k)]
    return np.array(rows, np.intp)


class _Half(NamedTuple):
    """The outcomes of h runs."""

    successes: NDArray[np.intp]  # (h, outcomes) each run's level
    terms: Array  # (terms, outcomes, nodes) the probability given u; its derivatives in η, parameters and G
    adjoint: Array  # the derivative of tr(A Q) in `terms`

    @classmethod
    def allocate(cls, levels: NDArray[np.intp], nodes: int, further: int) -> "_Half":
        outcomes = math.prod(levels.tolist())
        successes = np.indices(levels.tolist()).reshape(len(levels), outcomes)
        return cls(successes, *aligned_zeros(2, 1 + len(levels) + further, outcomes, nodes))


class _Scratch(NamedTuple):
    """The working arrays for one block at a time."""

    ones: Array  # (nodes) the right half's weights, as the left half carries the rule's
    right_by_node: Array  # (1 + h, nodes, right outcomes)
    marginal: Array  # (1 + m, some left outcomes, right outcomes) P and D, and later their adjoints
    scores: Array  # (m, right outcomes) D / P
    square: Array  # (m, m, lanes) Q, before the lanes are added

    @classmethod
    def allocate(cls, size: int, nodes: int, right: _Half) -> "_Scratch":
        columns = padded(right.terms.shape[1])
        return cls(
            np.ones(nodes),
            aligned_zeros(len(right.terms), nodes, columns),
            aligned_zeros(1 + size, _LEFT_OUTCOMES_AT_ONCE, columns),
            aligned_zeros(size, columns),
            aligned_zeros(size, size, WIDTH),
        )


@kernel
def _information(
    tables: RunTables,
    variance_scale: Array,
    a: Array,
    products: NDArray[np.intp],
    left: _Half,
    right: _Half,
    s: _Scratch,
    q: Array,
    gradient: Array,
) -> None:
    """Fill `q`; and add to `gradient` too, unless `a` is empty."""
    m, size, h = tables.runs.shape[1], q.shape[1], len(left.successes)
    left_outcomes, right_outcomes = left.terms.shape[1], right.terms.shape[1]
    for row in range(len(q)):
        count, z, weights, runs = tables.counts[row], tables.z[row], tables.weights[row], tables.runs[row]
        nodes = (count + WIDTH - 1) // WIDTH * WIDTH
        _fill_half(left, runs[:h], weights, nodes)
        _fill_half(right, runs[h:], s.ones, nodes)
        if size > m:
            _fill_variance_terms(left, variance_scale[row], z, weights, nodes)
        _transpose(right.terms, count, s.right_by_node)

        clear(s.square[:, :, ::1])
        for start in range(0, left_outcomes, _LEFT_OUTCOMES_AT_ONCE):
            stop = min(start + _LEFT_OUTCOMES_AT_ONCE, left_outcomes)
            for c in range(1 + size):
                clear(grouped(s.marginal[c, : stop - start]))
            for product in range(len(products)):
                c, i, j = products[product, 0], products[product, 1], products[product, 2]
                out = grouped(s.marginal[c, : stop - start])
                add_product(
                    out, transposed(left.terms[i, start:stop, :count]), grouped(s.right_by_node[j]), False
                )
            for outcome in range(stop - start):
                _add_outcomes(s.marginal[:, outcome], s.scores, s.square[:, :, ::1])
                if len(a):
                    _replace_by_adjoints(s.marginal[:, outcome], s.scores, a[row])
            for product in range(len(products) if len(a) else 0):
                c, i, j = products[product, 0], products[product, 1], products[product, 2]
                adjoint = s.marginal[c, : stop - start, :right_outcomes]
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
            _drain_adjoint(left, runs[:h], z, nodes, gradient[row, :h])
            _drain_adjoint(right, runs[h:], z, nodes, gradient[row, h:])


@helper
def _fill_half(half: _Half, runs: Array, weights: Array, nodes: int) -> None:
    for outcome in range(half.terms.shape[1]):
        for k in range(0, nodes, WIDTH):
            probability = load(weights, k)
            for j in range(len(runs)):
                probability *= load(runs, (j, half.successes[j, outcome], PROBABILITY, k))
                probability = where(probability < NEGLIGIBLE, 0.0, probability)
            store(half.terms, (0, outcome, k), probability)
            for j in range(len(runs)):
                score = load(runs, (j, half.successes[j, outcome], SCORE, k))
                store(half.terms, (1 + j, outcome, k), probability * score)
            for parameter in range((runs.shape[2] - FIRST_PARAMETER) // 2):
                score = splat(0.0)
                for j in range(len(runs)):
                    score += load(runs, (j, half.successes[j, outcome], FIRST_PARAMETER + 2 * parameter, k))
                store(half.terms, (1 + len(runs) + parameter, outcome, k), probability * score)


@helper
def _fill_variance_terms(left: _Half, scale: float, z: Array, weights: Array, nodes: int) -> None:
    term = len(left.terms) - len(z) * (len(z) + 1) // 2
    for first in range(len(z)):
        for second in range(first + 1):
            mass = moment = 0.0
            for k in range(nodes):
                mass += weights[k]
                moment += weights[k] * z[first, k] * z[second, k]
            for outcome in range(left.terms.shape[1]):
                for k in range(0, nodes, WIDTH):
                    score = (load(z, (first, k)) * load(z, (second, k)) - moment / mass) * scale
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
                y = half.successes[j, outcome]
                own = load(half.adjoint, (1 + j, outcome, k)) * load(runs, (j, y, CURVATURE, k))
                for parameter in range((runs.shape[2] - FIRST_PARAMETER) // 2):
                    mixed = load(runs, (j, y, FIRST_PARAMETER + 2 * parameter + 1, k))
                    own += load(half.adjoint, (1 + len(runs) + parameter, outcome, k)) * mixed
                part = weighted * load(runs, (j, y, SCORE, k)) + own * load(half.terms, (0, outcome, k))
                slope += part
                along_first += part * load(z, (0, k))
                along_last += part * load(z, (len(z) - 1, k))
            gradient[j, 0] += total(slope)
            gradient[j, 1] += total(along_first)
            if len(z) == MAX_EFFECTS:
                gradient[j, 2] += total(along_last)
    for c in range(len(half.adjoint)):
        clear(grouped(half.adjoint[c, :, :nodes]))
