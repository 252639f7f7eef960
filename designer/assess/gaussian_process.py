"""Regression on a few points by a Gaussian process.

The covariance is Matérn 5/2, with a range for each input, and noise. scikit-learn has the same, but takes
longer to import than the rest of a report takes to make.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from designer.criteria.inverse import invert
from designer.search.lbfgs import Indices, maximise
from surrogates.protocol import Array

_TYPICAL_VARIANCE, _TYPICAL_NOISE, _JITTER = 2.0, 0.01, 1e-6  # of standardised outputs
_SPREAD = 1.5  # of the normal prior on the hyperparameters' logarithms, without which they would chase noise
_REACH = 8.0  # of those logarithms, on either side of the prior's centre
_TOLERANCE, _MOST_STEPS = 1e-4, 100  # on the log posterior


class GaussianProcess(NamedTuple):
    """Inputs are (points, k), on scales near 1. Its mean is that of the outputs."""

    inputs: Array
    hyperparameters: Array  # the variance, the k ranges and the noise
    coefficients: Array
    mean: float

    @classmethod
    def fitted(cls, inputs: Array, outputs: Array) -> Self:
        """At the posterior mode of the hyperparameters."""
        k, mean, scale = inputs.shape[1], float(outputs.mean()), outputs.std() or 1.0
        y, squares = (outputs - mean) / scale, (inputs[:, None] - inputs) ** 2
        typical = np.array([_TYPICAL_VARIANCE, *np.full(k, 2 * math.sqrt(k)), _TYPICAL_NOISE])

        def log_posterior(unit: Array, _: Indices) -> tuple[Array, Array]:
            shift = _REACH * (2 * unit[0] - 1)
            value, gradient = _likelihood(typical * np.exp(shift), squares, y)[:2]
            value, gradient = value - shift @ shift / (2 * _SPREAD**2), gradient - shift / _SPREAD**2
            return np.array([value]), 2 * _REACH * gradient[None]

        centre, curvature = np.full((1, k + 2), 0.5), np.full((1, k + 2), len(y) * _REACH**2)
        unit = maximise(log_posterior, centre, curvature, _TOLERANCE, _MOST_STEPS)[0][0]
        best = typical * np.exp(_REACH * (2 * unit - 1))
        return cls(inputs, best, scale * _likelihood(best, squares, y)[2], mean)

    def __call__(self, inputs: Array) -> Array:
        new, old = (each / self.hyperparameters[1:-1] for each in (inputs, self.inputs))
        squares = np.vecdot(new, new)[:, None] + np.vecdot(old, old) - 2 * new @ old.T
        return self.mean + self.hyperparameters[0] * _matern(np.maximum(squares, 0))[0] @ self.coefficients


def _matern(squares: Array) -> tuple[Array, Array]:
    """The correlation at squared distances, and −2 times its derivative in them."""
    r = np.sqrt(5 * squares)
    decay = np.exp(-r)
    return (1 + r + r * r / 3) * decay, 5 / 3 * (1 + r) * decay


def _likelihood(hyperparameters: Array, squares: Array, y: Array) -> tuple[float, Array, Array]:
    """Its logarithm, less a constant; the gradient in the hyperparameters' logarithms; and K⁻¹ y."""
    variance, ranges, noise = hyperparameters[0], hyperparameters[1:-1], hyperparameters[-1]
    correlation, slope = _matern(squares @ ranges**-2)
    inverse, log_det, _ = invert(variance * correlation + (noise + _JITTER) * np.eye(len(y)))
    solved = inverse @ y
    pull = (np.outer(solved, solved) - inverse) / 2
    by_range = variance * np.tensordot(pull * slope, squares) / ranges**2
    gradient = np.array([variance * np.sum(pull * correlation), *by_range, noise * np.trace(pull)])
    return -float(y @ solved + log_det) / 2, gradient, solved
