"""Optimality criteria, each as a concave function Φ to maximise, with Φ(cM) = Φ(M) + log c.

On this common scale, exp(Φ₁ − Φ₂) is the efficiency of one design against another. With the
sensitivity d(ζ) = Σ tr(∂Φ/∂M · M_ζ), summed over prior draws, the equivalence theorem reads the
same for all: a design's efficiency is at least 1 / max d.

Information matrices have shape (..., draws, p, p), and belong to the terms F·basis.
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from designer.criteria.inverse import invert
from surrogates.protocol import Array


class Criterion(Protocol):
    def value(self, information: Array, prior_weight: Array) -> Array:
        """Φ, of shape (...)."""

    def value_and_derivative(self, information: Array, prior_weight: Array) -> tuple[Array, Array]:
        """Φ, and its derivative in each draw's matrix."""

    def reported(self, value: float) -> float:
        """Φ on the scale that users read."""


@dataclass(frozen=True)
class Determinant:
    """D: the prior mean of log det M, over p."""

    basis: Array

    def value(self, information: Array, prior_weight: Array) -> Array:
        return invert(information, determinant_only=True).log_det @ prior_weight / len(self.basis)

    def value_and_derivative(self, information: Array, prior_weight: Array) -> tuple[Array, Array]:
        inverse, log_det, _ = invert(information)
        share = prior_weight / len(self.basis)
        return log_det @ share, inverse * share[:, None, None]

    def reported(self, value: float) -> float:
        return len(self.basis) * value - 2 * float(np.linalg.slogdet(self.basis).logabsdet)


@dataclass(frozen=True)
class SubsetDeterminant:
    """Ds: the prior mean of −log det of the covariance of s coefficients, over s."""

    contrasts: Array  # (p, s), orthonormal
    log_scale: float  # log det of what makes them so

    @classmethod
    def of(cls, basis: Array, columns: list[int]) -> "SubsetDeterminant":
        contrasts, scale = np.linalg.qr(basis[columns].T)
        return cls(contrasts, float(np.linalg.slogdet(scale).logabsdet))

    def value(self, information: Array, prior_weight: Array) -> Array:
        return self.value_and_derivative(information, prior_weight)[0]

    def value_and_derivative(self, information: Array, prior_weight: Array) -> tuple[Array, Array]:
        solved = invert(information).inverse @ self.contrasts
        precision, log_det, _ = invert(self.contrasts.T @ solved)
        share = prior_weight / self.contrasts.shape[1]
        return -log_det @ share, solved @ precision @ solved.mT * share[:, None, None]

    def reported(self, value: float) -> float:
        return self.contrasts.shape[1] * value - 2 * self.log_scale


@dataclass(frozen=True)
class Trace:
    """A: −log of the prior mean of tr M⁻¹, for the coefficients in their own units."""

    basis: Array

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


@dataclass(frozen=True)
class Estimable:
    """A criterion with a trace of D mixed in, as an A or Ds optimum may all but drop some terms."""

    main: Criterion
    guard: Determinant
    share: float = 1e-3

    def value(self, information: Array, prior_weight: Array) -> Array:
        return self.value_and_derivative(information, prior_weight)[0]

    def value_and_derivative(self, information: Array, prior_weight: Array) -> tuple[Array, Array]:
        main, guard = (
            part.value_and_derivative(information, prior_weight) for part in (self.main, self.guard)
        )
        value, derivative = (x + self.share * (y - x) for x, y in zip(main, guard, strict=True))
        return value - invert(information, determinant_only=True).is_singular @ prior_weight, derivative

    def reported(self, value: float) -> float:
        return self.main.reported(value)
