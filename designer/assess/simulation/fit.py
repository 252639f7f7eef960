"""Maximum likelihood for many experiments at once, by Newton's method from the experiment's own values."""

import numpy as np
from numpy.typing import NDArray

from designer.assess.power.experiment import Experiment
from designer.assess.simulation.coordinates import (
    are_within_limits,
    as_analysed,
    parameters_of,
    resolutions,
    root_of,
    sizes_at,
    start_of,
)
from designer.assess.simulation.divergence import have_no_maximum, largest_spread
from designer.assess.simulation.fits import Fits
from designer.assess.simulation.likelihood import TOLERANCES, Likelihood, Surface
from designer.assess.simulation.linear import fit_linear
from designer.assess.simulation.newton import MOST_GROWTH, MOST_STEPS, newton
from designer.assess.simulation.separation import are_separated
from surrogates.parameters import NATURAL_RESPONSE
from surrogates.protocol import Array

_RUNAWAY_STEP = 0.05  # in η; at a true maximum, so long a last step means a standard error over 50


def fit(experiment: Experiment, y: Array) -> Fits:
    """Fit each row of responses. A fit fails if its spread passes `largest_spread`, or is no maximum."""
    experiment = as_analysed(experiment)
    if experiment.response.link_function.is_linear:
        return fit_linear(experiment, y)
    likelihood, resolution, largest = (
        Likelihood(experiment, y),
        resolutions(experiment),
        largest_spread(experiment),
    )
    theta, p = np.tile(start_of(experiment, resolution), (len(y), 1)), len(experiment.beta)
    is_separated, covariance = are_separated(experiment, y), np.full((*theta.shape, theta.shape[1]), np.nan)
    step, best = np.zeros_like(theta), np.full(len(y), -np.inf)
    noise = TOLERANCES[len(experiment.root)] * np.sqrt(len(experiment.sizes))
    active = np.flatnonzero(~is_separated)
    for _ in range(MOST_STEPS):
        if len(active) == 0:
            break
        trial = theta[active] + step[active]
        sizes = sizes_at(experiment, trial, resolution)
        surface = likelihood.at(active, trial, sizes)
        is_better = surface.value >= best[active] - noise
        retreating = active[~is_better & np.isfinite(surface.value)]
        step[retreating] /= 2

        moved, sizes = active[is_better], sizes[is_better]
        theta[moved], best[moved] = trial[is_better], surface.value[is_better]
        found = newton(Surface(*(part[is_better] for part in surface)), p, sizes)
        step[moved] = _shortened(experiment, theta[moved], found.step, sizes)
        spread = experiment.spreads(root_of(experiment, theta[moved])).max(1, initial=0)
        is_inside = (spread <= largest) & are_within_limits(experiment, theta[moved])

        is_done = found.is_at_maximum & is_inside
        covariance[moved[is_done]] = found.covariance[is_done]
        is_separated[moved[is_done]] = _are_running_away(experiment, found.step[is_done])
        active = np.union1d(retreating, moved[~found.is_at_maximum & is_inside])

    is_usable, to_terms = np.isfinite(covariance[:, :p, :p]).all((1, 2)) & ~is_separated, experiment.to_terms
    is_usable[is_usable] = ~have_no_maximum(experiment, y[is_usable], theta[is_usable], best[is_usable])
    final = theta + step
    return Fits(
        is_separated,
        final[:, :p] @ to_terms.T,
        to_terms @ covariance[:, :p, :p] @ to_terms.T,
        root_of(experiment, final),
        likelihood.modes(),
        parameters_of(experiment, final),
        best,
        final,
        covariance,
    ).without(~is_usable)


def _are_running_away(experiment: Experiment, step: Array) -> NDArray[np.bool_]:
    """A natural response lets a run's predictor fall without end at a bounded cost, whatever its response.

    Only a fit shows that kind of separation: the likelihood has stopped rising, and the steps are still long.
    """
    change = np.abs(step[:, : len(experiment.beta)] @ experiment.x.T).max(1, initial=0)
    return (change > _RUNAWAY_STEP) & (NATURAL_RESPONSE.name in experiment.response.parameters)


def _shortened(experiment: Experiment, theta: Array, step: Array, sizes: Array) -> Array:
    """No step may more than about double the predictors or Λ: far points are dear to integrate."""
    p = len(experiment.beta)
    eta, change = (np.abs(part[:, :p] @ experiment.x.T).max(1, initial=0) for part in (theta, step))
    excess = np.maximum(change / (2 + eta), np.linalg.norm(step[:, p:] / sizes, axis=1) / MOST_GROWTH)
    return step / np.maximum(excess, 1)[:, None]
