"""Exact Q where σ² is 0: the runs are independent, and Q is the diagonal of their weights."""

from dataclasses import dataclass

import numpy as np

from surrogates.protocol import Array, OnePass
from surrogates.response import Response


@dataclass(frozen=True)
class Independent(OnePass):
    """For a response whose weights have a closed form. It needs no quadrature, and nothing is compiled."""

    response: Response

    def cost(self, block_size: int, sigma2: float) -> float:
        return 2e-8 * block_size + 1e-9 * block_size**2

    def _evaluate(self, eta: Array, sigma2: Array, a: Array) -> tuple[Array, Array]:
        if sigma2.any():
            raise ValueError("runs are independent only where σ² is 0")
        (n, m), (w, slope) = eta.shape, self.response.weights(eta)
        q = np.zeros((n, m * m))
        q[:, :: m + 1] = w
        return q.reshape(n, m, m), np.einsum("nii->ni", a) * w * slope if len(a) else np.empty((0, m))
