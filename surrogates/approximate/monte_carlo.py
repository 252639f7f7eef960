"""Q as the mean observed information of simulated outcomes.

Each outcome's marginal likelihood is differentiated twice, by quadrature. That varies far less from
outcome to outcome than the outer product of the score, which has the same mean. Without a natural response
the likelihood is log-concave in η, so each term is positive semi-definite.

All rows and calls share their random numbers. The estimate is smooth but for a small step wherever a
simulated response changes. Those steps carry part of the slope, so the gradient is not that of the
smooth piece: it is an unbiased estimate, on the same outcomes, of the gradient of exact tr(A Q).
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from surrogates.errors import InputError
from surrogates.likelihood.marginal import Blocks, simulated_marginals
from surrogates.likelihood.sampling import common_numbers, dimensions, simulate
from surrogates.loadings import as_slope_batch
from surrogates.protocol import NO_GRADIENT, Array, as_batch, as_matrices
from surrogates.response import Response
from surrogates.shares import from_shares, linear_information

REPLICATES = 16
MAX_SAMPLES = 1 << 20
_ENTRIES_AT_ONCE = 1 << 20


@dataclass(frozen=True)
class SlopeMonteCarlo:
    """For any random effects. A power of two is the best number of `samples`."""

    response: Response
    samples: int
    seed: int

    def __post_init__(self) -> None:
        if not REPLICATES <= self.samples <= MAX_SAMPLES:
            raise InputError(f"samples is {self.samples}; give a number from {REPLICATES} to {MAX_SAMPLES:,}")
        if self.seed < 0:
            raise InputError(f"the seed is {self.seed}; give 0 or more")

    def q(self, eta: Array, loadings: Array) -> Array:
        return self.replicates(eta, loadings, REPLICATES).mean(0)

    def replicates(self, eta: Array, loadings: Array, count: int) -> Array:
        """Independent estimates as (count, n, m, m), each on `samples // count` outcomes."""
        return _estimate(self, Blocks(*as_slope_batch(eta, loadings), NO_GRADIENT), count)[0]

    def cost(self, block_size: int, loadings: Array) -> float:
        """Nominal seconds per Q on one core, for as many effects as `loadings` have columns."""
        effects = loadings.shape[-1]
        distinct = min(self.samples, self.response.outcome_count(block_size))
        per_node = self.response.seconds_per_term * block_size + 1e-10 * block_size**2
        return 1e-7 * self.samples * block_size + distinct * 6 * 6 ** min(effects, 4) * per_node


@dataclass(frozen=True)
class MonteCarlo:
    """For a lone intercept. A power of two is the best number of `samples`."""

    response: Response
    samples: int
    seed: int

    def __post_init__(self) -> None:
        self._general()  # refuses bad settings

    def q(self, eta: ArrayLike, sigma2: ArrayLike) -> Array:
        return self.replicates(eta, sigma2, REPLICATES).mean(0)

    def q_and_gradient(self, eta: ArrayLike, sigma2: ArrayLike, a: Array) -> tuple[Array, Array]:
        eta, loadings = _as_intercept(eta, sigma2)
        q, gradient = _estimate(self._general(), Blocks(eta, loadings, as_matrices(a, eta)), REPLICATES)
        return q.mean(0), gradient

    def replicates(self, eta: ArrayLike, sigma2: ArrayLike, count: int) -> Array:
        """Independent estimates as (count, n, m, m), each on `samples // count` outcomes."""
        return self._general().replicates(*_as_intercept(eta, sigma2), count)

    def q_and_error(self, eta: ArrayLike, sigma2: ArrayLike) -> tuple[Array, Array]:
        """Q, and the standard error of each entry."""
        estimates = self.replicates(eta, sigma2, REPLICATES)
        return estimates.mean(0), estimates.std(0, ddof=1) / math.sqrt(REPLICATES)

    def cost(self, block_size: int, sigma2: float) -> float:
        return self._general().cost(block_size, np.ones((block_size, 1)))

    def _general(self) -> SlopeMonteCarlo:
        return SlopeMonteCarlo(self.response, self.samples, self.seed)


def _as_intercept(eta: ArrayLike, sigma2: ArrayLike) -> tuple[Array, Array]:
    eta, sigma2 = as_batch(eta, sigma2)
    return eta, np.sqrt(sigma2)[:, None, None].repeat(eta.shape[1], axis=1)


def _estimate(method: SlopeMonteCarlo, blocks: Blocks, count: int) -> tuple[Array, Array]:
    """The replicates of Q; and the gradient, if `blocks` has matrices A and a lone intercept."""
    if not 1 <= count <= method.samples:
        raise InputError(
            f"{count} replicates were asked for; give a number from 1 to samples, {method.samples}"
        )
    (n, m), each = blocks.eta.shape, method.samples // count
    normals = common_numbers(dimensions(method.response, blocks.loadings), each, count, method.seed)
    q, gradient = np.zeros((count, n, m, m)), np.zeros((len(blocks.a), m))
    at_once = max(1, _ENTRIES_AT_ONCE // m**2)
    rows_at_once = max(1, at_once // len(normals))
    for row in range(0, n, rows_at_once):
        rows = slice(row, row + rows_at_once)
        part = Blocks(blocks.eta[rows], blocks.loadings[rows], blocks.a[rows])
        for start in range(0, len(normals), at_once):
            y, z, weight = simulate(
                method.response, part.eta, part.loadings, normals[start : start + at_once]
            )
            terms = simulated_marginals(method.response, part, y, z)
            information = terms.information.reshape(*weight.shape, m * m)
            for replicate in range(start // each, (start + weight.shape[1] - 1) // each + 1):
                own = slice(max(replicate * each - start, 0), (replicate + 1) * each - start)
                q[replicate, rows] += (weight[:, None, own] @ information[:, own]).reshape(-1, m, m)
            if len(part.a):
                slopes = terms.gradient.reshape(y.shape) + _outcome_slopes(
                    method.response, part, y, z, information
                )
                gradient[rows] += (weight[:, None] @ slopes)[:, 0]
    return q / each, gradient / len(normals)


def _outcome_slopes(response: Response, blocks: Blocks, y: Array, z: Array, information: Array) -> Array:
    """What the change in the chance of an outcome adds to the gradient: tr(A J) times its score given z.

    That score has mean 0, so a linear model's tr(A J) at the same z is taken off. Without this the noise
    would grow with the counts.
    """
    n, samples, m = y.shape
    nu = blocks.eta[:, None] + z @ blocks.loadings.mT
    w, sigma2 = response.weights(nu.reshape(-1, m))[0], blocks.loadings[:, 0, 0].repeat(samples) ** 2
    linear = from_shares(w, *linear_information(w.sum(1), sigma2), NO_GRADIENT)[0]
    excess = (information - linear.reshape(information.shape)) @ blocks.a.reshape(n, m * m, 1)
    return excess * response.log_likelihood(y, nu, 1)[1]
