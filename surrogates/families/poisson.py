"""A count of events."""

import numpy as np

from surrogates.links.log import COUNT_QUADRATURE, Log
from surrogates.protocol import Array, Information
from surrogates.response import CompiledLikelihood, Response, VarianceInformation

_LARGEST_EXPONENT = 100.0  # a likelihood has long been 0 by here
_STIRLING_FROM = 1e3  # its series is then good to rounding


class Poisson(Response):
    """y ~ Poisson(exp ν)."""

    family = "poisson"
    link_type = Log

    is_bounded = False
    quadrature_facts = COUNT_QUADRATURE
    training_facts = None
    in_full = "poisson, log link"
    observed = "A count"
    recorded = "count"
    in_r = "response", 'poisson("log")'

    def log_likelihood(self, y: Array, nu: Array, order: int) -> list[Array]:
        """Measured from log y, so that nothing of the size of y cancels."""
        size = np.maximum(y, 1)
        gap = np.minimum(nu - np.log(size), _LARGEST_EXPONENT)
        excess = size * np.expm1(gap)
        return [y * gap - excess, y - size - excess, -size * np.exp(gap)][: order + 1]

    def log_constant(self, y: Array) -> Array:
        from scipy.special import gammaln

        size = np.maximum(y, 1)
        stirling = -np.log(2 * np.pi * size) / 2 - (1 - 1 / (30 * size**2)) / (12 * size)
        return np.where(y < _STIRLING_FROM, y * np.log(size) - size - gammaln(y + 1), stirling)

    def compiled_likelihood(self) -> CompiledLikelihood:
        from surrogates.compiled.likelihoods import poisson_terms

        return CompiledLikelihood.of(poisson_terms, 0.0)

    def weights(self, eta: Array) -> tuple[Array, Array]:
        return self.link_function.mean(eta), np.ones_like(eta)

    def draw(self, rng: np.random.Generator, nu: Array) -> Array:
        return rng.poisson(np.exp(nu)).astype(np.float64)

    def quantiles(self, nu: Array, normals: Array) -> Array:
        from surrogates.likelihood.quantiles import poisson_quantiles

        return poisson_quantiles(nu, normals)

    def pooled(self, counts: tuple[int, ...]) -> tuple[Response, Array]:
        return self, np.log(counts)

    def exact(self, accuracy: float) -> Information:
        from surrogates.exact.poisson import ExactPoisson

        return ExactPoisson(accuracy)

    def exact_joint(self, accuracy: float) -> Information:
        from surrogates.exact.poisson import JointPoisson

        return JointPoisson(accuracy)

    def variance_information(self, eta: Array, sigma2: float) -> VarianceInformation:
        from surrogates.exact.variance import poisson_variance_information

        return poisson_variance_information(eta, sigma2)

    def __str__(self) -> str:
        return "Poisson"
