"""Any criterion, for an analysis that must estimate the variances as well as the coefficients."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from designer.criteria.base import Concave
from designer.criteria.inverse import invert
from surrogates.protocol import Array

# Added to D's diagonal, as a share of it. Part of G may be beyond a design's reach at no cost to the
# coefficients, as with the slope of a two-level, per-block factor, and D is then singular but for its errors.
_RIDGE = 1e-7


@dataclass(frozen=True)
class Profiled(Concave):
    """Φ of the Schur complement M − Cᵀ D⁻¹ C, for joint information [[M, Cᵀ], [C, D]] on p coefficients.

    The complement is concave and homogeneous in the joint matrix (Pukelsheim, 1993, chapter 3), so the
    equivalence theorem holds as before.
    """

    inner: Concave
    p: int

    def on_draws(self, chosen: NDArray[np.intp]) -> Self:
        return replace(self, inner=self.inner.on_draws(chosen))

    def value(self, information: Array, prior_weight: Array) -> Array:
        return self.inner.value(on_coefficients(information, self.p), prior_weight)

    def value_and_derivative(self, information: Array, prior_weight: Array) -> tuple[Array, Array]:
        p, derivative = self.p, np.empty(information.shape)
        regression = _regression(information, p)
        value, inner = self.inner.value_and_derivative(
            information[..., :p, :p] - information[..., :p, p:] @ regression, prior_weight
        )
        pulled = -regression @ inner
        derivative[..., :p, :p], derivative[..., p:, p:] = inner, _ridged(-pulled @ regression.mT)
        derivative[..., p:, :p], derivative[..., :p, p:] = pulled, pulled.mT
        return value, derivative


def on_coefficients(joint: Array, p: int) -> Array:
    """The information that is left on the coefficients once the variances are estimated."""
    return joint[..., :p, :p] - joint[..., :p, p:] @ _regression(joint, p)


def _regression(joint: Array, p: int) -> Array:
    """D⁻¹ C; which is 0 for a variance without information, as its row of C is then 0 too."""
    return invert(_ridged(joint[..., p:, p:])).inverse @ joint[..., p:, :p]


def _ridged(matrices: Array) -> Array:
    return matrices * (1 + _RIDGE * np.eye(matrices.shape[-1]))
