"""Fit Kriging weights. Choose Wendland's covariance, and the shape of the inputs, by cross-validation."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from scipy.linalg import blas, lapack
from scipy.optimize import minimize_scalar

from store.record import Labels
from surrogates.fitted.correction import Correction
from surrogates.fitted.encoding import Encoding
from surrogates.fitted.kriging import Covariance, Kriging
from surrogates.fitted.warp import Warp
from surrogates.protocol import Array
from surrogates.runtime import Runtime
from training.cholesky import solve

# From encoded inputs, centred outputs and whether those are noisy, to a covariance and the nugget to add to
# its diagonal.
Chooser: TypeAlias = Callable[[Array, Array, bool], tuple[Covariance, float]]

PAPER_RANGE = 15.0  # on the scale of η, as in Waite and Woods (2015)
NUGGET = 1e-9  # for exact labels: this only keeps the factorisation and the weights clear of rounding
NOISY_NUGGET_BOUNDS = (1e-6, 1e2)  # the variance of the noise, over that of the correction
_CROSS_VALIDATED, _CROSS_VALIDATED_FOR_INPUTS = 800, 500  # labels at most: each trial costs a factorisation
# Where each is sought, as a logarithm; chosen by trial. The common range is a multiple of `_typical_range`,
# the last input's of the common one, and the saturation of the warp's scale.
_RANGE_BOUNDS, _LAST_RANGE_BOUNDS, _SATURATION_BOUNDS = (-2.9, 1.6), (-0.5, 2.5), (-0.7, 1.2)
_MIDDLE_BOUNDS = (-0.8, 0.8)  # in saturations
_TOLERANCE, _NUGGET_TOLERANCE = 0.25, 0.7  # of each search


def fit(encoding: Encoding, labels: Labels, choose: Chooser, runtime: Runtime) -> tuple[Kriging, float]:
    """The fit, with weights (K + nugget·I)⁻¹ (outputs − mean), and its nugget. `choose` gives that and K."""
    centres, outputs = encoding.encode(labels.eta, labels.sigma2, labels.q, labels.noise)
    mean = outputs.mean(0) if encoding.is_centred else np.zeros(outputs.shape[1])
    covariance, nugget = choose(centres, outputs - mean, labels.noise is not None)
    weights = solve(covariance, nugget, centres, outputs - mean, runtime)
    return Kriging(encoding, covariance, centres, weights, mean), nugget


def papers_wendland(inputs: Array, outputs: Array, is_noisy: bool = False) -> tuple[Covariance, float]:
    """The fixed covariance of Waite and Woods (2015), whatever the data."""
    return Covariance("wendland", np.full(inputs.shape[1], PAPER_RANGE)), NUGGET


def best_wendland(inputs: Array, outputs: Array, is_noisy: bool = False) -> tuple[Covariance, float]:
    """Minimise the leave-one-out error: over one range for all inputs, then over the last input's own.

    The last input is σ² where that varies, and otherwise the largest η. For noisy labels the nugget is chosen
    too, before and after.
    """
    inputs, outputs = thinned(_CROSS_VALIDATED, inputs, outputs)
    d = inputs.shape[1]
    ranges = np.full(d, _typical_range(d))
    nugget = _best_nugget(ranges, inputs, outputs) if is_noisy else NUGGET

    def scaled(axes: Array, bounds: tuple[float, float]) -> Array:
        best = _least(lambda x: _cross_validate(ranges * np.exp(x * axes), nugget, inputs, outputs), bounds)
        return ranges * np.exp(best * axes)

    ranges = scaled(np.ones(d), _RANGE_BOUNDS)
    ranges = scaled(np.eye(d)[-1], _LAST_RANGE_BOUNDS)
    return Covariance("wendland", ranges), _best_nugget(ranges, inputs, outputs) if is_noisy else NUGGET


def best_correction(warp: Warp, labels: Labels) -> Correction:
    """The encoding whose inputs level off where the labels' correction does."""
    domain, labels = warp.domain, labels[:: -(-len(labels.eta) // _CROSS_VALIDATED_FOR_INPUTS)]
    encoding = Correction(domain, warp, warp.eta_scale, 0.0)
    inputs, outputs = encoding.encode(labels.eta, labels.sigma2, labels.q, labels.noise)
    ranges = np.full(inputs.shape[1], _typical_range(inputs.shape[1]))
    nugget = NUGGET if labels.noise is None else _best_nugget(ranges, inputs, outputs)

    def best(vary: Callable[[float], Correction], bounds: tuple[float, float]) -> Correction:
        def error(x: float) -> float:
            return _cross_validate(ranges, nugget, vary(x).fold(labels.eta, labels.sigma2).inputs, outputs)

        return vary(_least(error, bounds))

    even = best(lambda x: replace(encoding, saturation=warp.eta_scale * math.exp(x)), _SATURATION_BOUNDS)
    if domain.response.is_symmetric:
        return even
    return best(lambda x: replace(even, middle=x * min(even.saturation, domain.eta_max)), _MIDDLE_BOUNDS)


def thinned(count: int, inputs: Array, outputs: Array) -> tuple[Array, Array]:
    """At most `count` rows, taken evenly."""
    rows = np.linspace(0, len(inputs) - 1, min(count, len(inputs))).astype(int)
    return inputs[rows], outputs[rows]


def _typical_range(dimensions: int) -> float:
    """Distances grow with the dimensions, and Wendland's function narrows."""
    return 3 + dimensions / 2


def _least(error: Callable[[float], float], bounds: tuple[float, float], within: float = _TOLERANCE) -> float:
    return float(minimize_scalar(error, bounds=bounds, options={"xatol": within}).x)


def _best_nugget(ranges: Array, inputs: Array, outputs: Array) -> float:
    low, high = map(math.log, NOISY_NUGGET_BOUNDS)
    return math.exp(
        _least(
            lambda x: _cross_validate(ranges, math.exp(x), inputs, outputs), (low, high), _NUGGET_TOLERANCE
        )
    )


def _cross_validate(ranges: Array, nugget: float, inputs: Array, outputs: Array) -> float:
    """The log of the summed squares of all leave-one-out residuals, with Wendland's covariance.

    Residual i is (K⁻¹y)ᵢ / (K⁻¹)ᵢᵢ, so one factorisation gives them all (Rippa, 1999, Advances in
    Computational Mathematics 11, 193–210).
    """
    matrix = Covariance("wendland", ranges).between(inputs, inputs)
    factor, _ = lapack.dpotrf(matrix + nugget * np.eye(len(inputs)), lower=True)
    inverse, _ = lapack.dtrtri(factor, lower=True, overwrite_c=True)
    solved = blas.dtrmm(1.0, inverse, blas.dtrmm(1.0, inverse, outputs, lower=True), lower=True, trans_a=True)
    residuals = solved / (inverse * inverse).sum(0)[:, None]
    return float(np.log((residuals * residuals).sum() + 1e-300))
