"""Maximum likelihood for many experiments at once, by Newton's method.

The entries of Λ are free, so a variance of 0 is an ordinary maximum and needs no constraint. The likelihood
is concave in β, so each step eliminates β, and only the small profile in Λ may need its curvature mended.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from designer.assess.power.experiment import Experiment
from designer.assess.simulation.divergence import have_no_maximum, largest_spread
from designer.assess.simulation.likelihood import TOLERANCES, Likelihood, Surface, root_of
from designer.assess.simulation.separation import are_separated
from designer.criteria.inverse import invert
from surrogates.protocol import Array

_MOST_STEPS = 50
_CLOSE_ENOUGH = 1e-6  # the squared length of a step, in standard errors
_FLAT = 1e-3  # a curvature in Λ, on the scale of Λ's own size
_NUDGE = 1e-5  # the step of finite differences in Λ, on the same scale
_SADDLE_STEP = 0.2  # the least, along a direction of negative curvature
_MOST_GROWTH = 0.7  # of Λ in one step


class Fits(NamedTuple):
    """A row for each experiment, in the study's own terms. The numbers are NaN where a fit is not usable."""

    is_separated: NDArray[np.bool_]
    estimates: Array
    covariance: Array  # of the estimates
    root: Array  # Λ, on the experiment's Z
    modes: Array  # (experiments, blocks, r) of the standardised random effects

    @property
    def is_usable(self) -> NDArray[np.bool_]:
        return np.isfinite(self.estimates[:, 0])

    @property
    def standard_errors(self) -> Array:
        return np.sqrt(np.diagonal(self.covariance, axis1=1, axis2=2))


class _Newton(NamedTuple):
    """A row for each experiment."""

    step: Array
    is_at_maximum: NDArray[np.bool_]
    covariance: Array  # of β; NaN where the data leave β open


def fit(experiment: Experiment, y: Array) -> Fits:
    """Fit each row of responses. A fit fails if its spread passes `largest_spread`, or is no maximum."""
    n, p = len(y), len(experiment.beta)
    is_separated, covariance = are_separated(experiment, y), np.full((n, p, p), np.nan)
    likelihood, resolution, largest = (
        Likelihood(experiment, y),
        _resolution(experiment),
        largest_spread(experiment),
    )
    theta = np.tile(_start(experiment, resolution), (n, 1))
    step, best = np.zeros_like(theta), np.full(n, -np.inf)
    noise = TOLERANCES[len(experiment.root)] * np.sqrt(len(experiment.sizes))
    active = np.flatnonzero(~is_separated)
    for _ in range(_MOST_STEPS):
        if len(active) == 0:
            break
        trial = theta[active] + step[active]
        size = np.linalg.norm(trial[:, p:], axis=1) + resolution
        surface = likelihood.at(active, trial, _NUDGE * size)
        is_better = surface.value >= best[active] - noise
        retreating = active[~is_better & np.isfinite(surface.value)]
        step[retreating] /= 2

        moved, size = active[is_better], size[is_better]
        theta[moved], best[moved] = trial[is_better], surface.value[is_better]
        newton = _newton(Surface(*(part[is_better] for part in surface)), p, size)
        step[moved] = _shortened(experiment, theta[moved], newton.step, size)
        spread = experiment.spreads(root_of(experiment, theta[moved])).max(1, initial=0)

        is_done = newton.is_at_maximum & (spread <= largest) & np.isfinite(newton.covariance).all((1, 2))
        covariance[moved[is_done]] = newton.covariance[is_done]
        active = np.union1d(retreating, moved[~newton.is_at_maximum & (spread <= largest)])

    is_usable, to_terms = np.isfinite(covariance[:, 0, 0]), experiment.to_terms
    is_usable[is_usable] = ~have_no_maximum(experiment, y[is_usable], theta[is_usable], best[is_usable])
    final, modes = theta + step, likelihood.modes()
    final[~is_usable] = covariance[~is_usable] = modes[~is_usable] = np.nan
    estimates, covariance = final[:, :p] @ to_terms.T, to_terms @ covariance @ to_terms.T
    return Fits(is_separated, estimates, covariance, root_of(experiment, final), modes)


def _resolution(experiment: Experiment) -> float:
    """The smallest block effect that one block can show, or 1 if that is less."""
    information = experiment.response.weights(experiment.x @ experiment.beta)[0].sum() / len(experiment.sizes)
    return max(float(information), 1) ** -0.5


def _start(experiment: Experiment, resolution: float) -> Array:
    """The truth, moved off the boundary, where the gradient in Λ is always 0."""
    if experiment.is_variance_known:
        return experiment.beta
    root, r = experiment.root, len(experiment.root)
    inside = np.linalg.cholesky(root @ root.T + (resolution / 2) ** 2 * np.eye(r))
    return np.append(experiment.beta, inside[np.tril_indices(r)])


def _newton(surface: Surface, p: int, size: Array) -> _Newton:
    """A step with β eliminated, and the curvature in Λ replaced by its absolute value."""
    gradient, information, size = surface.gradient[:, :, None], surface.information, size[:, None, None]
    given_root = invert(information[:, :p, :p])
    cross = information[:, :p, p:]
    follow = given_root.inverse @ cross  # how the best β falls as Λ rises
    curvature, axes = np.linalg.eigh(size**2 * (information[:, p:, p:] - cross.mT @ follow))
    curvature, axes = curvature[:, :, None], size * axes
    slope = axes.mT @ (gradient[:, p:] - follow.mT @ gradient[:, :p])
    bent = np.maximum(np.abs(curvature), _FLAT)
    # If the design shows only part of G, the maximum is a bent ridge, whose sides can look like saddles.
    is_saddle = curvature < -_FLAT - np.linalg.norm(slope, axis=1, keepdims=True) / _SADDLE_STEP
    along = np.where(
        is_saddle, np.copysign(np.maximum(np.abs(slope) / bent, _SADDLE_STEP), slope), slope / bent
    )
    in_root = axes @ along
    step = np.concatenate([given_root.inverse @ gradient[:, :p] - follow @ in_root, in_root], axis=1)
    is_at_maximum = ((step * gradient).sum((1, 2)) < _CLOSE_ENOUGH) & ~is_saddle.any((1, 2))

    # Λ may be flat along an axis, as at a singular G. That does no harm unless β moves along it too.
    shifts = follow @ axes / np.sqrt(bent.mT)
    firm, loose = shifts * (curvature.mT > _FLAT), shifts * (curvature.mT <= _FLAT)
    covariance = given_root.inverse + firm @ firm.mT
    is_open = (loose * (information[:, :p, :p] @ loose)).sum((1, 2)) > 1
    covariance[given_root.is_singular | is_open] = np.nan
    return _Newton(step[:, :, 0], is_at_maximum, covariance)


def _shortened(experiment: Experiment, theta: Array, step: Array, size: Array) -> Array:
    """No step may more than about double the predictors or Λ: far points are dear to integrate."""
    p = len(experiment.beta)
    eta, change = (np.abs(part[:, :p] @ experiment.x.T).max(1, initial=0) for part in (theta, step))
    excess = np.maximum(change / (2 + eta), np.linalg.norm(step[:, p:], axis=1) / (_MOST_GROWTH * size))
    return step / np.maximum(excess, 1)[:, None]
