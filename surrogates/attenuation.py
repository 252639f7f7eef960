"""How a block effect flattens the mean response: the marginal coefficients over the conditional ones."""

import math

import numpy as np
from numpy.typing import ArrayLike

from surrogates.errors import InputError
from surrogates.protocol import Array

# Exact for probit. For logit, the constant of Zeger, Liang and Albert (1988).
_SCALES = {"logit": 16 * math.sqrt(3) / (15 * math.pi), "probit": 1.0}


def attenuation(link: str, sigma2: ArrayLike) -> Array:
    if link not in _SCALES:
        raise InputError(
            f"attenuation is defined for the logit and probit links, not for {link}; "
            "use the conditional scale, and a method that is not adjusted"
        )
    return 1 / np.sqrt(1 + _SCALES[link] ** 2 * np.asarray(sigma2, np.float64))
