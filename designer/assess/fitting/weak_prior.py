"""The weakly informative priors under which a pilot is fitted. They keep its posterior finite, and σ² off 0.

The coefficients are normal, about those that give every run the pilot's mean response. On the experiment's
orthogonal columns they are independent and alike, so no choice of units or contrasts matters. All else is a
function of independent standard normal `scores`.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from designer.assess.power.experiment import Experiment
from designer.assess.simulation.coordinates import free_parameters, in_root
from surrogates.protocol import Array

PREDICTOR_DEVIATION = 4.0  # of a run's η, as a root mean square over the runs; 4 takes a chance of 2% to 50%
_SHARE_SHAPE = 3  # a natural response is Beta(1, this)
# Of log θ: 95% is from 0.24 to 85. Figures are given at the prior mean, so θ must have no heavy tail.
_LOG_MEAN, _LOG_DEVIATION = 1.5, 1.5
_LARGEST_SCORE = 6.0


@dataclass(frozen=True, eq=False)
class WeakPrior:
    """A linear model must be in units of its total deviation. Its coefficients have a flat prior."""

    experiment: Experiment
    centre: Array
    precision: float

    @classmethod
    def of(cls, experiment: Experiment, y: Array) -> "WeakPrior":
        response, is_treated, p = experiment.response, experiment.is_treated, len(experiment.beta)
        if response.link_function.is_linear:
            return cls(experiment, np.zeros(p), 0.0)
        trials = np.broadcast_to(response.run_trials, len(y))[is_treated].sum()
        mean = (y[is_treated].sum() + 0.5) / (trials + response.is_bounded)
        level = response.link_function.predictor(np.array([mean])) - experiment.offset[is_treated].mean()
        return cls(experiment, experiment.x.T @ (level * is_treated) / len(y), p / PREDICTOR_DEVIATION**2)

    @property
    def scores(self) -> int:
        """How many: one for each coordinate past β."""
        entries = in_root(self.experiment)
        return entries.stop - entries.start + len(free_parameters(self.experiment))

    def coordinates(self, scores: Array) -> Array:
        """Those past β, for each row.

        A standard deviation is exponential with mean 1, and θ is lognormal. Partial correlations are uniform.
        """
        scores, free = scores.clip(-_LARGEST_SCORE, _LARGEST_SCORE), free_parameters(self.experiment)
        values, first = -special.log_ndtr(-scores), 0
        for row in range(0 if self.experiment.is_variance_known else len(self.experiment.root)):
            left = values[:, first + row].copy()  # of this effect's deviation, for the entries to come
            for k in range(first, first + row):
                correlation = 2 * special.ndtr(scores[:, k]) - 1
                values[:, k], left = left * correlation, left * np.sqrt(1 - correlation**2)
            values[:, first + row] = left
            first += row + 1
        for k, each in enumerate(free, first):
            if each.is_reciprocal:
                values[:, k] = np.exp(-(_LOG_MEAN + _LOG_DEVIATION * scores[:, k]) / 2)
            elif not each.is_run_variance:
                values[:, k] = np.sqrt(-np.expm1(-values[:, k] / _SHARE_SHAPE))
        return values
