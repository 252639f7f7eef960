"""Fit Kriging weights, and choose the range of Wendland's covariance by cross-validation."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize_scalar

from store.record import Labels
from surrogates.fitted.encoding import Encoding
from surrogates.fitted.kriging import Covariance, Kriging
from surrogates.protocol import Array
from surrogates.runtime import Runtime
from training.cholesky import solve

# From encoded inputs and centred outputs to a covariance, and the nugget to add to its diagonal.
Chooser: TypeAlias = Callable[[Array, Array], tuple[Covariance, float]]

PAPER_RANGE = 15.0  # on the scale of η, as in Waite and Woods (2015)
NUGGET = 1e-9  # labels are exact: this only keeps the factorisation and the weights clear of rounding
_CROSS_VALIDATED = 800  # labels at most, since each trial range costs a factorisation
# Where the log of the common range, and then of the last input's multiple of it, is sought; chosen by trial.
_LOG_RANGE_BOUNDS, _LOG_LAST_RANGE_BOUNDS = (-1.5, 3), (-0.5, 2.5)
_LOG_RANGE_TOLERANCE = 0.25


def fit(encoding: Encoding, labels: Labels, choose: Chooser, runtime: Runtime) -> Kriging:
    """Interpolate the labels: weights = (K + nugget·I)⁻¹ (outputs − mean), with K as `choose` gives it."""
    centres, outputs = encoding.encode(labels.eta, labels.sigma2, labels.q)
    mean = outputs.mean(0)
    covariance, nugget = choose(centres, outputs - mean)
    weights = solve(covariance, nugget, centres, outputs - mean, runtime)
    return Kriging(encoding, covariance, centres, weights, mean)


def papers_wendland(inputs: Array, outputs: Array) -> tuple[Covariance, float]:
    """The fixed covariance of Waite and Woods (2015), whatever the data."""
    return Covariance("wendland", np.full(inputs.shape[1], PAPER_RANGE)), NUGGET


def best_wendland(inputs: Array, outputs: Array) -> tuple[Covariance, float]:
    """Minimise the leave-one-out error: over one range for all inputs, then over the last input's own.

    The last input is σ² where that varies, and otherwise the largest η.
    """
    inputs, outputs = thinned(_CROSS_VALIDATED, inputs, outputs)
    ranges = np.ones(inputs.shape[1])
    every, last = np.ones_like(ranges), np.eye(len(ranges))[-1]
    for axes, bounds in ((every, _LOG_RANGE_BOUNDS), (last, _LOG_LAST_RANGE_BOUNDS)):
        arguments = (ranges, axes, inputs, outputs)
        best = minimize_scalar(
            _cross_validate, bounds=bounds, args=arguments, options={"xatol": _LOG_RANGE_TOLERANCE}
        )
        ranges = ranges * np.exp(best.x * axes)
    return Covariance("wendland", ranges), NUGGET


def thinned(count: int, inputs: Array, outputs: Array) -> tuple[Array, Array]:
    """At most `count` rows, taken evenly."""
    rows = np.linspace(0, len(inputs) - 1, min(count, len(inputs))).astype(int)
    return inputs[rows], outputs[rows]


def _cross_validate(log_factor: float, ranges: Array, axes: Array, inputs: Array, outputs: Array) -> float:
    """The log of the summed squares of all leave-one-out residuals, with the ranges on `axes` scaled.

    Residual i is (K⁻¹y)ᵢ / (K⁻¹)ᵢᵢ, so one factorisation gives them all (Rippa, 1999, Advances in
    Computational Mathematics 11, 193–210).
    """
    matrix = Covariance("wendland", ranges * np.exp(log_factor * axes)).between(inputs, inputs)
    factor, _ = lapack.dpotrf(matrix + NUGGET * np.eye(len(inputs)), lower=True)
    inverse, _ = lapack.dtrtri(factor, lower=True, overwrite_c=True)
    residuals = inverse.T @ (inverse @ outputs) / (inverse * inverse).sum(0)[:, None]
    return float(np.log((residuals * residuals).sum() + 1e-300))
