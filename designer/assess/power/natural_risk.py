"""Separation with a natural response, which no linear test can show.

A run's predictor can then fall without end at a bounded cost, whatever its response. So a step from the
natural response to certainty may fit better than any curve. Fisher scoring without the random effects, on the
totals at each setting, shows for all draws at once which of them head that way.
"""

import numpy as np
from numpy.typing import NDArray

from designer.assess.power.experiment import Experiment
from designer.criteria.inverse import invert
from surrogates.links.probability import ProbabilityLink
from surrogates.parameters import NATURAL_RESPONSE
from surrogates.protocol import Array

_STEPS = 30
_LEAST_CHANCE, _MOST_CHANCE = 1e-9, 0.99
_LARGEST_PREDICTOR = 25.0
_MOST_ERROR = 20.0  # of a predictor; past it, the curve is as good as a step
_RIDGE = 1e-8


def are_steps_best(experiment: Experiment, y: Array) -> NDArray[np.bool_]:
    """For each row of responses."""
    link, response, p = experiment.response.link_function, experiment.response, len(experiment.beta)
    assert isinstance(link, ProbabilityLink)
    rows, which = np.unique(np.column_stack([experiment.x, experiment.offset]), axis=0, return_inverse=True)
    x, offset, which = rows[:, :-1], rows[:, -1], which.ravel()
    trials, yes = np.bincount(which, response.trials_in(y.shape[1])), np.zeros((len(y), len(x)))
    np.add.at(yes.T, which, y.T)

    def scored(theta: Array) -> tuple[Array, Array, Array]:
        """The log-likelihood, the score and the information in (β, c)."""
        eta, c = np.clip(theta[:, :p] @ x.T + offset, -_LARGEST_PREDICTOR, _LARGEST_PREDICTOR), theta[:, p:]
        (log_yes, rise, *_), (log_no, fall, *_) = link.log_probabilities(eta, 1)
        chance, log_rest = c + (1 - c) * np.exp(log_yes), np.log1p(-c) + log_no
        up = np.dstack([((1 - c) * np.exp(log_yes) * rise / chance)[..., None] * x, np.exp(log_no) / chance])
        down = np.dstack([fall[..., None] * x, np.broadcast_to(-1 / (1 - c), eta.shape)])
        information = -(trials[:, None] * up).mT @ down
        score = (yes[:, None] @ up + (trials - yes)[:, None] @ down)[:, 0]
        # c is held if it is known, or is pressed against its bound.
        is_held = (NATURAL_RESPONSE.name in experiment.known) | (
            (c[:, 0] <= _LEAST_CHANCE) & (score[:, p] < 0)
        )
        information[is_held, p, p] += 1e20
        return (yes * np.log(chance) + (trials - yes) * log_rest).sum(1), score, information

    start = np.append(experiment.beta, max(response.parameters[NATURAL_RESPONSE.name], _LEAST_CHANCE))
    theta, step = np.tile(start, (len(y), 1)), np.zeros((len(y), p + 1))
    best, errors = np.full(len(y), -np.inf), np.zeros(len(y))
    for _ in range(_STEPS):
        trial = theta + step
        trial[:, p] = trial[:, p].clip(_LEAST_CHANCE, _MOST_CHANCE)
        value, score, information = scored(trial)
        is_better, inverse = value >= best - 1e-9, invert(information + _RIDGE * np.eye(p + 1)).inverse
        theta[is_better], best[is_better] = trial[is_better], value[is_better]
        errors[is_better] = np.vecdot(x @ inverse[is_better, :p, :p], x).max(1) ** 0.5
        full = np.vecdot(inverse, score[:, None])
        full /= np.maximum(np.abs(full[:, :p] @ x.T).max(1, keepdims=True), 1)
        step = np.where(is_better[:, None], full, step / 2)
    return errors > _MOST_ERROR
