"""How often an experiment would have no finite estimate, from drawn responses alone and with no fit.

The coefficients have none if the settings separate the responses. The variances can have none only if every
run is all or none, and each block by itself is strictly separated once it has effects of its own. Both are
questions of linear feasibility, which a logistic regression by Newton's method answers for all draws at once.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from designer.assess.power.experiment import Experiment
from designer.assess.power.natural_risk import are_steps_best
from designer.criteria.inverse import invert
from surrogates.parameters import NATURAL_RESPONSE
from surrogates.protocol import Array

_MOST_EXPERIMENTS, _FEWEST_EXPERIMENTS = 400, 40
_WORK = 200_000  # experiments × runs × coefficients; it takes some tens of milliseconds
_STEPS = 15  # each widens a separating margin by about 1, and a finite estimate needs fewer
_FIRST_PART = 5  # a fifth of 400 draws misses a risk of 5% once in 60 designs
_LARGEST_PREDICTOR = 40.0  # beyond it, a yes or no is certain, and a count cannot be drawn
_LEAST_PROMISE = 0.15  # Newton's decrement, over the sum of the misfits
_LEAST_MARGIN = 1e-3  # less may be a tie
_RIDGE = 1e-9  # for effects that a block's runs cannot tell apart


class Risk(NamedTuple):
    """Shares of the drawn experiments."""

    separated: float
    within_blocks: float  # the others whose blocks are each separated; only some of them diverge


def quick_draws(experiment: Experiment) -> tuple[Array, Array]:
    """The predictors and the responses of as many experiments as are cheap; the same at every call."""
    count = int(np.clip(_WORK // experiment.x.size, _FEWEST_EXPERIMENTS, _MOST_EXPERIMENTS))
    rng = np.random.default_rng(0)
    effects = rng.standard_normal((count, len(experiment.sizes), len(experiment.root)))
    nu = np.clip(experiment.predictors(effects), -_LARGEST_PREDICTOR, _LARGEST_PREDICTOR)
    return nu, experiment.response.draw(rng, nu)


def risk_of(experiment: Experiment, y: Array) -> Risk:
    """Over rows of responses."""
    is_separated = _are_separated(experiment, y)
    if NATURAL_RESPONSE.name in experiment.response.parameters:
        is_separated[~is_separated] = are_steps_best(experiment, y[~is_separated])
    suspects = y[~is_separated & experiment.is_all_or_none(y) & (not experiment.is_variance_known)]
    # Most designs have no such risk, and a first few draws show that.
    first, rest = np.split(suspects, [max(len(y) // _FIRST_PART, _FEWEST_EXPERIMENTS)])
    found = _count_separated_within(experiment, first)
    found += found and _count_separated_within(experiment, rest)
    return Risk(float(is_separated.mean()), found / len(y))


def _are_separated(experiment: Experiment, y: Array) -> NDArray[np.bool_]:
    """Completely or not. `simulation.separation` is exact, and needs a library that is slow to import."""
    x, which = np.unique(experiment.x, axis=0, return_inverse=True)
    order = np.argsort(which.ravel())
    firsts = np.searchsorted(which.ravel()[order], np.arange(len(x)))
    sides = [
        np.logical_or.reduceat(side[:, order], firsts, 1) for side in (y > 0, y < experiment.response.largest)
    ]
    rows, is_written = np.vstack([x, -x]), np.hstack(sides)
    open_cases, margins = np.arange(len(y)), np.zeros(is_written.shape)
    for _ in range(_STEPS):
        if len(open_cases) == 0:
            break
        misfit = _misfit(margins)
        pull = misfit * is_written[open_cases]
        curvature = rows.T * (pull * (1 - misfit))[:, None] @ rows
        change = np.vecdot(invert(curvature).inverse, (pull @ rows)[:, None]) @ rows.T
        # The weights pull × (1 − (1 − misfit) × change) sum the rows to 0. If positive, they rule it out.
        is_open = ((1 - misfit) * change * is_written[open_cases]).max(1, initial=0) > 0.9
        open_cases, margins = open_cases[is_open], (margins + change)[is_open]
    return np.isin(np.arange(len(y)), open_cases)


def _count_separated_within(experiment: Experiment, y: Array) -> int:
    """Of rows of all-or-none responses, by a regression in which the random effects are fixed ones."""
    x, z, sizes = experiment.x, experiment.z, experiment.sizes
    firsts, (p, r) = sizes.cumsum() - sizes, (x.shape[1], z.shape[1])
    columns, signs, found = np.hstack([z, x]), np.where(y > 0, 1.0, -1.0), 0
    margins = np.zeros(y.shape)
    for _ in range(_STEPS):
        if len(margins) == 0:
            break
        misfit = _misfit(margins) * experiment.is_treated
        weighted = np.dstack([(misfit * (1 - misfit))[..., None] * columns, signs * misfit])
        by_block = np.add.reduceat(z[:, :, None] * weighted[:, :, None], firsts, axis=1)
        solved = invert(by_block[..., :r] + _RIDGE * np.eye(r)).inverse @ by_block[..., r:]
        stacked = (len(margins), -1, p + 1)
        left = x.T @ weighted[..., r:] - by_block[..., r:].reshape(stacked)[..., :p].mT @ solved.reshape(
            stacked
        )
        step = np.vecdot(invert(left[..., :p] + _RIDGE * len(x) * np.eye(p)).inverse, left[:, None, :, p])
        effects = solved[..., p] - np.vecdot(solved[..., :p], step[:, None, None])
        change = signs * (step @ x.T + np.vecdot(z, effects.repeat(sizes, axis=1)))
        # When the blocks are separated the loss falls to 0, and each step promises a good part of it.
        is_ruled_out = np.vecdot(misfit, change) < _LEAST_PROMISE * misfit.sum(1)
        margins = margins + change
        is_found = margins[:, experiment.is_treated].min(1) > _LEAST_MARGIN
        found, is_open = found + int(is_found.sum()), ~is_found & ~is_ruled_out
        margins, signs = margins[is_open], signs[is_open]
    return found


def _misfit(margins: Array) -> Array:
    """The logistic chance of the other response."""
    return 1 / (1 + np.exp(np.clip(margins, -_LARGEST_PREDICTOR, _LARGEST_PREDICTOR)))
