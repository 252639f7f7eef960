"""Quantiles of counts. Arrays are (n, s, m), and the ranks are those of `normals` (s, m) in every row."""

import math

import numpy as np
from scipy import special

from surrogates.compiled.jit import helper, kernel
from surrogates.errors import OutOfReachError
from surrogates.exact.limits import MAX_LOG_COUNT
from surrogates.protocol import Array

_MOST_SUMMED = 100.0  # with a larger mean, a quantile is taken from its Cornish–Fisher expansion


def binomial_quantiles(log_p: Array, log_not_p: Array, trials: Array | int, normals: Array) -> Array:
    y, normals, each = np.empty(log_p.size), normals.flatten(), np.array(trials, np.float64, ndmin=1)
    _fill_binomial(log_p.ravel(), log_not_p.ravel(), each, normals, special.ndtr(normals), y)
    return y.reshape(log_p.shape)


def poisson_quantiles(log_mean: Array, normals: Array) -> Array:
    if log_mean.max(initial=0) > MAX_LOG_COUNT:
        raise OutOfReachError(
            f"a simulated Poisson mean is exp({log_mean.max():.3g}), and Monte Carlo takes up to "
            f"exp({MAX_LOG_COUNT:g}); check the units of the coefficients, and the variances"
        )
    y, normals = np.empty(log_mean.size), normals.flatten()
    _fill_poisson(np.exp(log_mean.ravel()), normals, special.ndtr(normals), y)
    return y.reshape(log_mean.shape)


@helper
def _expansion(mean: float, p: float, w: float) -> float:
    """The binomial quantile at the normal quantile w, to O(1/mean); p = 0 gives the Poisson one."""
    both, spread = p * (1 - p), math.sqrt(mean * (1 - p))
    skew = (2 + 2 * p + (1 - 2 * p) * w * w) / 6
    return np.floor(mean + spread * w + skew + w * (14 * both - 2 - (1 + 2 * both) * w * w) / (72 * spread))


@kernel
def _fill_poisson(mean: Array, normals: Array, ranks: Array, y: Array) -> None:
    for i in range(len(y)):
        mu = mean[i]
        if mu > _MOST_SUMMED:
            y[i] = _expansion(mu, 0.0, normals[i % len(ranks)])
            continue
        count, mass = 0.0, math.exp(-mu)
        left = ranks[i % len(ranks)] - mass
        while left > 0 and mass > 0:
            count += 1
            mass *= mu / count
            left -= mass
        y[i] = count


@kernel
def _fill_binomial(
    log_p: Array, log_not_p: Array, each_trials: Array, normals: Array, ranks: Array, y: Array
) -> None:
    """Count the rarer of successes and failures."""
    for i in range(len(y)):
        rare, common, trials = log_p[i], log_not_p[i], each_trials[i % len(each_trials)]
        normal, rank, is_flipped = normals[i % len(ranks)], ranks[i % len(ranks)], rare > common
        if is_flipped:
            rare, common, normal, rank = common, rare, -normal, 1 - rank
        p = math.exp(rare)
        if trials * p > _MOST_SUMMED:
            count = _expansion(trials * p, p, normal)
        else:
            count, mass, odds = 0.0, math.exp(trials * common), p / (1 - p)
            left = rank - mass
            while left > 0 and count < trials:
                mass *= odds * (trials - count) / (count + 1)
                count += 1
                left -= mass
        y[i] = trials - count if is_flipped else count
