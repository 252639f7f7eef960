"""The log link, μ = exp ν."""

import math

import numpy as np

from surrogates.errors import InputError
from surrogates.protocol import Array
from surrogates.response import Link, QuadratureFacts, TrainingFacts

MAX_LOG_MEAN = 600.0  # leaves room to multiply Q by a model matrix
COUNT_QUADRATURE = QuadratureFacts(math.pi / 2, lambda y: -np.log(np.cos(y)), (1, 0, 0), (0, 0, 0))
COUNT_TRAINING = TrainingFacts(grid_step=1.5, variance_scale=0.6, least_eta_max=0)


class Log(Link):
    """The canonical link for counts."""

    name = "log"
    in_r = '"log"'
    is_symmetric = False
    is_exponential = True
    mean_range = (0.0, math.inf)
    ratio_name = "rate ratio"
    attenuation_scale = None  # a block effect shifts the marginal intercept, and flattens no slope
    large_variance = math.inf

    def mean(self, nu: Array) -> Array:
        if nu.max(initial=0) > MAX_LOG_MEAN:
            raise InputError(
                f"a Poisson mean is exp({nu.max():.6g}), and the limit is exp({MAX_LOG_MEAN:g}); "
                "check the units of the coefficients, and σ²"
            )
        return np.exp(nu)

    def mean_slope(self, nu: Array) -> Array:
        return self.mean(nu)

    def marginal_mean(self, eta: Array, variance: Array | float) -> Array:
        return self.mean(eta + variance / 2)

    def predictor(self, mean: Array, variance: Array | float = 0.0) -> Array:
        return np.log(mean) - variance / 2
