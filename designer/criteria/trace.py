"""A-optimality: the smallest sum of the coefficients' variances."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from designer.criteria.base import Criterion
from designer.criteria.inverse import invert
from surrogates.protocol import Array


@dataclass(frozen=True)
class Trace(Criterion):
    """Φ is −log of the prior mean of tr M⁻¹, for the coefficients in their own units."""

    basis: Array

    name = "A"
    meaning = (
        "the uncertainty of the coefficients, as the prior mean of their summed variances for one block; "
        "smaller is better"
    )
    takes_terms = False
    neglects = (
        "some terms, as A adds variances in the coefficients' own units and others dwarf theirs; centre and "
        "scale the factors, as in I((x - 5) / 2), or use D"
    )

    @classmethod
    def of(cls, basis: Array, columns: Sequence[int]) -> Self:
        return cls(basis)

    def value(self, information: Array, prior_weight: Array) -> Array:
        return self._value(invert(information).inverse, prior_weight)

    def value_and_derivative(self, information: Array, prior_weight: Array) -> tuple[Array, Array]:
        inverse = invert(information).inverse
        value, solved = self._value(inverse, prior_weight), self.basis @ inverse
        return value, solved.mT @ solved * (np.exp(value)[..., None] * prior_weight)[..., None, None]

    def reported(self, value: float) -> float:
        return math.exp(-value)

    def _value(self, inverse: Array, prior_weight: Array) -> Array:
        return -np.log(np.tensordot(inverse, self.basis.T @ self.basis) @ prior_weight)
