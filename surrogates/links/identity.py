"""The identity link, μ = ν."""

import math

from surrogates.protocol import Array
from surrogates.response import Link


class Identity(Link):
    """The link of a linear mixed model."""

    name = "identity"
    in_r = '"identity"'
    is_symmetric = True
    is_exponential = False
    is_linear = True
    attenuation_scale = 0.0
    large_variance = math.inf

    def mean(self, nu: Array) -> Array:
        return nu
