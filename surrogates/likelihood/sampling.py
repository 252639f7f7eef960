"""Simulated outcomes, as quantiles of fixed quasi-random numbers, so that they move little as η does."""

from functools import lru_cache

import numpy as np
from scipy import special

from surrogates.protocol import Array
from surrogates.response import Response


def sobol_normals(width: int, count: int, seed: tuple[int, ...]) -> Array:
    """Standard normal points from a scrambled Sobol sequence."""
    from scipy.stats import qmc  # takes a second to import

    engine = qmc.Sobol(width, bits=30, rng=np.random.default_rng(seed))
    return special.ndtri(engine.random_base2((count - 1).bit_length())[:count] + 2.0**-31)


@lru_cache(maxsize=32)
def common_numbers(width: int, count: int, replicates: int, seed: int) -> Array:
    """Independent sets of `count` normal points, one after another."""
    return np.vstack([sobol_normals(width, count, (seed, replicate)) for replicate in range(replicates)])


def dimensions(response: Response, loadings: Array) -> int:
    """How many normal values one simulated outcome takes."""
    m, r = loadings.shape[-2:]
    return r + 1 + m * response.normals_per_run


def simulate(response: Response, eta: Array, loadings: Array, normals: Array) -> tuple[Array, Array, Array]:
    """Outcomes y (n, s, m), their random effects z (n, s, r) and their weights (n, s).

    `normals` is (s, `dimensions`). An exponential mean owes much to rare, large effects, so half of the
    effects are drawn where the mean of one run has its mass, and are weighted back.
    """
    n, m, r = loadings.shape
    z, weight = np.tile(normals[:, :r], (n, 1, 1)), np.ones((n, len(normals)))
    if response.link_function.is_exponential:
        run = (special.ndtr(normals[:, r]) * 2 * m).astype(np.intp)
        z[:, run < m] += loadings[:, run[run < m]]
        tilts = z @ loadings.mT - (loadings**2).sum(2)[:, None] / 2
        weight = 2 / (1 + np.exp(np.minimum(tilts, 600)).mean(2))
    nu = eta[:, None] + z @ loadings.mT
    return response.quantiles(nu, normals[:, r + 1 :]), z, weight
