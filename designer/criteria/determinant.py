"""D-optimality: the smallest confidence region for all the coefficients together."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from designer.criteria.base import Criterion
from designer.criteria.inverse import invert
from surrogates.protocol import Array


@dataclass(frozen=True)
class Determinant(Criterion):
    """Φ is the prior mean of log det M, over p (Chaloner and Larntz, 1989)."""

    basis: Array

    name = "D"
    meaning = (
        "the precision of all the coefficients together, as the prior mean of log det information per "
        "block; larger is better"
    )
    takes_terms = False
    neglects = None
    is_log_determinant = True

    @classmethod
    def of(cls, basis: Array, columns: Sequence[int]) -> Self:
        return cls(basis)

    def value(self, information: Array, prior_weight: Array) -> Array:
        return invert(information, determinant_only=True).log_det @ prior_weight / len(self.basis)

    def value_and_derivative(self, information: Array, prior_weight: Array) -> tuple[Array, Array]:
        inverse, log_det, _ = invert(information)
        share = prior_weight / len(self.basis)
        return log_det @ share, inverse * share[:, None, None]

    def reported(self, value: float) -> float:
        return len(self.basis) * value - 2 * float(np.linalg.slogdet(self.basis).logabsdet)
