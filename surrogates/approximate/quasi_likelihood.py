"""Direct quasi-likelihood for counts, from their true marginal mean and covariance.

With μ = exp(η + σ²/2), Cov y = diag μ + (exp σ² − 1) μ μᵀ, and Q = diag μ (Cov y)⁻¹ diag μ.
"""

from dataclasses import dataclass

import numpy as np

from surrogates.errors import InputError
from surrogates.families.poisson import Poisson
from surrogates.links.log import MAX_LOG_MEAN
from surrogates.protocol import Array, OnePass
from surrogates.response import Response
from surrogates.shares import from_shares, linear_information, nominal_cost


@dataclass(frozen=True)
class DirectQuasiLikelihood(OnePass):
    """Section 6.1 of Waite and Woods (2015)."""

    response: Response

    def __post_init__(self) -> None:
        if not isinstance(self.response, Poisson):
            raise InputError(
                f"direct quasi-likelihood is for a Poisson response, not a {self.response.family} one "
                f"({self.response}); use the method mql or exact"
            )

    def cost(self, block_size: int, sigma2: float) -> float:
        return nominal_cost(block_size)

    def _evaluate(self, eta: Array, sigma2: Array, a: Array) -> tuple[Array, Array]:
        means = self.response.link_function.mean(eta + sigma2[:, None] / 2)
        overdispersion = np.expm1(np.minimum(sigma2, MAX_LOG_MEAN))
        return from_shares(means, *linear_information(np.einsum("nm->n", means), overdispersion), a)
