"""Exact Q for the logit link, as a sum over block totals and not over outcomes.

The total S is sufficient for the block effect u. With n trials a run, p = expit(η + u) and
mₛ = E[p | S = s],

    Q = n diag E[p(1 − p)] − n² E[p pᵀ] + n² Σₛ P(S = s) mₛ mₛᵀ.

The last two terms are a covariance, so p may be shifted by a constant. The code uses r = p where
η ≤ 0 and r = p − 1 elsewhere, which keeps the tails from cancelling.

Each lane holds one row of the batch.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from surrogates.compiled.jit import inlined, kernel
from surrogates.compiled.lanes import (
    WIDTH,
    load,
    maximum,
    splat,
    store,
    where,
)
from surrogates.compiled.products import add_product, clear, transposed
from surrogates.errors import OutOfReachError
from surrogates.exact.collapsed_nodes import Scratch, fill_nodes, fill_ratios, gather
from surrogates.exact.quadrature import COUNT, Trapezoid
from surrogates.protocol import Array, as_batch, as_matrices
from surrogates.response import Response

MAX_TOTALS = 50_000
MAX_BLOCK_SIZE = 512
_NODE_TABLE_BYTES = 1 << 20  # stays in the second-level cache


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
        scratch = Scratch.allocate(m, totals, nodes)
        _information(eta, sigma2, rules, self.response.trials, a, scratch, q, gradient)
        return q, gradient


@kernel
def _information(
    eta: Array, sigma2: Array, rules: Array, trials: int, a: Array, s: Scratch, q: Array, gradient: Array
) -> None:
    """Fill `q`; and `gradient` too, unless `a` is empty."""
    n, m = eta.shape
    stretch = len(s.node_r)
    for start in range(0, n, WIDTH):
        rows = min(WIDTH, n - start)
        nodes, is_moderate = gather(eta, sigma2, rules, trials, start, s)
        fill_ratios(trials, is_moderate, s)

        clear(s.moments)
        for first in range(0, nodes, stretch):
            count = min(stretch, nodes - first)
            fill_nodes(first, count, trials, is_moderate, s)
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
                fill_nodes(first, count, trials, is_moderate, s)
            _add_node_gradient(count, trials, s)
        for lane in range(rows):
            for j in range(m):
                gradient[start + lane, j] = s.slope[j, lane]


@inlined
def _assemble(trials: int, s: Scratch) -> None:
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
def _start_gradient(trials: int, s: Scratch) -> None:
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
def _add_node_gradient(count: int, trials: int, s: Scratch) -> None:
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
