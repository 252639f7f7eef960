"""An overdispersed count: a Poisson one whose mean has a gamma distribution."""

import math
from dataclasses import dataclass

import numpy as np

from surrogates.families.summed import Summed
from surrogates.links.log import COUNT_QUADRATURE, COUNT_TRAINING, Log
from surrogates.parameters import THETA
from surrogates.protocol import Array
from surrogates.response import CompiledLikelihood, Overdispersion

_TINY = 1e-300  # a gamma quantile can underflow when θ is small


@dataclass(frozen=True)
class NegativeBinomial(Summed):
    """The mean is μ = exp ν, and the variance μ + μ²/`theta`."""

    theta: float = 1.0

    family = "negative-binomial"
    link_type = Log
    own_parameters = (THETA,)
    is_bounded = False
    normals_per_run = 2
    quadrature_facts = COUNT_QUADRATURE
    training_facts = COUNT_TRAINING
    observed = "A count"
    recorded = "count"
    in_r = "response", "nbinom2"

    def overdispersion(self, reach: float) -> Overdispersion:
        below, above = self._log_gamma(np.array([-reach, reach])).tolist()
        return Overdispersion(self.theta**-0.5, -below, above)

    def trial_variance(self, nu: Array) -> Array:
        return (mean := self.mean(nu)) * (1 + mean / self.theta)

    def log_constant(self, y: Array) -> Array:
        from scipy.special import betaln

        return -betaln(y + 1, self.theta) - np.log(y + self.theta)

    def compiled_likelihood(self) -> CompiledLikelihood:
        from surrogates.compiled.likelihoods import negative_binomial_terms

        return CompiledLikelihood.of(negative_binomial_terms, self.theta, math.log(self.theta))

    def weights(self, eta: Array) -> tuple[Array, Array]:
        mean = self.link_function.mean(eta)
        rest = self.theta / (self.theta + mean)
        return mean * rest, rest

    def draw(self, rng: np.random.Generator, nu: Array) -> Array:
        return rng.poisson(np.exp(nu) * rng.gamma(self.theta, 1 / self.theta, nu.shape)).astype(np.float64)

    def quantiles(self, nu: Array, normals: Array) -> Array:
        from surrogates.likelihood.quantiles import poisson_quantiles

        own, rest = np.split(normals, 2, axis=1)
        return poisson_quantiles(nu + self._log_gamma(own), rest)

    def _log_gamma(self, normals: Array) -> Array:
        """The logarithm of the factor on the mean, at the ranks of some standard normal values."""
        from scipy import special

        tail, is_low, gamma = special.ndtr(-np.abs(normals)), normals < 0, np.empty(normals.shape)
        gamma[is_low] = special.gammaincinv(self.theta, tail[is_low])
        gamma[~is_low] = special.gammainccinv(self.theta, tail[~is_low])
        return np.log(np.maximum(gamma / self.theta, _TINY))

    def __str__(self) -> str:
        return f"negative binomial, θ {self.theta:g}"

    @property
    def in_full(self) -> str:
        return f"negative binomial, log link, θ = {self.theta:.4g}"
