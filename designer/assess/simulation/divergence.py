"""Whether a fit that has come to rest is truly the maximum, or the likelihood is as high at infinity.

As β and Λ grow together, each run becomes all or none, by the sign of its predictor. If the responses are so
too, the likelihood can level off instead of falling, and Newton's method may stop anywhere on that plateau,
or at a lesser maximum. So the profile likelihood is followed outwards from each such fit.
"""

import numpy as np
from numpy.typing import NDArray

from designer.assess.power.experiment import Experiment
from designer.assess.simulation.coordinates import in_root, root_of
from designer.assess.simulation.likelihood import TOLERANCES, Likelihood
from designer.criteria.inverse import invert
from surrogates.likelihood.kernel import Indices
from surrogates.protocol import Array

_GROWTH = 2.0  # of Λ, from one point of the profile to the next
_FIRST_SPREAD = 3.0  # the least; nearer 0, no link is yet like a step
_LINK_VARIANCE = 2.0  # about that of a link's own noise. It only places the start of a search for β
_CLEAR_FALL = 2.0  # in log-likelihood; a profile that is so far down is taken not to climb back
_LEVEL = 1e-3  # in log-likelihood; a smaller fall is none
_MOST_STEPS = 12  # in β, at each point
_LEAST_ROOT = 1e-6  # gives a variance of 0 a direction in which to grow


def largest_spread(experiment: Experiment) -> float:
    """Past this, a variance is taken to diverge, as it may when each block by itself is separated."""
    margin = 10 if len(experiment.root) < 3 else 3  # the work grows as the spread to the power r
    return margin + 3 * float(experiment.spreads(experiment.root).max())


def have_no_maximum(experiment: Experiment, y: Array, theta: Array, best: Array) -> NDArray[np.bool_]:
    """For rows of responses, each with the θ at which its fit stopped, and the log-likelihood there."""
    is_unbounded, p = np.zeros(len(y), np.bool_), len(experiment.beta)
    active = np.flatnonzero(experiment.is_all_or_none(y))
    if experiment.is_variance_known or len(active) == 0:
        return is_unbounded
    likelihood, largest, theta = Likelihood(experiment, y), largest_spread(experiment), theta.copy()
    level = max(_LEVEL, TOLERANCES[len(experiment.root)])
    theta[:, p] += np.copysign(_LEAST_ROOT, theta[:, p])
    while len(active):
        spread = experiment.spreads(root_of(experiment, theta[active])).max(1)
        further = np.maximum(_GROWTH * spread, _FIRST_SPREAD)
        is_last = further >= largest
        further = np.where(is_last, np.maximum(largest, _GROWTH**0.5 * spread), further)
        theta[active, :p] *= np.sqrt((further**2 + _LINK_VARIANCE) / (spread**2 + _LINK_VARIANCE))[:, None]
        theta[active, in_root(experiment)] *= (further / spread)[:, None]
        goal = best[active] - np.where(is_last, level, _CLEAR_FALL)
        is_high = _can_reach(likelihood, active, theta, goal, p)
        is_unbounded[active[is_high & is_last]] = True
        active = active[is_high & ~is_last]
    return is_unbounded


def _can_reach(
    likelihood: Likelihood, chosen: Indices, theta: Array, goal: Array, p: int
) -> NDArray[np.bool_]:
    """Whether some β takes each chosen log-likelihood to its goal, with Λ held. Moves β in `theta` uphill."""
    highest, step = np.full(len(chosen), -np.inf), np.zeros((len(chosen), theta.shape[1]))
    rows = np.arange(len(chosen))
    for _ in range(_MOST_STEPS):
        if len(rows) == 0:
            break
        surface = likelihood.at(chosen[rows], theta[chosen[rows]] + step[rows], sizes=None)
        is_better = surface.value > highest[rows]
        retreating, moved = rows[~is_better & np.isfinite(surface.value)], rows[is_better]
        step[retreating] /= 2
        theta[chosen[moved]] += step[moved]
        highest[moved], gradient = surface.value[is_better], surface.gradient[is_better, :p]
        inverse = invert(surface.information[is_better, :p, :p]).inverse
        step[moved, :p] = np.vecdot(inverse, gradient[:, None])
        # The likelihood is concave in β. This allows it four times the gain that a parabola would give.
        shortfall, hope = goal[moved] - highest[moved], 2 * np.vecdot(step[moved, :p], gradient)
        reach = 1 + np.linalg.norm(theta[chosen[moved]], axis=1)  # far points are dear to integrate
        step[moved] /= np.maximum(np.linalg.norm(step[moved], axis=1) / reach, 1)[:, None]
        rows = np.union1d(retreating, moved[(shortfall > 0) & (shortfall < hope)])
    return highest >= goal
