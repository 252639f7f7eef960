"""A sample of the prior: the parameter values over which a criterion is averaged."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from surrogates.protocol import Array


@dataclass(frozen=True, eq=False)
class Draws:
    """Coefficients (n, p) on the conditional scale, covariances G (n, r, r), and weights that sum to 1."""

    beta: Array
    covariance: Array
    weight: Array
    is_sequence: bool = False  # whether each aligned run of 2ᵏ draws is an even sample by itself

    def __len__(self) -> int:
        return len(self.weight)

    @property
    def sigma2(self) -> Array:
        """The variance of the first random effect, (n,)."""
        return self.covariance[:, 0, 0]

    @cached_property
    def covariance_roots(self) -> Array:
        """Any G^½, which exists for a singular G too."""
        values, vectors = np.linalg.eigh(self.covariance)
        return vectors * np.sqrt(np.maximum(values, 0))[:, None, :]

    def take(self, indices: NDArray[np.intp]) -> "Draws":
        """Those draws, as a prior of their own."""
        weight = self.weight[indices]
        return Draws(self.beta[indices], self.covariance[indices], weight / weight.sum())

    def first(self, count: int) -> "Draws":
        return replace(self.take(np.arange(min(count, len(self)))), is_sequence=self.is_sequence)
