"""The identity link, μ = ν."""

import math

import numpy as np

from surrogates.protocol import Array
from surrogates.response import Link


class Identity(Link):
    """The link of a linear mixed model."""

    name = "identity"
    in_r = '"identity"'
    is_symmetric = True
    is_exponential = False
    is_linear = True
    mean_range = (-math.inf, math.inf)
    attenuation_scale = 0.0
    large_variance = math.inf

    def mean(self, nu: Array) -> Array:
        return nu

    def mean_slope(self, nu: Array) -> Array:
        return np.ones(nu.shape)

    def marginal_mean(self, eta: Array, variance: Array | float) -> Array:
        return eta

    def predictor(self, mean: Array, variance: Array | float = 0.0) -> Array:
        return mean
