"""Any criterion, for an analysis that must estimate the variance σ² as well as the coefficients."""

from dataclasses import dataclass

import numpy as np

from designer.criteria.base import Concave
from surrogates.protocol import Array


@dataclass(frozen=True)
class Profiled(Concave):
    """Φ of the Schur complement M − c cᵀ / d, for joint information [[M, c], [cᵀ, d]] with σ² last.

    The complement is concave and homogeneous in the joint matrix (Pukelsheim, 1993, chapter 3), so the
    equivalence theorem holds as before.
    """

    inner: Concave

    def value(self, information: Array, prior_weight: Array) -> Array:
        return self.inner.value(on_coefficients(information), prior_weight)

    def value_and_derivative(self, information: Array, prior_weight: Array) -> tuple[Array, Array]:
        value, inner = self.inner.value_and_derivative(on_coefficients(information), prior_weight)
        regression, derivative = _regression(information), np.empty(information.shape)
        pulled = -np.vecdot(inner, regression[..., None, :])
        derivative[..., :-1, :-1], derivative[..., -1, -1] = inner, -np.vecdot(pulled, regression)
        derivative[..., -1, :-1] = derivative[..., :-1, -1] = pulled
        return value, derivative


def on_coefficients(joint: Array) -> Array:
    """The information that is left on the coefficients once σ² is estimated."""
    return joint[..., :-1, :-1] - joint[..., :-1, -1:] * _regression(joint)[..., None, :]


def _regression(joint: Array) -> Array:
    """c / d; and 0 where there is no information on σ², as c is then 0 too."""
    return joint[..., -1, :-1] / np.maximum(joint[..., -1, -1:], 1e-300)
