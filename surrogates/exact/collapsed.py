"""Exact Q for the logit link, as a sum over block totals and not over outcomes.

The total S is sufficient for the block effect u. With n trials a run and p = expit(η + u),

    Q = n diag E[p(1 − p)] − n² E[p pᵀ] + n² Σₛ P(S = s) mₛ mₛᵀ,    mₛ = E[p | S = s].

p is the mean of one more replicate of the block, which has a trial of each run. Given any total, the
chance eₛ that a trial succeeds is free of u. So if T is that replicate's total,

    P(S = s) mₛ = Σₜ P(S = s, T = t) eₜ,    E[p pᵀ] = Σₛ P(S = s) eₛ mₛᵀ,

and only the distribution of S + T needs quadrature. The gradient takes a second replicate.

A covariance is not changed by a constant, so the code uses r = p where η ≤ 0 and r = p − 1 elsewhere,
which keeps the tails from cancelling. Each lane holds one row of the batch.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from surrogates.compiled.jit import inlined, kernel
from surrogates.compiled.lanes import (
    WIDTH,
    absolute,
    aligned_lanes,
    load,
    maximum,
    minimum,
    splat,
    store,
    where,
)
from surrogates.compiled.products import add_product, clear, transposed
from surrogates.errors import OutOfReachError
from surrogates.exact.quadrature import Trapezoid
from surrogates.exact.totals import (
    TURN,
    WIDEST_RANGE,
    Totals,
    divide_by_coefficients,
    divide_by_ratios,
    fill_chances,
    fill_series,
    gather,
    integrate_by_coefficients,
    integrate_by_ratios,
    is_moderate,
)
from surrogates.protocol import Array, OnePass
from surrogates.response import Response

MAX_TOTALS = 50_000
MAX_BLOCK_SIZE = 512


@dataclass(frozen=True)
class CollapsedLogit(OnePass):
    """Costs about (n + 2) m operations a node and n m³ once. Enumeration costs (n + 1)ᵐ m a node."""

    response: Response
    accuracy: float

    def cost(self, block_size: int, sigma2: float) -> float:
        totals = self._totals(block_size)
        nodes = Trapezoid(self.response, self.accuracy).typical_count(block_size, sigma2)
        both = totals + block_size
        by_total = nodes * (both + block_size + 8) + both**2
        if both * (5 + 7 * math.sqrt(sigma2)) > WIDEST_RANGE:  # then a typical η goes by ratios
            by_total = 10 * nodes * both + 3 * both**2
        return 8e-11 * (by_total + totals * block_size * (1.5 * block_size + 25)) + 5e-8

    def _totals(self, block_size: int) -> int:
        totals = sum(self.response.trials_in(block_size)) + 1
        if block_size > MAX_BLOCK_SIZE:
            raise OutOfReachError(
                f"the block size is {block_size}; exact Q takes blocks up to {MAX_BLOCK_SIZE}"
            )
        if totals > MAX_TOTALS:
            raise OutOfReachError(
                f"a block of {block_size} ({self.response}) has {totals:,} possible totals, and exact Q "
                f"sums at most {MAX_TOTALS:,}; use the method averaged"
            )
        return totals

    def _evaluate(self, eta: Array, sigma2: Array, a: Array) -> tuple[Array, Array]:
        n, m = eta.shape
        totals = self._totals(m)
        rules = Trapezoid(self.response, self.accuracy).rules(eta, sigma2)
        q, gradient = np.empty((n, m, m)), np.empty((len(a), m))
        arrays = aligned_lanes(*Totals.shapes(m, totals + 2 * m), *_Moments.shapes(m, totals))
        tables = Totals._make(arrays[: len(Totals._fields)]), _Moments._make(arrays[len(Totals._fields) :])
        _information(eta, sigma2, rules, self.response.trials_in(m)[0], a, *tables, q, gradient)
        return q, gradient


class _Moments(NamedTuple):
    """Arrays of lanes. An adjoint is the derivative of tr(A Q) in something."""

    chances: Array  # (2, s, m) eₜ for one replicate, and eₛ if the block has more
    moments: Array  # (s, m) E[r; S = s]
    means: Array  # (s, m) mₛ
    gaps: Array  # (s, m) n² (mₛ − eₛ)
    square: Array  # (m, m) Q, and later A
    moments_adjoint: Array
    chances_adjoint: Array
    joint_adjoint: Array
    by_total: Array  # (2, s + m)
    slope: Array  # (m) the gradient

    @staticmethod
    def shapes(m: int, s: int) -> list[tuple[int, ...]]:
        return [(2, s, m), *3 * [(s, m)], (m, m), (s, m), (2, s, m), (m + 1, s), (2, s + m), (m,)]


@kernel
def _information(
    eta: Array,
    sigma2: Array,
    rules: Array,
    trials: int,
    a: Array,
    t: Totals,
    s: _Moments,
    q: Array,
    gradient: Array,
) -> None:
    """Fill `q`; and `gradient` too, unless `a` is empty."""
    n, m = eta.shape
    own, extras = min(trials - 1, 1), 2 if len(a) else 1  # the block's level, and the replicates beyond it
    for start in range(0, n, WIDTH):
        rows, nodes = min(WIDTH, n - start), gather(eta, sigma2, rules, start, t)
        by_coefficients = is_moderate(t, trials + extras, nodes)
        fill_series(t, trials, trials + extras, by_coefficients)
        if by_coefficients:
            integrate_by_coefficients(t, own + extras, trials + extras, nodes)
        else:
            integrate_by_ratios(t, own + extras, trials + extras, nodes)
        for level in range(own + 1):
            fill_chances(t, level, m * (trials if level else 1), s.chances[level])
        for extra in range(extras - 1, -1, -1):
            if by_coefficients:
                divide_by_coefficients(t, own + extra, (trials + extra) * m, t.joint[extra])
            else:
                divide_by_ratios(t, own + extra, (trials + extra) * m, t.joint[extra])
        _assemble(trials, own, t, s)
        for i in range(m):
            for j in range(i + 1):
                for lane in range(rows):
                    q[start + lane, i, j] = q[start + lane, j, i] = s.square[i, j, lane]
        if len(a) == 0:
            continue

        for i in range(m):
            for j in range(m):
                for lane in range(rows):
                    s.square[i, j, lane] = a[start + lane, i, j]
        _differentiate(trials, own, t, s)
        for lane in range(rows):
            for j in range(m):
                gradient[start + lane, j] = s.slope[j, lane]


@inlined
def _assemble(trials: int, own: int, t: Totals, s: _Moments) -> None:
    """Leave the lower triangle of Q in `square`."""
    totals, m, _ = s.moments.shape
    clear(s.moments)
    add_product(s.moments, t.joint[0], s.chances[0], False)
    for total in range(totals):
        store(s.by_total, (0, total), 1.0 / maximum(load(t.mass, (own, total)), 1e-300))
    clear(s.square)
    for j in range(m):
        mean_v = splat(0.0)
        for total in range(totals):
            moment, chance = load(s.moments, (total, j)), load(s.chances, (own, total, j))
            mean = moment * load(s.by_total, (0, total))
            store(s.means, (total, j), mean)
            store(s.gaps, (total, j), (mean - chance) * (trials * trials))
            mean_v += absolute(moment) * (1.0 - absolute(chance))
        store(s.square, (j, j), mean_v * trials)
    add_product(s.square, s.gaps, s.moments, True)


@inlined
def _differentiate(trials: int, own: int, t: Totals, s: _Moments) -> None:
    """Run `_assemble` backwards."""
    totals, m, _ = s.moments.shape
    pulled_means = s.chances_adjoint[own]
    for out, vectors in ((pulled_means, s.means), (s.moments_adjoint, s.gaps)):
        clear(out)
        add_product(out, transposed(vectors), s.square, False)
    for total in range(totals):
        form, mass = splat(0.0), load(t.mass, (own, total))
        for j in range(m):
            at, own_weight = (total, j), load(s.square, (j, j)) * trials
            pulled, sign = load(pulled_means, at) * (trials * trials), where(load(t.eta, j) > 0.0, -1.0, 1.0)
            through_v = own_weight * (sign - load(s.chances[own], at))
            store(s.moments_adjoint, at, load(s.moments_adjoint, at) + pulled + through_v)
            store(s.chances_adjoint[own], at, 0.0 - own_weight * load(s.moments, at) - pulled * mass)
            form -= pulled * load(s.means, at)
        for extra in range(m + 1):
            store(s.joint_adjoint, (extra, total), form)
    add_product(s.joint_adjoint, transposed(s.chances[0]), transposed(s.moments_adjoint), False)
    if own:
        clear(s.chances_adjoint[0, : m + 1])
    add_product(s.chances_adjoint[0, : m + 1], transposed(t.joint[0, :, :totals]), s.moments_adjoint, False)
    _through_joint(trials, own, t, s)
    for level in range(own + 1):
        _through_chances(t, level, trials if level else 1, s)


@inlined
def _through_joint(trials: int, own: int, t: Totals, s: _Moments) -> None:
    """Start the gradient: log P(S = s, T = t) has the slope n eₛ + eₜ − (n + 1) E[r | S + T = s + t]."""
    totals, m, _ = s.moments.shape
    by_block, by_both, by_extra = s.by_total[0], s.by_total[1], t.slopes[0]
    clear(s.by_total)
    for extra in range(m + 1):
        weight = splat(0.0)
        for total in range(totals):
            part = load(t.joint, (0, extra, total)) * load(s.joint_adjoint, (extra, total))
            store(by_block, total, load(by_block, total) + part)
            store(by_both, total + extra, load(by_both, total + extra) + part)
            weight += part
        store(by_extra, extra, weight)
    for both in range(totals + m):
        store(
            by_both, both, load(by_both, both) * (trials + 1) / maximum(load(t.mass, (own + 1, both)), 1e-300)
        )
    for extra in range(m + 1):  # E[r | S + T] is itself a sum over the total of a second replicate
        weight = load(by_extra, extra)
        for both in range(totals + m):
            weight -= load(by_both, both) * load(t.joint, (1, extra, both))
        store(by_extra, extra, weight)
    for j in range(m):
        slope = splat(0.0)
        for total in range(totals):
            slope += load(by_block, total) * load(s.chances, (own, total, j))
        slope *= trials
        for extra in range(m + 1):
            slope += load(by_extra, extra) * load(s.chances, (0, extra, j))
        store(s.slope, j, slope)


@inlined
def _through_chances(t: Totals, level: int, replicates: int, s: _Moments) -> None:
    """Run `fill_chances` backwards. log ratioₛ has the slope `replicates` × (eₛ₊₁ − eₛ)."""
    m, chances, adjoint, by_ratio = len(t.eta), s.chances[level], s.chances_adjoint[level], s.by_total[0]
    last = replicates * m
    clear(s.by_total[:1, :last])
    for j in range(m):
        odds, shift = load(t.odds, j), where(load(t.eta, j) > 0.0, 1.0, 0.0)
        slope, up, down, inverse_odds = load(s.slope, j), splat(0.0), splat(0.0), 1.0 / odds
        for total in range(last - 1, -1, -1):
            is_downward = inverse_odds * load(t.ratio, (level, total)) < TURN
            up = where(is_downward, 0.0, load(adjoint, (total + 1, j)) - up)
            part = up * (load(chances, (total + 1, j)) + shift)
            up *= minimum(odds * load(t.inverse_ratio, (level, total)), 1.0)
            store(by_ratio, total, load(by_ratio, total) + part)
            slope += part
        for total in range(1, last):
            factor = minimum(inverse_odds * load(t.ratio, (level, total - 1)), TURN)
            down = where(factor < TURN, load(adjoint, (total, j)) - down * factor, 0.0)
            part = down * ((1.0 - shift) - load(chances, (total, j)))
            store(by_ratio, total, load(by_ratio, total) + part)
            slope += part
        store(s.slope, j, slope)
    for j in range(m):
        slope = splat(0.0)
        for total in range(last):
            slope += load(by_ratio, total) * (load(chances, (total + 1, j)) - load(chances, (total, j)))
        store(s.slope, j, load(s.slope, j) - slope * replicates)
