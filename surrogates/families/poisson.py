"""A count of events."""

import math

import numpy as np

from surrogates.errors import InputError
from surrogates.links.log import Log
from surrogates.protocol import Array, Information
from surrogates.response import CompiledLikelihood, Response, VarianceInformation

_LARGEST_EXPONENT = 100.0  # a likelihood has long been 0 by here


class Poisson(Response):
    """y ~ Poisson(exp ν)."""

    family = "poisson"
    link_type = Log

    largest = math.inf
    training_facts = None
    in_full = "poisson, log link"
    observed = "A count"
    recorded = "count"
    in_r = "response", 'poisson("log")'

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.trials != 1:
            raise InputError(f"trials is {self.trials}, but a Poisson response has no trials; leave it out")

    def log_likelihood(self, y: Array, nu: Array, order: int) -> list[Array]:
        mean = np.exp(np.minimum(nu, _LARGEST_EXPONENT))
        return [y * nu - mean, y - mean, 0 * y - mean][: order + 1]

    def log_constant(self, y: Array) -> Array:
        from scipy.special import gammaln

        return -gammaln(y + 1)

    def compiled_likelihood(self) -> CompiledLikelihood:
        from surrogates.compiled.likelihoods import poisson_terms

        return CompiledLikelihood(poisson_terms, ())

    def weights(self, eta: Array) -> tuple[Array, Array]:
        return self.link_function.mean(eta), np.ones_like(eta)

    def draw(self, rng: np.random.Generator, nu: Array) -> Array:
        return rng.poisson(np.exp(nu)).astype(np.float64)

    def quantiles(self, nu: Array, normals: Array) -> Array:
        from surrogates.likelihood.quantiles import poisson_quantiles

        return poisson_quantiles(nu, normals)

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
