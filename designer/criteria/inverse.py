"""Inverses and determinants of many small information matrices, some of which may be singular."""

from typing import NamedTuple

import numpy as np

from surrogates.compiled.functions import log
from surrogates.compiled.jit import kernel
from surrogates.compiled.lanes import WIDTH, absolute, aligned_lanes, load, minimum, splat, sqrt, store, where
from surrogates.compiled.products import gather_symmetric, scatter_symmetric
from surrogates.protocol import Array

_RIDGE = 1e-14  # a pivot below this share of its diagonal entry is only rounding
_FLOOR = 1e-120  # far enough from underflow that an inverse can be squared
_SINGULAR_PIVOT = 1e-11  # under it, an inverse keeps fewer than five digits
_LARGE, _LARGE_ALONE = 64, 32  # from these orders LAPACK is the quicker, for a stack and for one matrix


class Inverted(NamedTuple):
    """For each matrix of a stack."""

    inverse: Array
    log_det: Array
    smallest_pivot: Array  # of the matrix scaled to a unit diagonal

    @property
    def is_singular(self) -> Array:
        return self.smallest_pivot < _SINGULAR_PIVOT  # type: ignore[return-value]


def invert(matrices: Array, *, determinant_only: bool = False) -> Inverted:
    """Cholesky on a stack (..., p, p). LAPACK would fail the whole stack for one singular matrix.

    A singular matrix gets a finite result that is very bad, so that a search can climb away from it.
    """
    *stack, p, _ = matrices.shape
    if p >= (_LARGE if matrices.size > p * p else _LARGE_ALONE) and (
        regular := _by_lapack(matrices, determinant_only)
    ):
        return regular
    flat = np.ascontiguousarray(matrices).reshape(-1, p, p)
    inverse = np.empty((0, p, p) if determinant_only else flat.shape)
    numbers = np.empty((2, len(flat) + WIDTH))
    factor, solved = aligned_lanes((p, p), (p, p))
    _invert(flat, factor, solved, inverse, numbers)
    log_det, smallest_pivot = numbers[:, : len(flat)]
    return Inverted(
        inverse if determinant_only else inverse.reshape(matrices.shape),
        log_det.reshape(stack),
        smallest_pivot.reshape(stack),
    )


def _by_lapack(matrices: Array, determinant_only: bool) -> Inverted | None:
    """None if any is singular."""
    try:
        factor = np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        return None
    pivots, diagonal = np.einsum("...ii->...i", factor) ** 2, np.einsum("...ii->...i", matrices)
    smallest = np.asarray((pivots / (diagonal + _FLOOR / _SINGULAR_PIVOT)).min(axis=-1))
    if not (smallest >= _SINGULAR_PIVOT).all():
        return None
    root = np.empty((0, 0)) if determinant_only else np.linalg.inv(factor)
    return Inverted(root.mT @ root, np.log(pivots).sum(axis=-1), smallest)


@kernel
def _invert(matrices: Array, factor: Array, solved: Array, inverse: Array, numbers: Array) -> None:
    """Fill `numbers` with log det and the smallest pivot, and `inverse` unless it is empty.

    Each lane holds one matrix. `factor` keeps its diagonal inverted.
    """
    p = matrices.shape[1]
    for first in range(0, len(matrices), WIDTH):
        gather_symmetric(matrices, first, factor)
        log_det, smallest = splat(0.0), splat(1.0)
        for j in range(p):
            pivot = load(factor, (j, j))
            size = absolute(pivot)
            for k in range(j):
                pivot -= load(factor, (j, k)) * load(factor, (j, k))
            smallest = minimum(pivot / (size + _FLOOR / _SINGULAR_PIVOT), smallest)
            least = _RIDGE * size + _FLOOR
            is_kept = pivot > least
            pivot = where(is_kept, pivot, least)
            log_det += log(pivot)
            reciprocal = 1.0 / sqrt(pivot)
            store(factor, (j, j), reciprocal)
            for i in range(j + 1, p):
                entry = load(factor, (i, j))
                for k in range(j):
                    entry -= load(factor, (i, k)) * load(factor, (j, k))
                store(factor, (i, j), where(is_kept, entry * reciprocal, 0.0))
        store(numbers, (0, first), log_det)
        store(numbers, (1, first), smallest)
        if len(inverse) == 0:
            continue
        for j in range(p):  # row j of `solved` is column j of the factor's inverse
            store(solved, (j, j), load(factor, (j, j)))
        for i in range(p):
            for j in range(i):
                entry = splat(0.0)
                for k in range(j, i):
                    entry -= load(factor, (i, k)) * load(solved, (j, k))
                store(solved, (j, i), entry * load(factor, (i, i)))
        for j in range(p):
            for i in range(j + 1):
                entry = splat(0.0)
                for k in range(j, p):
                    entry += load(solved, (i, k)) * load(solved, (j, k))
                store(factor, (j, i), entry)
        scatter_symmetric(factor, first, inverse)
