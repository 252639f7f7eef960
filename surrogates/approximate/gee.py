"""Generalized estimating equations: Q = W^½ R(ρ)⁻¹ W^½, for a working correlation R."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from surrogates.approximate.correlations import CORRELATIONS, EXCHANGEABLE, correlation_named
from surrogates.approximate.mql import marginal_weights
from surrogates.errors import InputError
from surrogates.protocol import Array, as_batch, as_matrices
from surrogates.response import Response
from surrogates.shares import nominal_cost

_MARGIN = 1e-9  # nearer a limit than this, R is singular but for rounding


@dataclass(frozen=True)
class EstimatingEquations:
    """Sections 3.2 and 3.3 of Waite and Woods (2015). σ² enters through the adjustment alone.

    Unless the correlation is exchangeable, Q depends on the order of the runs in a block.
    """

    response: Response
    rho: float
    correlation: str = EXCHANGEABLE.name
    adjusted: bool = False

    def __post_init__(self) -> None:
        correlation_named(self.correlation)  # refuses an unknown name
        if not -1 < self.rho < 1:
            raise InputError(f"ρ is {self.rho}; give a correlation above -1 and below 1")
        if self.adjusted:
            self.response.link_function.attenuation(0.0)  # refuses a link that has none

    def q(self, eta: ArrayLike, sigma2: ArrayLike) -> Array:
        return self._q_and_slope(*as_batch(eta, sigma2))[0]

    def q_and_gradient(self, eta: ArrayLike, sigma2: ArrayLike, a: Array) -> tuple[Array, Array]:
        eta, sigma2 = as_batch(eta, sigma2)
        a = as_matrices(a, eta)
        q, slope = self._q_and_slope(eta, sigma2)
        return q, np.einsum("nij,nij->ni", a, q) * slope

    def cost(self, block_size: int, sigma2: float) -> float:
        _inverse_correlation(self.correlation, self.rho, block_size)  # refuses before any search
        return 2 * nominal_cost(block_size)

    def _q_and_slope(self, eta: Array, sigma2: Array) -> tuple[Array, Array]:
        inverse = _inverse_correlation(self.correlation, self.rho, eta.shape[1])
        w, slope = marginal_weights(self.response, eta, sigma2, self.adjusted)
        root = np.sqrt(w)
        q = np.einsum("ni,nj->nij", root, root)
        q *= inverse
        return q, slope


@lru_cache(maxsize=64)
def _inverse_correlation(correlation: str, rho: float, block_size: int) -> Array:
    low, high = CORRELATIONS[correlation].rho_limits(block_size)
    if not low + _MARGIN < rho < high - _MARGIN:
        raise InputError(
            f"ρ is {rho}, which makes the {correlation} correlation of a block of {block_size} not positive "
            f"definite; give a value above {low:.4g} and below {high:.4g}"
        )
    lag = np.abs(np.subtract.outer(np.arange(block_size), np.arange(block_size)))
    inverse = np.linalg.inv(CORRELATIONS[correlation].at_lag(float(rho), lag))
    return np.asarray(inverse + inverse.T, np.float64) / 2
