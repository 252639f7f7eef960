"""The joint information on η and σ² for the logit link, as a sum over block totals.

An outcome's score in σ² depends on its total alone. So with πₛ = P(S = s) and hₛ = ∂ log πₛ / ∂σ², the last
row of the information is that of the total's own distribution:

    cⱼ = Σₛ hₛ ∂πₛ/∂ηⱼ,    d = Σₛ πₛ hₛ².

Given the block effect at node k, log πₛ has the slope n (eₛⱼ − pₖⱼ) in ηⱼ, where p is a trial's chance of
success, and e the same given the total. So every sum over totals, nodes and runs splits into sums over two.

tr(A J) holds 2 a·c + b d, for the last row (a, b) of A. Its gradient needs one second derivative, that of e
along a, which follows e's own recurrence. A dot marks a derivative along a. Each lane holds one row.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from surrogates.compiled.functions import exp
from surrogates.compiled.jit import helper, kernel
from surrogates.compiled.lanes import (
    WIDTH,
    Lanes,
    absolute,
    aligned_lanes,
    load,
    maximum,
    minimum,
    splat,
    store,
    where,
)
from surrogates.exact.collapsed import CollapsedLogit
from surrogates.exact.quadrature import COUNT, FIRST, STEP, Trapezoid
from surrogates.exact.totals import SIGMA, TURN, Totals, descend, fill_chances, fill_series, gather
from surrogates.exact.variance_score import finer_accuracy, floored
from surrogates.protocol import Array, OnePass
from surrogates.response import Response

_SECONDS_PER_TERM = 6e-10  # nominal, for a node and a total or a run


@dataclass(frozen=True)
class JointLogit(OnePass):
    """Q by `CollapsedLogit`, and the last row at about (n + 1) m operations a node."""

    response: Response
    accuracy: float

    @property
    def variances(self) -> int:
        return 1

    def cost(self, block_size: int, sigma2: float) -> float:
        totals, nodes = (
            sum(self.response.trials_in(block_size)) + 1,
            self._trapezoid.typical_count(block_size, sigma2),
        )
        border = _SECONDS_PER_TERM * (nodes * (2 * totals + block_size + 6) + totals**2 / 4)
        return CollapsedLogit(self.response, self.accuracy).cost(block_size, sigma2) + border

    def _evaluate(self, eta: Array, sigma2: Array, a: Array) -> tuple[Array, Array]:
        (n, m), inner = eta.shape, CollapsedLogit(self.response, self.accuracy)
        joint, gradient = np.empty((n, m + 1, m + 1)), np.empty((0, m))
        if len(a):
            joint[:, :m, :m], gradient = inner.q_and_gradient(eta, sigma2, a[:, :m, :m])
        else:
            joint[:, :m, :m] = inner.q(eta, sigma2)
        sigma2, totals = floored(sigma2, self.response, m), sum(self.response.trials_in(m)) + 1
        rules = self._trapezoid.rules(eta, sigma2)
        arrays = aligned_lanes(
            *Totals.shapes(m, totals), *_Sums.shapes(m, totals, int(rules[:, COUNT].max(initial=1)))
        )
        tables = Totals._make(arrays[: len(Totals._fields)]), _Sums._make(arrays[len(Totals._fields) :])
        _border(eta, sigma2, rules, self.response.trials_in(m)[0], a, *tables, joint, gradient)
        return joint, gradient

    @property
    def _trapezoid(self) -> Trapezoid:
        return Trapezoid(self.response, finer_accuracy(self.accuracy))


class _Sums(NamedTuple):
    """Arrays of lanes. Chances are less 1 where η > 0, so that the tails do not cancel."""

    a: Array  # (m + 1) the last row of A
    chances: Array  # (s, m) e
    weight: Array  # (nodes)
    score: Array  # (nodes) in σ²
    p: Array  # (m) at one node
    mass: Array  # (s) π
    h: Array
    dot_log_c: Array  # n a·e
    dot_log_mass: Array
    pull: Array  # the derivative of 2 a·c + b d in log c
    last_row: Array  # (m + 1) c and d
    slope: Array  # (m) the gradient

    @staticmethod
    def shapes(m: int, s: int, nodes: int) -> list[tuple[int, ...]]:
        return [(m + 1,), (s, m), (nodes,), (nodes,), (m,), *5 * [(s,)], (m + 1,), (m,)]


@kernel
def _border(
    eta: Array,
    sigma2: Array,
    rules: Array,
    trials: int,
    a: Array,
    t: Totals,
    s: _Sums,
    joint: Array,
    gradient: Array,
) -> None:
    """Fill the last row and column of `joint`; and add to `gradient`, unless `a` is empty."""
    (n, m), level = eta.shape, min(trials - 1, 1)
    for start in range(0, n, WIDTH):
        rows, nodes = min(WIDTH, n - start), gather(eta, sigma2, rules, start, t)
        for j in range(m + 1):
            for lane in range(WIDTH):
                s.a[j, lane] = a[start + lane, m, j] if lane < rows and len(a) else 0.0
        fill_series(t, trials, trials, False)
        fill_chances(t, level, trials * m, s.chances)
        _fill_nodes(t, s, nodes)
        _sum_over_nodes(trials, level, t, s, nodes)
        _sum_over_totals(trials, level, t, s, nodes)
        for j in range(m + 1):
            for lane in range(rows):
                joint[start + lane, m, j] = joint[start + lane, j, m] = s.last_row[j, lane]
        for j in range(m if len(a) else 0):
            in_chances = _along_chances(j, level, t, s)
            store(s.slope, j, (load(s.slope, j) + 2.0 * in_chances) * trials)
            for lane in range(rows):
                gradient[start + lane, j] += s.slope[j, lane]


@helper
def _fill_nodes(t: Totals, s: _Sums, nodes: int) -> None:
    step, sigma, mass, moment = load(t.rule, STEP), load(t.rule, SIGMA), splat(0.0), splat(0.0)
    for k in range(nodes):
        z = (load(t.rule, FIRST) + k) * step
        weight = where(load(t.rule, COUNT) > k, exp(-0.5 * z * z) * (step / math.sqrt(2 * math.pi)), 0.0)
        store(s.weight, k, weight)
        store(s.score, k, z * z)
        mass, moment = mass + weight, moment + weight * z * z
    mean, scale = moment / mass, 0.5 / (sigma * sigma)
    for k in range(nodes):
        store(s.score, k, (load(s.score, k) - mean) * scale)


@helper
def _at_node(trials: int, level: int, t: Totals, s: _Sums, k: int) -> tuple[Lanes, Lanes]:
    """Fill `p`, and `t.slopes[0]` with the total's relative chances. Returns their weight, and n a·p."""
    last = len(s.mass) - 1
    exp_u = exp(load(t.rule, SIGMA) * (load(t.rule, FIRST) + k) * load(t.rule, STEP))
    exp_minus_u, along = 1.0 / maximum(exp_u, 1e-300), splat(0.0)
    for total in range(last):
        store(t.slopes, (0, total + 1), load(t.ratio, (level, total)) * exp_u)
        store(t.slopes, (1, total), load(t.inverse_ratio, (level, total)) * exp_minus_u)
    for j in range(len(s.p)):
        odds = minimum(load(t.odds, j) * exp_u, 1e300)
        p = where(load(t.eta, j) > 0.0, -1.0, odds) / (1.0 + odds)
        store(s.p, j, p)
        along += p * load(s.a, j)
    return load(s.weight, k) / descend(t.slopes, 0, last), along * trials


@helper
def _sum_over_nodes(trials: int, level: int, t: Totals, s: _Sums, nodes: int) -> None:
    """Fill all that belongs to a total, but `pull`."""
    for total in range(len(s.mass)):
        along = splat(0.0)
        for j in range(len(s.p)):
            along += load(s.chances, (total, j)) * load(s.a, j)
        store(s.dot_log_c, total, along * trials)
        for sums in (s.mass, s.h, s.dot_log_mass, s.pull):
            store(sums, total, 0.0)
    for k in range(nodes):
        weight, along = _at_node(trials, level, t, s, k)
        for total in range(len(s.mass)):
            part = weight * load(t.slopes, (0, total))
            store(s.mass, total, load(s.mass, total) + part)
            store(s.h, total, load(s.h, total) + part * load(s.score, k))
            store(s.dot_log_mass, total, load(s.dot_log_mass, total) + part * along)
    for total in range(len(s.mass)):
        inverse = 1.0 / maximum(load(s.mass, total), 1e-300)
        store(s.h, total, load(s.h, total) * inverse)
        store(s.dot_log_mass, total, load(s.dot_log_c, total) - load(s.dot_log_mass, total) * inverse)


@helper
def _sum_over_totals(trials: int, level: int, t: Totals, s: _Sums, nodes: int) -> None:
    """Fill `last_row`; and `slope`, but for the factor n and the part from `_along_chances`."""
    m = len(s.p)
    for j in range(m):
        store(s.last_row, j, 0.0)
        store(s.slope, j, 0.0)
    for k in range(nodes):
        weight, along = _at_node(trials, level, t, s, k)
        mean_h, pull, score = splat(0.0), splat(0.0), load(s.score, k)
        for total in range(len(s.mass)):
            part, h, dot = weight * load(t.slopes, (0, total)), load(s.h, total), load(s.dot_log_mass, total)
            both = dot + load(s.a, m) * h
            term = part * (2.0 * (h * (load(s.dot_log_c, total) - along) + both * score) - h * (dot + both))
            store(s.pull, total, load(s.pull, total) + term)
            mean_h, pull = mean_h + part * h, pull + term
        for j in range(m):
            p = load(s.p, j)
            variance = absolute(p) * (1.0 - absolute(p))
            store(s.last_row, j, load(s.last_row, j) - mean_h * p)
            store(s.slope, j, load(s.slope, j) - pull * p - 2.0 * mean_h * variance * load(s.a, j))
    own = splat(0.0)
    for total in range(len(s.mass)):
        change = load(s.mass, total) * load(s.h, total)
        own += change * load(s.h, total)
        for j in range(m):
            store(s.last_row, j, load(s.last_row, j) + change * load(s.chances, (total, j)))
            store(s.slope, j, load(s.slope, j) + load(s.pull, total) * load(s.chances, (total, j)))
    for j in range(m):
        store(s.last_row, j, load(s.last_row, j) * trials)
    store(s.last_row, m, own)


@helper
def _along_chances(j: int, level: int, t: Totals, s: _Sums) -> Lanes:
    """Σₛ πₛ hₛ ėₛⱼ. Each ė is taken in the direction in which `fill_chances` took e."""
    last, odds, shift = len(s.mass) - 1, load(t.odds, j), where(load(t.eta, j) > 0.0, 1.0, 0.0)
    # The shifts of the chances cancel in log ratioₛ, whose derivative is a difference of `dot_log_c`.
    inverse_odds, result, up, down = 1.0 / odds, splat(0.0), splat(0.0), splat(0.0)
    for total in range(1, last):
        turn = load(s.a, j) - (load(s.dot_log_c, total) - load(s.dot_log_c, total - 1))
        factor = minimum(odds * load(t.inverse_ratio, (level, total - 1)), 1.0)
        up = (load(s.chances, (total, j)) + shift) * turn - up * factor
        is_downward = inverse_odds * load(t.ratio, (level, total - 1)) < TURN
        result += where(is_downward, 0.0, up * load(s.mass, total) * load(s.h, total))
    for total in range(last - 1, 0, -1):
        turn = load(s.a, j) - (load(s.dot_log_c, total + 1) - load(s.dot_log_c, total))
        factor = minimum(inverse_odds * load(t.ratio, (level, total)), TURN)
        down = ((1.0 - shift) - load(s.chances, (total, j))) * turn - down * factor
        is_downward = inverse_odds * load(t.ratio, (level, total - 1)) < TURN
        result += where(is_downward, down * load(s.mass, total) * load(s.h, total), 0.0)
    return result
