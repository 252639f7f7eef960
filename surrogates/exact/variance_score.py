"""The score of a quadrature node in σ², through which a route to Q gives the joint information too.

With u = σz, ∂P/∂σ² = E[P(y | u) (z² − 1)] / 2σ². So σ² enters as one more run would, whose score at a node is
(z² − 1) / 2σ² whatever its response. That divides by σ², so the rule is made finer, z² is centred by the
rule's own mean of it, and σ² is held above a floor.
"""

import numpy as np

from surrogates.exact.limits import FINEST_ACCURACY
from surrogates.protocol import Array
from surrogates.response import Response

_FINER = 100  # z² is about 35 at the ends of a rule, and its aliasing error grows as much
_LEAST_VARIANCE = 1e-7  # over the block's trials; it biases a result by this much, and rounding by less


def finer_accuracy(accuracy: float) -> float:
    return max(accuracy / _FINER, FINEST_ACCURACY)


def floored(sigma2: Array, response: Response, block_size: int) -> Array:
    return np.maximum(sigma2, _LEAST_VARIANCE / response.effective_trials(block_size))
