"""Fit Kriging weights, and choose the range of Wendland's covariance by cross-validation."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.linalg import cho_solve, cho_solve_banded, lapack
from scipy.optimize import minimize_scalar

from store.record import Labels
from surrogates.errors import BlockoptError
from surrogates.fitted.encoding import Encoding
from surrogates.fitted.kriging import Covariance, Kriging
from surrogates.protocol import Array

# From encoded inputs and centred outputs to a covariance, and the nugget to add to its diagonal.
Chooser: TypeAlias = Callable[[Array, Array], tuple[Covariance, float]]

PAPER_RANGE = 15.0
NUGGET = 1e-9  # labels are exact: this only keeps the factorisation and the weights clear of rounding
_CROSS_VALIDATED = 800
_COLUMNS = 256


def fit(encoding: Encoding, labels: Labels, choose: Chooser) -> Kriging:
    centres, outputs = encoding.encode(labels.eta, labels.sigma2, labels.q)
    mean = outputs.mean(0)
    covariance, nugget = choose(centres, outputs - mean)
    return Kriging(encoding, covariance, centres, solve(covariance, nugget, centres, outputs - mean), mean)


def papers_wendland(inputs: Array, outputs: Array) -> tuple[Covariance, float]:
    return Covariance("wendland", np.full(inputs.shape[1], PAPER_RANGE)), NUGGET


def best_wendland(inputs: Array, outputs: Array) -> tuple[Covariance, float]:
    """Minimise the leave-one-out error: over one range for all inputs, then over the last input's own.

    The last input is σ² where that varies, and otherwise the largest η.
    """
    inputs, outputs = thinned(_CROSS_VALIDATED, inputs, outputs)
    ranges = np.ones(inputs.shape[1])
    for axes, bounds in ((np.ones_like(ranges), (-1.5, 3)), (np.eye(len(ranges))[-1], (-0.5, 2.5))):
        arguments = (ranges, axes, inputs, outputs)
        best = minimize_scalar(_cross_validate, bounds=bounds, args=arguments, options={"xatol": 0.25})
        ranges = ranges * np.exp(best.x * axes)
    return Covariance("wendland", ranges), NUGGET


def thinned(count: int, inputs: Array, outputs: Array) -> tuple[Array, Array]:
    """At most `count` rows, taken evenly."""
    rows = np.linspace(0, len(inputs) - 1, min(count, len(inputs))).astype(int)
    return inputs[rows], outputs[rows]


def solve(covariance: Covariance, nugget: float, centres: Array, outputs: Array) -> Array:
    """(K + nugget·I)⁻¹ outputs, by Cholesky.

    With the points in order along one axis, compact support confines K to a band. A band of b
    diagonals takes n·b² operations and n·b numbers, against n³/3 and n²/2, so it is used below n/2.
    """
    order = np.argsort(centres[:, 0], kind="stable")
    centres, n = centres[order], len(centres)
    support = covariance.ranges[0] if covariance.name == "wendland" else np.inf
    band = int((np.searchsorted(centres[:, 0], centres[:, 0] + support) - np.arange(n)).max())
    is_banded = 2 * band < n
    lower = np.zeros((band if is_banded else n, n), order="F")  # pages that stay untouched take no memory
    for start in range(0, n, _COLUMNS):
        block = covariance.between(
            centres[start : start + _COLUMNS], centres[start : start + _COLUMNS + band]
        )
        for k, values in enumerate(block):
            column, top = values[k : k + band], 0 if is_banded else start + k
            column[0] += nugget
            lower[top : top + len(column), start + k] = column
    if is_banded:
        factor, failure = lapack.dpbtrf(lower, lower=True, overwrite_ab=True)
    else:
        factor, failure = lapack.dpotrf(lower, lower=True, overwrite_a=True, clean=False)
    if failure:
        raise BlockoptError(f"the covariance of {n:,} labels is singular to rounding; use fewer points")
    weights = np.empty_like(outputs)
    substitute = cho_solve_banded if is_banded else cho_solve
    weights[order] = substitute((factor, True), outputs[order], check_finite=False)
    return weights


def _cross_validate(log_factor: float, ranges: Array, axes: Array, inputs: Array, outputs: Array) -> float:
    """The log of the summed squares of all leave-one-out residuals, (K⁻¹y)ᵢ / (K⁻¹)ᵢᵢ."""
    matrix = Covariance("wendland", ranges * np.exp(log_factor * axes)).between(inputs, inputs)
    factor, _ = lapack.dpotrf(matrix + NUGGET * np.eye(len(inputs)), lower=True)
    inverse, _ = lapack.dtrtri(factor, lower=True, overwrite_c=True)
    residuals = inverse.T @ (inverse @ outputs) / (inverse * inverse).sum(0)[:, None]
    return float(np.log((residuals * residuals).sum() + 1e-300))
