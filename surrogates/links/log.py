"""The log link, μ = exp ν."""

import math

import numpy as np

from surrogates.errors import InputError
from surrogates.protocol import Array
from surrogates.response import Link

MAX_LOG_MEAN = 600.0  # leaves room to multiply Q by a model matrix


class Log(Link):
    """The canonical link for counts."""

    name = "log"
    in_r = '"log"'
    is_symmetric = False
    is_exponential = True
    attenuation_scale = None  # a block effect shifts the marginal intercept, and flattens no slope
    large_variance = math.inf

    def mean(self, nu: Array) -> Array:
        if nu.max(initial=0) > MAX_LOG_MEAN:
            raise InputError(
                f"a Poisson mean is exp({nu.max():.6g}), and the limit is exp({MAX_LOG_MEAN:g}); "
                "check the units of the coefficients, and σ²"
            )
        return np.exp(nu)
