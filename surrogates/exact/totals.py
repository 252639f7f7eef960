"""The distribution of a logit block's total, and how a total divides between replicates of the block.

A replicate is one trial of each run. With N replicates and a block effect u, the total is s with a
chance in proportion to cₛ eˢᵘ, where cₛ is the coefficient of xˢ in Π(1 + x exp ηⱼ)ᴺ. Tables are kept
at up to four levels: one replicate, the block's own number, and one and two more.

There are two routes. Where all products stay in range, the coefficients are used as they are.
Otherwise only their ratios cₛ₊₁/cₛ are, which fall with s, and chances are built outward from the mode.

Each lane holds one row of the batch.
"""

import math
from typing import NamedTuple

from surrogates.compiled.functions import exp
from surrogates.compiled.jit import helper, inlined
from surrogates.compiled.lanes import WIDTH, Lanes, absolute, load, maximum, minimum, splat, store, where
from surrogates.compiled.products import Four, four, times
from surrogates.exact.quadrature import COUNT, FIRST, STEP
from surrogates.protocol import Array

SIGMA, _SCALE = 3, 4  # follow FIRST, STEP and COUNT
WIDEST_RANGE = 1300.0  # of the logarithms of normal numbers
_NEGLIGIBLE = 1e-140  # a floor, so that products never turn subnormal and slow
_NORMAL_PEAK = 1 / math.sqrt(2 * math.pi)
_LARGEST_LOG_ODDS = 650.0  # beyond it, a run's information is under 1e-90 at any σ² allowed
TURN = 1.01  # of ratio / odds. A little past 1, so that a tiny chance of failure is never 1 − its complement


class Totals(NamedTuple):
    """Arrays of lanes."""

    rule: Array  # FIRST, STEP, COUNT and SIGMA; and the scale that keeps the sums over nodes in range
    eta: Array  # (m)
    odds: Array  # (m) exp η
    c: Array  # (levels, totals)
    inverse_c: Array
    ratio: Array  # (levels, totals) cₛ₊₁/cₛ
    inverse_ratio: Array
    mass: Array  # (levels, totals) P(total)
    slopes: Array  # (2, totals) a distribution, as it falls to the right and to the left of its mode
    joint: Array  # (2, m + 1, totals) P(T, S), and the same a level up

    @staticmethod
    def shapes(m: int, totals: int) -> list[tuple[int, ...]]:
        return [(5,), (m,), (m,), *5 * [(4, totals)], (2, totals), (2, m + 1, totals)]


@inlined
def gather(eta: Array, sigma2: Array, rules: Array, start: int, t: Totals) -> int:
    """Move eight rows into lanes. Returns their most nodes."""
    nodes = 0.0
    for lane in range(WIDTH):
        row = min(start + lane, len(eta) - 1)
        for column in range(SIGMA):
            t.rule[column, lane] = rules[row, column]
        t.rule[SIGMA, lane] = math.sqrt(sigma2[row])
        for j in range(len(t.eta)):
            t.eta[j, lane] = min(max(eta[row, j], -_LARGEST_LOG_ODDS), _LARGEST_LOG_ODDS)
        nodes = max(nodes, rules[row, COUNT])
    for j in range(len(t.eta)):
        store(t.odds, j, exp(load(t.eta, j)))
    return int(nodes)


@inlined
def fill_chances(t: Totals, level: int, last: int, chances: Array) -> None:
    """eₛ₊₁ = (1 − eₛ) odds / ratioₛ, which is stable upwards while odds ≤ ratioₛ, and downwards after."""
    for j in range(len(t.eta)):
        odds, shift = load(t.odds, j), where(load(t.eta, j) > 0.0, 1.0, 0.0)
        succeeds, fails, inverse_odds = splat(0.0), splat(0.0), 1.0 / odds
        store(chances, (0, j), 0.0 - shift)
        for total in range(last):
            factor = odds * load(t.inverse_ratio, (level, total))
            succeeds = factor - succeeds * factor
            store(chances, (total + 1, j), succeeds - shift)
        for total in range(last, 0, -1):
            factor = inverse_odds * load(t.ratio, (level, total - 1))
            store(chances, (total, j), where(factor < TURN, (1.0 - shift) - fails, load(chances, (total, j))))
            fails = factor - fails * factor


@inlined
def is_moderate(t: Totals, replicates: int, nodes: int) -> bool:
    """Whether the first route serves every lane."""
    first, step = load(t.rule, FIRST), load(t.rule, STEP)
    farthest_z = maximum(0.0 - first, first + load(t.rule, COUNT)) * step
    farthest_u = maximum(0.0 - first, first + (nodes + 3)) * step * load(t.rule, SIGMA)
    log_c = splat(0.0)
    for j in range(len(t.eta)):
        log_c += (absolute(load(t.eta, j)) + 1.0) * replicates
    log_least = log_c + farthest_u * (replicates * len(t.eta)) + 0.5 * farthest_z * farthest_z
    store(t.rule, _SCALE, exp(0.5 * (log_least - log_c)))
    store(t.slopes, 0, log_c + log_least)
    widest = 0.0
    for lane in range(WIDTH):
        widest = max(widest, t.slopes[0, 0, lane])
    return widest < WIDEST_RANGE


@inlined
def fill_series(t: Totals, trials: int, replicates: int, by_coefficients: bool) -> None:
    """Multiply by 1 + x exp ηⱼ, one trial at a time. Each level starts as a copy of the one below."""
    m, level, series = len(t.eta), 0, t.c if by_coefficients else t.ratio
    store(t.c, (0, 0), 1.0)
    for done in range(1, replicates + 1):
        for j in range(m):
            if by_coefficients:
                _multiply_coefficients(series[level], (done - 1) * m + j, load(t.odds, j))
            else:
                _multiply_ratios(series[level], (done - 1) * m + j, load(t.odds, j))
        if 1 < done < trials:
            continue
        for s in range(done * m + by_coefficients):
            value = load(series, (level, s))
            store(t.inverse_c if by_coefficients else t.inverse_ratio, (level, s), 1.0 / value)
            if done < replicates:
                store(series, (level + 1, s), value)
        for s in range(done * m if by_coefficients and done <= trials else 0):
            store(t.ratio, (level, s), load(t.c, (level, s + 1)) * load(t.inverse_c, (level, s)))
            store(t.inverse_ratio, (level, s), load(t.c, (level, s)) * load(t.inverse_c, (level, s + 1)))
        level += 1


@inlined
def _multiply_coefficients(c: Array, degree: int, odds: Lanes) -> None:
    upper = splat(0.0)
    for s in range(degree, -1, -1):
        lower = load(c, s)
        store(c, s + 1, upper + lower * odds)
        upper = lower


@inlined
def _multiply_ratios(ratio: Array, degree: int, odds: Lanes) -> None:
    upper = odds
    for s in range(degree, 0, -1):
        previous = load(ratio, s - 1)
        lower = previous + odds
        store(ratio, s, minimum(upper, previous) * (maximum(upper, previous) / lower))
        upper = lower
    store(ratio, 0, upper)


@inlined
def integrate_by_coefficients(t: Totals, level: int, replicates: int, nodes: int) -> None:
    """Fill a level's `mass`. Four nodes go abreast, and weights and eᵘ advance by multiplication."""
    m, mass, step, sigma = len(t.eta), t.mass[level], load(t.rule, STEP), load(t.rule, SIGMA)
    z, count = load(t.rule, FIRST) * step, load(t.rule, COUNT)
    weight = exp(-0.5 * z * z) * (step * _NORMAL_PEAK) * load(t.rule, _SCALE)
    growth, bend = exp((-0.5 * step - z) * step), exp(0.0 - step * step)
    weights = _series(weight, growth, bend)
    growths = _series(_fourth(growth * bend) * bend * bend, _fourth(bend), splat(1.0))  # over four nodes
    bends, exp_step = four(_fourth(_fourth(bend))), exp(sigma * step)
    exp_u, exp_steps = _series(exp(sigma * z), exp_step, splat(1.0)), four(_fourth(exp_step))

    for s in range(replicates * m + 1):
        store(mass, s, 0.0)
    for k in range(0, nodes, 4):
        d = four(load(t.c, (0, m)))
        for s in range(m - 1, -1, -1):
            d, c = times(d, exp_u), load(t.c, (0, s))
            d = d[0] + c, d[1] + c, d[2] + c, d[3] + c
        all_fail = 1.0 / d[0], 1.0 / d[1], 1.0 / d[2], 1.0 / d[3]
        term = (
            where(count > k, weights[0], 0.0),
            where(count > k + 1, weights[1], 0.0),
            where(count > k + 2, weights[2], 0.0),
            where(count > k + 3, weights[3], 0.0),
        )
        for _ in range(replicates):
            term = times(term, all_fail)
        for s in range(replicates * m + 1):
            store(mass, s, load(mass, s) + ((term[0] + term[1]) + (term[2] + term[3])))
            term = times(term, exp_u)
        weights, growths, exp_u = times(weights, growths), times(growths, bends), times(exp_u, exp_steps)
    unscale = 1.0 / load(t.rule, _SCALE)
    for s in range(replicates * m + 1):
        store(mass, s, load(mass, s) * load(t.c, (level, s)) * unscale)


@inlined
def _fourth(x: Lanes) -> Lanes:
    return (x * x) * (x * x)


@inlined
def _series(first: Lanes, ratio: Lanes, bend: Lanes) -> Four:
    """Four terms whose ratio is itself multiplied by `bend` at each."""
    second = first * ratio
    third = second * (ratio * bend)
    return first, second, third, third * (ratio * bend * bend)


@helper
def integrate_by_ratios(t: Totals, level: int, replicates: int, nodes: int) -> None:
    last, mass, step = replicates * len(t.eta), t.mass[level], load(t.rule, STEP)
    for s in range(last + 1):
        store(mass, s, 0.0)
    for k in range(nodes):
        z = (load(t.rule, FIRST) + k) * step
        exp_u, exp_minus_u = exp(load(t.rule, SIGMA) * z), exp(0.0 - load(t.rule, SIGMA) * z)
        for s in range(last):
            store(t.slopes, (0, s + 1), load(t.ratio, (level, s)) * exp_u)
            store(t.slopes, (1, s), load(t.inverse_ratio, (level, s)) * exp_minus_u)
        weight = where(load(t.rule, COUNT) > k, exp(-0.5 * z * z) * (step * _NORMAL_PEAK), 0.0)
        weight /= descend(t.slopes, 0, last)
        for s in range(last + 1):
            store(mass, s, load(mass, s) + weight * load(t.slopes, (0, s)))


@helper
def descend(slopes: Array, first: int, last: int) -> Lanes:
    """Turn each term's ratios to its two neighbours into its ratio to the largest term. Returns their sum."""
    height = splat(1.0)
    store(slopes, (0, first), height)
    for s in range(first + 1, last + 1):
        height = maximum(height * minimum(load(slopes, (0, s)), 1.0), _NEGLIGIBLE)
        store(slopes, (0, s), height)
    height, total = splat(1.0), height
    for s in range(last - 1, first - 1, -1):
        height = maximum(height * minimum(load(slopes, (1, s)), 1.0), _NEGLIGIBLE)
        term = height * load(slopes, (0, s))
        store(slopes, (0, s), term)
        total += term
    return total


@inlined
def divide_by_coefficients(t: Totals, level: int, last: int, joint: Array) -> None:
    """Fill `joint` and a level's `mass` from the mass of the level above. Its totals reach `last`."""
    m = len(t.eta)
    for s in range(last + m + 1):
        store(t.slopes, (0, s), load(t.mass, (level + 1, s)) * load(t.inverse_c, (level + 1, s)))
    for s in range(last + 1):
        c, mass = load(t.c, (level, s)), splat(0.0)
        for extra in range(m + 1):
            chance = load(t.slopes, (0, s + extra)) * (c * load(t.c, (0, extra)))
            store(joint, (extra, s), chance)
            mass += chance
        store(t.mass, (level, s), mass)


@helper
def divide_by_ratios(t: Totals, level: int, last: int, joint: Array) -> None:
    m = len(t.eta)
    for s in range(last + 1):
        store(t.mass, (level, s), 0.0)
    for both in range(last + m + 1):
        fewest, most = max(both - last, 0), min(both, m)
        for extra in range(fewest, most):
            s = both - extra - 1
            store(t.slopes, (0, extra + 1), load(t.ratio, (0, extra)) * load(t.inverse_ratio, (level, s)))
            store(t.slopes, (1, extra), load(t.inverse_ratio, (0, extra)) * load(t.ratio, (level, s)))
        weight = load(t.mass, (level + 1, both)) / descend(t.slopes, fewest, most)
        for extra in range(fewest, most + 1):
            chance = weight * load(t.slopes, (0, extra))
            store(joint, (extra, both - extra), chance)
            store(t.mass, (level, both - extra), load(t.mass, (level, both - extra)) + chance)
