"""Inverses and determinants of many small information matrices, some of which may be singular."""

import math
from typing import NamedTuple

import numpy as np

from surrogates.compiled.jit import kernel
from surrogates.protocol import Array

_RIDGE = 1e-14  # a pivot below this share of its diagonal entry is only rounding
_FLOOR = 1e-120  # far enough from underflow that an inverse can be squared
_SINGULAR_PIVOT = 1e-11  # under it, an inverse keeps fewer than five digits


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
    flat = np.ascontiguousarray(matrices).reshape(-1, p, p)
    inverse = np.empty((0, p, p) if determinant_only else flat.shape)
    log_det, smallest_pivot = np.empty((2, len(flat)))
    _invert(flat, np.empty((2, p, p)), inverse, log_det, smallest_pivot)
    return Inverted(
        inverse if determinant_only else inverse.reshape(matrices.shape),
        log_det.reshape(stack),
        smallest_pivot.reshape(stack),
    )


@kernel
def _invert(matrices: Array, scratch: Array, inverse: Array, log_det: Array, smallest_pivot: Array) -> None:
    """Fill the outputs, `inverse` only if it is not empty. `factor` keeps its diagonal inverted."""
    p, factor, solved = matrices.shape[1], scratch[0], scratch[1]
    for n in range(len(matrices)):
        matrix, determinant, smallest = matrices[n], 1.0, 1.0
        log_det[n] = 0.0
        for j in range(p):
            least = _RIDGE * abs(matrix[j, j]) + _FLOOR
            pivot = matrix[j, j]
            for k in range(j):
                pivot -= factor[j, k] * factor[j, k]
            smallest = min(smallest, pivot / (abs(matrix[j, j]) + _FLOOR / _SINGULAR_PIVOT))
            is_lost = not pivot > least
            pivot = least if is_lost else pivot
            determinant *= pivot
            if not 1e-150 < determinant < 1e150 or j == p - 1:
                log_det[n] += math.log(determinant)
                determinant = 1.0
            factor[j, j] = 1 / math.sqrt(pivot)
            for i in range(j + 1, p):
                entry = matrix[i, j]
                for k in range(j):
                    entry -= factor[i, k] * factor[j, k]
                factor[i, j] = 0.0 if is_lost else entry * factor[j, j]
        smallest_pivot[n] = smallest
        if len(inverse) == 0:
            continue
        for j in range(p):  # row j of `solved` is column j of the factor's inverse
            solved[j, j] = factor[j, j]
            for i in range(j + 1, p):
                entry = 0.0
                for k in range(j, i):
                    entry -= factor[i, k] * solved[j, k]
                solved[j, i] = entry * factor[i, i]
            for i in range(j + 1):
                entry = 0.0
                for k in range(j, p):
                    entry += solved[i, k] * solved[j, k]
                inverse[n, i, j] = inverse[n, j, i] = entry
