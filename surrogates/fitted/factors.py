"""The compiled step from a baseline B to (L + Δ)(L + Δ)ᵀ, with L Lᵀ = B, and back. Each lane holds one row.

The way back is the reverse of the factorisation, step by step (Smith, 1995, Differentiation of the Cholesky
algorithm, Journal of Computational and Graphical Statistics 4, 134–147).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from surrogates.compiled.jit import helper, inlined, kernel
from surrogates.compiled.lanes import WIDTH, Lanes, aligned_lanes, load, maximum, splat, sqrt, store
from surrogates.protocol import Array

# Of the trace, on B's diagonal: a run far in a tail leaves B singular to rounding.
_RIDGE, _LEAST_RIDGE = 1e-11, 1e-200


class _Scratch(NamedTuple):
    """Matrices of lanes, (m, m), with the runs in sorted order. All but `a` are lower triangles."""

    root: Array  # B, and then L
    factor: Array  # Δ, and then L + Δ
    square: Array  # Q
    a: Array
    in_factor: Array
    in_baseline: Array


def ridge_of(baseline: Array) -> Array:
    """What is added to the diagonal of each matrix before it is factorised."""
    return np.maximum(_RIDGE * np.einsum("nii->n", baseline), _LEAST_RIDGE)


def corrected(baseline: Array, order: NDArray[np.intp], delta: Array, a: Array) -> tuple[Array, Array, Array]:
    """Q, (n, m, m); and unless `a` is empty, the gradients of tr(A Q) in `delta` and in `baseline`.

    `order`, (n, m), sorts the runs, and `delta` holds the lower triangle of Δ for the sorted runs, by rows.
    """
    m = order.shape[1]
    q, in_delta, in_baseline = np.empty_like(baseline), np.empty((len(a), delta.shape[1])), np.empty_like(a)
    scratch = _Scratch._make(aligned_lanes(*len(_Scratch._fields) * [(m, m)]))
    order, delta = np.ascontiguousarray(order), np.ascontiguousarray(delta)
    _correct(baseline, ridge_of(baseline), order, delta, a, scratch, q, in_delta, in_baseline)
    return q, in_delta, in_baseline


@kernel
def _correct(
    baseline: Array,
    ridge: Array,
    order: NDArray[np.intp],
    delta: Array,
    a: Array,
    s: _Scratch,
    q: Array,
    in_delta: Array,
    in_baseline: Array,
) -> None:
    n, m = order.shape
    for start in range(0, n, WIDTH):
        for lane in range(WIDTH):
            row, entry = min(start + lane, n - 1), 0
            for i in range(m):
                for j in range(i + 1):
                    down, across = np.uintp(order[row, i]), np.uintp(order[row, j])
                    s.root[i, j, lane], s.factor[i, j, lane] = baseline[row, down, across], delta[row, entry]
                    if len(a):
                        s.a[i, j, lane] = s.a[j, i, lane] = a[row, down, across]
                    entry += 1
                s.root[i, i, lane] += ridge[row]
                s.square[i, i, lane] = ridge[row]
        _forward(s)
        if len(a):
            _backward(s)
        for lane in range(min(WIDTH, n - start)):
            row, entry = start + lane, 0
            for i in range(m):
                for j in range(i + 1):
                    down, across = np.uintp(order[row, i]), np.uintp(order[row, j])
                    q[row, down, across] = q[row, across, down] = s.square[i, j, lane]
                    if len(a):
                        in_delta[row, entry] = s.in_factor[i, j, lane]
                        shared = s.in_baseline[i, j, lane] * (1.0 if i == j else 0.5)
                        in_baseline[row, down, across] = in_baseline[row, across, down] = shared
                    entry += 1


@inlined
def _overlap(x: Array, i: int, j: int, count: int) -> Lanes:
    """Of rows i and j, in their first `count` columns."""
    total = splat(0.0)
    for k in range(count):
        total += load(x, (i, k)) * load(x, (j, k))
    return total


@helper
def _forward(s: _Scratch) -> None:
    """On entry, the diagonal of `square` holds the least that a pivot may be."""
    m = len(s.root)
    for j in range(m):
        pivot = sqrt(maximum(load(s.root, (j, j)) - _overlap(s.root, j, j, j), load(s.square, (j, j))))
        store(s.root, (j, j), pivot)
        reciprocal = 1.0 / pivot
        for i in range(j + 1, m):
            store(s.root, (i, j), (load(s.root, (i, j)) - _overlap(s.root, i, j, j)) * reciprocal)
    for i in range(m):
        for j in range(i + 1):
            store(s.factor, (i, j), load(s.factor, (i, j)) + load(s.root, (i, j)))
        for j in range(i + 1):
            store(s.square, (i, j), _overlap(s.factor, i, j, j + 1))


@helper
def _backward(s: _Scratch) -> None:
    m, pull = len(s.root), s.in_baseline
    for i in range(m):
        for j in range(i + 1):
            total = splat(0.0)
            for k in range(j, m):
                total += load(s.a, (i, k)) * load(s.factor, (k, j))
            store(s.in_factor, (i, j), 2.0 * total)
            store(pull, (i, j), 2.0 * total)
    for j in range(m - 1, -1, -1):
        reciprocal, in_pivot = 1.0 / load(s.root, (j, j)), load(pull, (j, j))
        for i in range(m - 1, j - 1, -1):
            share = (load(pull, (i, j)) if i > j else 0.5 * in_pivot) * reciprocal
            in_pivot -= share * load(s.root, (i, j))
            store(pull, (i, j), share)
            for k in range(j):
                store(pull, (i, k), load(pull, (i, k)) - share * load(s.root, (j, k)))
                store(pull, (j, k), load(pull, (j, k)) - share * load(s.root, (i, k)))
