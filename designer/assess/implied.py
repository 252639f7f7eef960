"""What the prior implies: the spread of each of its numbers, and the responses to expect."""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from designer.objective.samples import thin
from designer.study import Draws, Study
from designer.study.means import mean_responses
from surrogates.protocol import Array

_DRAWS = 4096  # for moments; a power of 2
_MOST_DRAWS, _FEWEST_DRAWS, _MOST_MEANS = 512, 64, 1 << 15  # for bands; the last is of draws times runs
_BAND = (0.025, 0.975)


@dataclass(frozen=True)
class Belief:
    """The prior's mean and standard deviation for one number."""

    mean: float
    sd: float


@dataclass(frozen=True)
class Expected:
    """A run's mean response over blocks, per trial: at the prior mean, and over 95% of the prior."""

    mean: float
    low: float
    high: float


def prior_draws(study: Study) -> Draws:
    """Those that the figures here rest on. Pass them in, to draw them only once."""
    return study.prior.fixed or study.prior.sample(_DRAWS, 0)


def beliefs(study: Study, draws: Draws | None = None) -> dict[str, Belief]:
    """The coefficients, on the conditional scale; then the variances and the response's parameters."""
    draws, effects = draws or prior_draws(study), study.model.effects.names
    columns = dict(zip(study.model.names, draws.beta.T, strict=True))
    others = {"sigma2": draws.sigma2}
    for i, j in list(combinations_with_replacement(range(len(effects)), 2))[1:]:
        name = f"variance[{effects[i]}]" if i == j else f"covariance[{effects[i]}, {effects[j]}]"
        others[name] = draws.covariance[:, i, j]
    for name, values in {**others, **draws.parameters}.items():
        columns[f"{name} (parameter)" if name in columns else name] = values
    return {name: _belief(values, draws.weight) for name, values in columns.items()}


def expected_responses(study: Study, runs: Array, draws: Draws | None = None) -> list[Expected]:
    """At runs (n, factors)."""
    distinct, which = np.unique(runs, axis=0, return_inverse=True)
    count = 2 ** int(np.log2(np.clip(_MOST_MEANS / len(distinct), _FEWEST_DRAWS, _MOST_DRAWS)))
    link, draws = study.response.link_function, thin(draws or prior_draws(study), count)
    pieces = np.array_split(distinct, 1 + len(distinct) * len(draws) // _MOST_MEANS)
    means = np.hstack([mean_responses(link, study.model, some, draws) for some in pieces])
    low, high = np.quantile(means, _BAND, axis=0, weights=draws.weight, method="inverted_cdf")
    centre = mean_responses(link, study.model, distinct, study.prior.mean())[0]
    each = list(
        map(Expected, centre.tolist(), np.minimum(low, centre).tolist(), np.maximum(high, centre).tolist())
    )
    return [each[i] for i in which.ravel().tolist()]


def _belief(values: Array, weight: Array) -> Belief:
    if np.ptp(values) == 0:
        return Belief(float(values[0]), 0.0)
    return Belief(mean := float(weight @ values), float(np.sqrt(weight @ (values - mean) ** 2)))
