"""Mean responses over blocks, per trial, as an experimenter sees them; and back from those to η."""

from collections.abc import Mapping

import numpy as np

from designer.study.draws import Draws
from designer.study.model import Model
from surrogates.parameters import NATURAL_RESPONSE, RUN_SIGMA2
from surrogates.protocol import Array
from surrogates.response import Link

_LEAST_TREATED = 1e-4  # a share; a draw's natural response may pass a guess that its mean is below


def mean_responses(link: Link, model: Model, runs: Array, draws: Draws) -> Array:
    """At runs (n, factors), as (draws, n)."""
    terms, natural = model.matrix(runs), _column(draws.parameters, NATURAL_RESPONSE.name)
    eta = draws.beta @ terms.T + model.offset(runs)
    return natural + (1 - natural) * link.marginal_mean(eta, _variances(model.effects.matrix(terms), draws))


def predictors_of(link: Link, means: Array, z: Array, draws: Draws) -> Array:
    """The η at which runs with the rows `z` of Z have these means, (draws, n). The draws' β is not used."""
    if NATURAL_RESPONSE.name in draws.parameters:
        natural = _column(draws.parameters, NATURAL_RESPONSE.name)
        means = np.maximum((means - natural) / (1 - natural), _LEAST_TREATED)
    return link.predictor(means, _variances(z, draws))


def _variances(z: Array, draws: Draws) -> Array:
    return np.vecdot(z @ draws.covariance, z).clip(0) + _column(draws.parameters, RUN_SIGMA2.name)


def _column(parameters: Mapping[str, Array], name: str) -> Array:
    return parameters.get(name, np.zeros(1))[:, None]
