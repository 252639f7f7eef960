"""`averaged` for a lone intercept, on a few Gauss–Hermite nodes: the cheapest Q that follows the true one.

    Q ≈ Σ mass × (diag w − κ w wᵀ),    κ = σ² / (1 + σ² Σ w),    w = w(η + σ z) at each node z.

Nothing bounds its error, so its user must measure that. Each lane holds one row of the batch.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from surrogates.compiled.functions import exp
from surrogates.compiled.jit import kernel
from surrogates.compiled.lanes import WIDTH, aligned_lanes, load, maximum, minimum, splat, store
from surrogates.compiled.products import gather_symmetric, scatter_symmetric
from surrogates.protocol import Array, OnePass
from surrogates.response import Response
from surrogates.run_information import CELLS_PER_UNIT, LOG_WEIGHT_RANGE, REACH, table_of


@dataclass(frozen=True)
class CoarselyAveraged(OnePass):
    """Costs about m² operations a node."""

    response: Response
    nodes: int

    def cost(self, block_size: int, sigma2: float) -> float:
        return 1e-8 + self.nodes * 3e-9 * block_size + 1e-9 * block_size**2

    def _evaluate(self, eta: Array, sigma2: Array, a: Array) -> tuple[Array, Array]:
        (n, m), count = eta.shape, self.nodes
        q, gradient = np.empty((n, m, m)), np.empty((len(a), m))
        w, slopes, kappa, square = aligned_lanes((count, m), (count, m), (count + 1,), (m, m))
        _average(
            _tables(self.response, m), _rule(count), eta, sigma2, a, w, slopes, kappa, square, q, gradient
        )
        return q, gradient


@lru_cache(maxsize=64)
def _tables(response: Response, block_size: int) -> Array:
    return np.array([table_of(run, False)[:, 0] for run in response.runs_of(block_size)])


@lru_cache(maxsize=8)
def _rule(count: int) -> Array:
    points, masses = np.polynomial.hermite_e.hermegauss(count)
    return np.array([points, masses / masses.sum()])


@kernel
def _average(
    tables: Array,
    rule: Array,
    eta: Array,
    sigma2: Array,
    a: Array,
    w: Array,
    slopes: Array,
    kappa: Array,
    square: Array,
    q: Array,
    gradient: Array,
) -> None:
    """Fill `q`; and `gradient` too, unless `a` is empty. The last of `kappa` holds σ²."""
    (n, m), nodes, last = eta.shape, len(w), tables.shape[1] - 1.0
    for first in range(0, n, WIDTH):
        for lane in range(WIDTH):
            row = min(first + lane, n - 1)
            kappa[nodes, lane], sigma = sigma2[row], math.sqrt(sigma2[row])
            for node in range(nodes):
                shift = (sigma * rule[0, node] + REACH) * CELLS_PER_UNIT + 1.0
                for j in range(m):
                    place = eta[row, j] * CELLS_PER_UNIT + shift
                    cell = np.intp(min(max(place, 0.0), last))
                    t, c = place - cell, tables[j, np.uintp(cell)]
                    w[node, j, lane] = c[0] + t * (c[1] + t * (c[2] + t * c[3]))
                    if len(a):
                        slopes[node, j, lane] = (c[1] + t * (2.0 * c[2] + 3.0 * t * c[3])) * CELLS_PER_UNIT
        for node in range(nodes):
            total = splat(0.0)
            for j in range(m):
                weight = exp(maximum(minimum(load(w, (node, j)), LOG_WEIGHT_RANGE), -LOG_WEIGHT_RANGE))
                store(w, (node, j), weight)
                total += weight
            store(kappa, node, load(kappa, nodes) / (1.0 + load(kappa, nodes) * total))
        for i in range(m):
            for j in range(i + 1):
                entry = splat(0.0)
                for node in range(nodes):
                    kept = (1.0 if i == j else 0.0) - load(kappa, node) * load(w, (node, j))
                    entry += rule[1, node] * load(w, (node, i)) * kept
                store(square, (i, j), entry)
        scatter_symmetric(square, first, q)
        if len(a) == 0:
            continue

        gather_symmetric(a, first, square)
        for node in range(nodes):  # the slope in wᵢ is Aᵢᵢ − 2 κ (A w)ᵢ + κ² wᵀ A w
            own, form = load(kappa, node), splat(0.0)
            for i in range(m):
                for j in range(m):
                    form += load(w, (node, i)) * load(square, (i, j)) * load(w, (node, j))
            for i in range(m):
                pulled = splat(0.0)
                for j in range(m):
                    pulled += load(square, (i, j)) * load(w, (node, j))
                part = load(square, (i, i)) + own * (own * form - 2.0 * pulled)
                part *= rule[1, node] * load(w, (node, i)) * load(slopes, (node, i))
                store(slopes, (0, i), part + load(slopes, (0, i)) if node else part)
        for lane in range(min(WIDTH, n - first)):
            for i in range(m):
                gradient[first + lane, i] = slopes[0, i, lane]
