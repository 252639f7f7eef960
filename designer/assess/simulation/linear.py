"""The linear mixed model, fitted to many experiments at once by REML, as lme4's lmer fits it.

β and the residual variance are profiled out, which leaves Λ in units of the residual deviation. Each block is
split into the part that its Z spans and the rest, so that nothing cancels however much the blocks differ.
"""

from typing import NamedTuple

import numpy as np

from designer.assess.power.experiment import Experiment
from designer.assess.simulation.fits import Fits
from designer.assess.simulation.likelihood import Surface
from designer.assess.simulation.newton import MOST_GROWTH, MOST_STEPS, newton
from designer.criteria.inverse import invert
from surrogates.likelihood.kernel import Indices
from surrogates.protocol import Array

_NUDGE = 1e-5  # the step of differences in Λ, as a share of its size
_ROUNDING = 1e-12


class _Profile(NamedTuple):
    """At one Λ for each experiment. β is measured from least squares."""

    value: Array
    gradient: Array
    beta: Array
    covariance: Array  # of β
    variance: Array  # the residual one
    modes: Array


class _Restricted:
    """The restricted likelihood of rows of least-squares residuals."""

    def __init__(self, experiment: Experiment, residuals: Array) -> None:
        x, z, firsts, sizes = experiment.x, experiment.z, experiment.firsts, experiment.sizes
        values, axes = np.linalg.eigh(np.add.reduceat(z[:, :, None] * z[:, None], firsts))
        is_spanned = values > _ROUNDING * values[:, -1:]
        lengths = np.sqrt(np.where(is_spanned, values, 1))
        self._factors = (is_spanned * lengths)[..., None] * axes.mT  # R, with Z = U R and U orthonormal
        u = np.einsum("ni,nij->nj", z, (axes * (is_spanned / lengths)[:, None]).repeat(sizes, axis=0))
        columns = np.dstack([np.broadcast_to(x, (len(residuals), *x.shape)), residuals])
        self._between = np.add.reduceat(u[:, :, None] * columns[:, :, None], firsts, axis=1)
        rest = columns - np.einsum("ni,enip->enp", u, self._between.repeat(sizes, axis=1))
        self._within, self._degrees = rest.mT @ rest, len(x) - x.shape[1]

    def at(self, chosen: Indices, entries: Array) -> _Profile:
        factors, between = self._factors, self._between[chosen]
        root = _triangles(entries, r := factors.shape[-1])
        loadings = factors @ root[:, None]
        inner = invert(np.eye(r) + loadings @ loadings.mT)
        weighted = inner.inverse @ between
        total = self._within[chosen] + np.einsum("ebip,ebiq->epq", between, weighted)
        fixed = invert(total[:, :-1, :-1])
        beta = np.vecdot(fixed.inverse, total[:, None, :-1, -1])
        squares = np.maximum(
            total[:, -1, -1] - np.vecdot(beta, total[:, :-1, -1]), np.finfo(float).tiny ** 0.5
        )
        variance, pulled = squares / self._degrees, factors.mT @ weighted
        cross = pulled[..., :-1]
        pull = (pulled[..., -1:] - cross @ beta[:, None, :, None]) / np.sqrt(variance)[:, None, None, None]
        score = (
            pull @ pull.mT - factors.mT @ inner.inverse @ factors + cross @ fixed.inverse[:, None] @ cross.mT
        )
        return _Profile(
            -(inner.log_det.sum(1) + fixed.log_det + self._degrees * np.log(squares)) / 2,
            (score.sum(1) @ root)[:, *np.tril_indices(r)],
            beta,
            variance[:, None, None] * fixed.inverse,
            variance,
            pull[..., 0] @ root,
        )

    def start(self, block_size: float) -> Array:
        """A multiple of the identity, by the ratio of the mean squares between and within blocks."""
        spanned, r = np.count_nonzero(self._factors.any(axis=-1)), self._factors.shape[-1]
        within, left = self._within[:, -1, -1], self._degrees + self._within.shape[1] - 1 - spanned
        between = (self._between[..., -1] ** 2).sum((1, 2)) / spanned
        ratio = between * left / np.maximum(within, _ROUNDING * (between + _ROUNDING))
        return np.sqrt(np.maximum(ratio - 1, 0.25) / block_size)[:, None] * np.eye(r)[np.tril_indices(r)]


def fit_linear(experiment: Experiment, y: Array) -> Fits:
    """It needs no start. G is 0 if it is known; a fit fails only if it leaves no residual."""
    x, (n, runs), r = experiment.x, y.shape, len(experiment.root)
    centred = y - experiment.offset
    plain = np.linalg.lstsq(x, centred.T)[0].T
    residuals = centred - plain @ x.T
    unit = np.sqrt((residuals**2).mean(1))
    is_lost = unit <= 1e-14 * np.abs(centred).max(1)
    if runs <= x.shape[1]:
        shapes = (x.shape[1],), 2 * x.shape[1:], (r, r), (len(experiment.sizes), r), (1,), (), (0,), (0, 0)
        return Fits(np.zeros(n, np.bool_), *(np.full((n, *shape), np.nan) for shape in shapes))
    unit[is_lost] = 1
    restricted, block_size = _Restricted(experiment, residuals / unit[:, None]), runs / len(experiment.sizes)
    entries = restricted.start(block_size) * (not experiment.is_variance_known)
    if not experiment.is_variance_known:
        is_lost[_maximise(restricted, entries, np.flatnonzero(~is_lost), block_size**-0.5)] = True
    found, to_terms = restricted.at(np.arange(n), entries), experiment.to_terms
    variance = unit**2 * found.variance
    return Fits(
        np.zeros(n, np.bool_),
        (plain + unit[:, None] * found.beta) @ to_terms.T,
        unit[:, None, None] ** 2 * to_terms @ found.covariance @ to_terms.T,
        np.sqrt(variance)[:, None, None] * _triangles(entries, r),
        found.modes,
        variance[:, None],
        found.value,
        np.zeros((n, 0)),
        np.zeros((n, 0, 0)),
    ).without(is_lost)


def _maximise(restricted: _Restricted, entries: Array, active: Indices, resolution: float) -> Indices:
    """Moves the `active` rows of Λ's `entries` to their maxima. Returns those that reach none."""
    step, best, k = np.zeros_like(entries), np.full(len(entries), -np.inf), entries.shape[1]
    for _ in range(2 * MOST_STEPS):
        if len(active) == 0:
            break
        trial = entries[active] + step[active]
        size, here = np.linalg.norm(trial, axis=1, keepdims=True) + resolution, restricted.at(active, trial)
        nearby = np.stack(
            [restricted.at(active, trial + _NUDGE * size * axis).gradient for axis in np.eye(k)], 1
        )
        information = (here.gradient[:, None] - nearby) / (_NUDGE * size[..., None])
        found = newton(
            Surface(here.value, here.gradient, (information + information.mT) / 2), 0, size.repeat(k, 1)
        )
        excess = np.linalg.norm(found.step / size, axis=1, keepdims=True) / MOST_GROWTH
        is_better = here.value >= best[active] - _ROUNDING * np.abs(here.value)
        moved = active[is_better]
        entries[moved], best[moved] = trial[is_better], here.value[is_better]
        step[active] = np.where(is_better[:, None], found.step / np.maximum(excess, 1), step[active] / 2)
        active = active[~(is_better & found.is_at_maximum)]
    entries += step
    return active


def _triangles(entries: Array, r: int) -> Array:
    root = np.zeros((len(entries), r, r))
    root[:, *np.tril_indices(r)] = entries
    return root
