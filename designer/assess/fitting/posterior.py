"""Draws from a posterior, by adaptive importance sampling on the exact likelihood.

The variances are drawn first, and then the coefficients from about their mode given those, so that a larger
σ² widens them as it should. Both have t tails. The weights make up for all that this misses.
"""

from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.stats import qmc

from designer.assess.fitting.weak_prior import WeakPrior
from designer.assess.simulation.likelihood import Likelihood, Surface
from surrogates.errors import InputError
from surrogates.likelihood.kernel import Indices
from surrogates.protocol import Array

DRAWS = 512
ENOUGH = 256  # effective draws, which give a mean to about 6% of its standard deviation
_TRIAL, _BATCH, _MOST_BATCHES = 128, 1024, 4  # proposals to adapt on, and to keep; powers of 2
_MOST_ROUNDS, _ADAPTING_SHARE = 20, 0.3  # the last is of effective draws
_DEGREES = 6
_MOST_STEPS, _NEAR_MODE, _LONGEST_STEP = 40, 0.5, 3.0  # in squared standard errors, and in η
_ENTRIES_AT_ONCE = 1 << 21


class Posterior(NamedTuple):
    """Rows of θ, as in `coordinates`, and weights that sum to 1. They are worth `effective` exact draws."""

    theta: Array
    weight: Array
    effective: float


class _Proposal(NamedTuple):
    """For the prior's scores, and then the coefficients in standard errors from their mode."""

    centre: Array
    covariance: Array
    start: Array  # of the search for that mode


class _Batch(NamedTuple):
    points: Array  # as the proposal has them
    theta: Array
    log_weight: Array


def sample_posterior(prior: WeakPrior, y: Array) -> Posterior:
    """The same data always give the same draws."""
    k, p = prior.scores, len(prior.centre)
    proposal = _Proposal(np.zeros(k + p), np.eye(k + p), prior.centre)
    for seed in range(_MOST_ROUNDS):
        batch = _batch(prior, y, proposal, _TRIAL * (1 + (k > 2)), seed)
        weight, is_tempered = _weights(batch.log_weight, _ADAPTING_SHARE * len(batch.theta))
        proposal = _adapted(proposal, batch, weight, k)
        if not is_tempered:
            break
    batches: list[_Batch] = []
    for seed in range(_MOST_ROUNDS, _MOST_ROUNDS + _MOST_BATCHES):
        batches.append(_batch(prior, y, proposal, _BATCH, seed))
        log_weight = np.concatenate([each.log_weight for each in batches])
        if (effective := _effective(_weights(log_weight, 0)[0])) >= ENOUGH:
            break
    # A few heavy draws would pass for a narrow prior, so the last resort is to lean towards the proposal.
    weight, theta = _weights(log_weight, ENOUGH / 4)[0], np.concatenate([each.theta for each in batches])
    # A systematic resample drops the far draws of next to no weight, which would only make Q dear.
    order = np.argsort(theta[:, p if k else 0])
    ticks = np.searchsorted(np.cumsum(weight[order]), (np.arange(DRAWS) + 0.5) / DRAWS)
    chosen, copies = np.unique(order[ticks], return_counts=True)
    return Posterior(theta[chosen], copies / DRAWS, effective)


def _effective(weight: Array) -> float:
    return float(1 / (weight @ weight))


def _weights(log_weight: Array, fewest: float) -> tuple[Array, bool]:
    """They sum to 1, and are flattened if need be to leave so many effective draws; and whether they were."""
    is_finite = np.isfinite(log_weight)
    if not is_finite.any():
        raise InputError("the likelihood of these responses cannot be computed; check them, and their units")
    for power in 0.8 ** np.arange(100):
        weight = special.softmax(np.where(is_finite, power * log_weight, -np.inf))
        if _effective(weight) >= min(fewest, is_finite.sum() / 2):
            break
    return weight, bool(power < 1)


def _adapted(old: _Proposal, batch: _Batch, weight: Array, k: int) -> _Proposal:
    """The coefficients are many and already near, so they move only as far as the draws can be trusted."""
    mean, p, effective = weight @ batch.points, len(old.start), _effective(weight)
    moments = (batch.points - mean).T * weight @ (batch.points - mean)
    centre, covariance = old.centre.copy(), old.covariance.copy()
    centre[:k], covariance[:k, :k] = mean[:k], 0.95 * moments[:k, :k] + 0.05 * np.diag(moments.diagonal()[:k])
    centre[k:] += effective / (effective + 4 * p) * (mean - centre)[k:]
    covariance[k:, k:] += effective / (effective + 4 * p**2) * (moments - covariance)[k:, k:]
    return _Proposal(centre, covariance, weight @ batch.theta[:, :p])


def _batch(prior: WeakPrior, y: Array, proposal: _Proposal, count: int, seed: int) -> _Batch:
    k, p, experiment = prior.scores, len(prior.centre), prior.experiment
    degrees = np.repeat([_DEGREES, _DEGREES + p], [k, p])
    t = special.stdtrit(degrees, qmc.Sobol(k + p, rng=seed).random(count).clip(1e-9, 1 - 1e-9))
    root = np.linalg.cholesky(proposal.covariance)
    points = proposal.centre + t @ root.T
    log_ratio = np.log1p(t**2 / degrees) @ (degrees + 1) / 2 - (points[:, :k] ** 2).sum(1) / 2
    entries = count * len(y) * (p + int(experiment.sizes.max()))
    pieces = np.array_split(points, min(count, 1 + entries // _ENTRIES_AT_ONCE))
    parts = [_Conditional(prior, y, some[:, :k]).draw(some[:, k:], proposal.start) for some in pieces]
    theta, log_density = map(np.concatenate, zip(*parts, strict=True))
    return _Batch(points, theta, log_density + log_ratio)


class _Conditional:
    """The posterior of the coefficients, at each row of the prior's scores."""

    def __init__(self, prior: WeakPrior, y: Array, scores: Array) -> None:
        self._prior, self._rest = prior, prior.coordinates(scores)
        self._likelihood = Likelihood(prior.experiment, np.tile(y, (len(scores), 1)))

    def draw(self, standardised: Array, start: Array) -> tuple[Array, Array]:
        """θ, and the log density of the `standardised` coefficients."""
        modes, curvature, axes = self._modes(start)
        shifts = np.vecdot(axes / np.sqrt(curvature)[:, None] @ axes.mT, standardised[:, None])
        value = self._at(np.arange(len(modes)), modes + shifts).value
        return np.hstack([modes + shifts, self._rest]), value - np.log(curvature).sum(1) / 2

    def _at(self, rows: Indices, beta: Array) -> Surface:
        """The information is the likelihood's alone."""
        p, away = beta.shape[1], beta - self._prior.centre
        value, gradient, information = self._likelihood.at(rows, np.hstack([beta, self._rest[rows]]), None)
        pull = self._prior.precision * away
        return Surface(value - np.vecdot(pull, away) / 2, gradient[:, :p] - pull, information[:, :p, :p])

    def _modes(self, start: Array) -> tuple[Array, Array, Array]:
        """By Newton's method, with the curvatures and their axes. They need be only near."""
        n, p, x = len(self._rest), len(start), self._prior.experiment.x
        beta, step, best = np.tile(start, (n, 1)), np.zeros((n, p)), np.full(n, -np.inf)
        curvature, axes, active = np.ones((n, p)), np.tile(np.eye(p), (n, 1, 1)), np.arange(n)
        for _ in range(_MOST_STEPS):
            if len(active) == 0:
                break
            value, gradient, information = self._at(active, beta[active] + step[active])
            is_better = (value > best[active]) & np.isfinite(information).all((1, 2))
            retreating, moved = active[~is_better & np.isfinite(best[active])], active[is_better]
            step[retreating] /= 2
            beta[moved], best[moved], gradient = (
                beta[moved] + step[moved],
                value[is_better],
                gradient[is_better],
            )
            values, axes[moved] = np.linalg.eigh(information[is_better])
            curvature[moved] = (
                np.maximum(values, 1e-9) + self._prior.precision
            )  # a natural response may bend it up
            whole = np.vecdot(
                axes[moved], np.vecdot(axes[moved].mT, gradient[:, None])[:, None] / curvature[moved, None]
            )
            step[moved] = whole / np.maximum(
                np.abs(whole @ x.T).max(1, keepdims=True, initial=0) / _LONGEST_STEP, 1
            )
            active = np.union1d(retreating, moved[np.vecdot(whole, gradient) > _NEAR_MODE])
        return beta + step, curvature, axes
