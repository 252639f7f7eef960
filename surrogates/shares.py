"""The form of Q when a block effect costs information on the block's total alone.

With weights w, their total t and shares π = w / t,

    Q = t (diag π − π πᵀ) + I π πᵀ,

where I ≤ t is the information left on the total. Marginal and direct quasi-likelihood and exact
Poisson Q differ only in w and I.
"""

import numpy as np

from surrogates.compiled.jit import kernel
from surrogates.protocol import Array


def linear_information(total: Array, variance: Array) -> tuple[Array, Array]:
    """I = t / (1 + variance × t), as in a linear mixed model, and dI / d log t."""
    inverse = 1 / np.maximum(total, 1e-300)
    information = 1 / (inverse + variance)
    return information, information * (information * inverse)


def from_shares(w: Array, information: Array, slope: Array, a: Array) -> tuple[Array, Array]:
    """Q, and the gradient of tr(A Q) in log w unless `a` is `NO_GRADIENT`. `slope` is dI / d log t."""
    n, m = w.shape
    q, gradient = np.empty((n, m, m)), np.empty((len(a), m))
    _fill(w, information, slope, a, np.empty(m), q, gradient)
    return q, gradient


def nominal_cost(block_size: int) -> float:
    return 2e-8 + 1e-8 * block_size + 1e-9 * block_size**2


@kernel
def _fill(
    w: Array, information: Array, slope: Array, a: Array, share: Array, q: Array, gradient: Array
) -> None:
    """Fill `q`; and `gradient` too, unless `a` is empty."""
    n, m = w.shape
    for row in range(n):
        total = 0.0
        for i in range(m):
            total += w[row, i]
        scale = 1 / max(total, 1e-300)
        for i in range(m):
            share[i] = w[row, i] * scale
        for i in range(m):
            others = 0.0  # 1 − πᵢ would cancel when one run holds nearly all the weight
            for j in range(m):
                q[row, i, j] = (information[row] - total) * max(share[i], share[j]) * min(share[i], share[j])
                others += share[j] if j != i else 0.0
            q[row, i, i] = w[row, i] * others + information[row] * share[i] * share[i]
        if len(a) == 0:
            continue

        form = 0.0  # πᵀ A π
        for i in range(m):
            pulled = 0.0
            for j in range(m):
                pulled += a[row, i, j] * share[j]
            gradient[row, i] = pulled
            form += pulled * share[i]
        for i in range(m):
            pulled = gradient[row, i]
            within = w[row, i] * (a[row, i, i] - 2 * pulled + form)
            gradient[row, i] = within + share[i] * (
                slope[row] * form + 2 * information[row] * (pulled - form)
            )
