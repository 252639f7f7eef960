"""Ds-optimality: D for some of the coefficients, while the others must be estimated too."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from designer.criteria.base import Criterion
from designer.criteria.inverse import invert
from surrogates.protocol import Array


@dataclass(frozen=True)
class SubsetDeterminant(Criterion):
    """Φ is the prior mean of −log det of the covariance of s coefficients, over s."""

    contrasts: Array  # (p, s), orthonormal
    log_scale: float  # log det of what makes them so

    name = "Ds"
    meaning = (
        "the precision of the chosen terms, as the prior mean of log det information on them per block; "
        "larger is better"
    )
    takes_terms = True
    neglects = (
        "some of the terms that [design] terms leaves out, so the whole model may fail to fit; list them "
        "too, or drop them from the formula"
    )

    @classmethod
    def of(cls, basis: Array, columns: Sequence[int]) -> Self:
        contrasts, scale = np.linalg.qr(basis[list(columns)].T)
        return cls(contrasts, float(np.linalg.slogdet(scale).logabsdet))

    def value_and_derivative(self, information: Array, prior_weight: Array) -> tuple[Array, Array]:
        solved = invert(information).inverse @ self.contrasts
        precision, log_det, _ = invert(self.contrasts.T @ solved)
        share = prior_weight / self.contrasts.shape[1]
        return -log_det @ share, solved @ precision @ solved.mT * share[:, None, None]

    def reported(self, value: float) -> float:
        return self.contrasts.shape[1] * value - 2 * self.log_scale
