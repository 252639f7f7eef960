"""Simulated outcomes, as quantiles of fixed quasi-random numbers, so that they move little as η does."""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from surrogates.compiled.jit import helper, kernel
from surrogates.errors import OutOfReachError
from surrogates.links import link_terms
from surrogates.protocol import Array
from surrogates.response import Response

MAX_LOG_COUNT = 46.0  # beyond this, rounding in ν is not small beside the noise of a count
_MOST_SUMMED = 100.0  # with a larger mean, a quantile is taken from its Cornish–Fisher expansion


def sobol_normals(dimensions: int, count: int, seed: tuple[int, ...]) -> Array:
    """Standard normal points from a scrambled Sobol sequence."""
    from scipy.stats import qmc  # takes a second to import

    engine = qmc.Sobol(dimensions, bits=30, rng=np.random.default_rng(seed))
    return special.ndtri(engine.random_base2((count - 1).bit_length())[:count] + 2.0**-31)


@lru_cache(maxsize=8)
def common_numbers(dimensions: int, count: int, replicates: int, seed: int) -> Array:
    """Independent sets of `count` normal points, one after another."""
    return np.vstack([sobol_normals(dimensions, count, (seed, replicate)) for replicate in range(replicates)])


def simulate(response: Response, eta: Array, loadings: Array, normals: Array) -> tuple[Array, Array, Array]:
    """Outcomes y (n, s, m), their random effects z (n, s, r) and their weights (n, s).

    `normals` is (s, r + 1 + m). A Poisson mean owes much to rare, large effects, so half of the effects are
    drawn where the mean of one run has its mass, and are weighted back.
    """
    n, m, r = loadings.shape
    z, weight = np.tile(normals[:, :r], (n, 1, 1)), np.ones((n, len(normals)))
    if response.family == "poisson":
        run = (special.ndtr(normals[:, r]) * 2 * m).astype(np.intp)
        z[:, run < m] += loadings[:, run[run < m]]
        tilts = z @ loadings.mT - (loadings**2).sum(2)[:, None] / 2
        weight = 2 / (1 + np.exp(np.minimum(tilts, 600)).mean(2))
    nu = eta[:, None] + z @ loadings.mT
    return quantiles(response, nu, normals[:, r + 1 :]), z, weight


def quantiles(response: Response, nu: Array, normals: Array) -> Array:
    """The responses at predictors ν (n, s, m) whose ranks are those of `normals` (s, m)."""
    y, normals = np.empty(nu.size), normals.flatten()
    if response.family == "poisson":
        if nu.max(initial=0) > MAX_LOG_COUNT:
            raise OutOfReachError(
                f"a simulated Poisson mean is exp({nu.max():.3g}), and Monte Carlo takes up to "
                f"exp({MAX_LOG_COUNT:g}); check the units of the coefficients, and the variances"
            )
        _fill_poisson(np.exp(nu.ravel()), normals, special.ndtr(normals), y)
    else:
        (log_p,), (log_not_p,) = link_terms(response.link, nu.ravel(), 0)
        _fill_binomial(log_p, log_not_p, float(response.trials), normals, special.ndtr(normals), y)
    return y.reshape(nu.shape)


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
    log_p: Array, log_not_p: Array, trials: float, normals: Array, ranks: Array, y: Array
) -> None:
    """Count the rarer of successes and failures."""
    for i in range(len(y)):
        rare, common = log_p[i], log_not_p[i]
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
