"""A link and a criterion that the product has never heard of, each defined in one place."""

import math
from dataclasses import dataclass

import numpy as np

from designer.criteria.base import Criterion
from designer.criteria.inverse import invert
from surrogates.compiled.jit import inlined
from surrogates.compiled.links import cloglog_terms
from surrogates.links import LINKS
from surrogates.links.probability import ProbabilityLink
from surrogates.response import QuadratureFacts, TrainingFacts


@inlined
def _gumbel_terms(x):
    log_not_p, log_p, down, up, tilt, turn = cloglog_terms(0.0 - x)
    return log_p, log_not_p, up, down, 0.0 - tilt, turn


class Gumbel(ProbabilityLink):
    """The log-log link, p = exp(−exp −ν). It mirrors cloglog, which gives its tests their right answers."""

    name = "loglog"
    in_r = "loglog()"
    is_symmetric = False
    attenuation_scale = None
    large_variance = 5.0
    quadrature_facts = QuadratureFacts(math.pi / 2, lambda y: -np.log(np.cos(y)), (0, 0, 1), (1, 0, 0))
    training_facts = TrainingFacts(1.15, 0.6, 0)
    compiled_range = (-6.0, 500.0)

    def log_probabilities(self, nu, order):
        no, yes = LINKS["cloglog"].log_probabilities(-nu, order)
        return tuple([(-1) ** k * term for k, term in enumerate(terms)] for terms in (yes, no))

    def density_slope(self, nu):
        return np.expm1(np.minimum(-nu, 100))

    def compiled_terms(self):
        return _gumbel_terms


@dataclass(frozen=True)
class LastVariance(Criterion):
    """The prior mean of the variance of the last coefficient: Bayesian c-optimality."""

    contrast: np.ndarray

    name = "c"
    meaning = "prior mean of the last coefficient's variance; smaller is better"
    takes_terms = False
    neglects = "the other terms"

    @classmethod
    def of(cls, basis, columns):
        return cls(basis[-1])

    def value_and_derivative(self, information, prior_weight):
        solved = invert(information).inverse @ self.contrast
        variance = solved @ self.contrast @ prior_weight
        share = prior_weight / variance[..., None]
        return -np.log(variance), share[..., None, None] * solved[..., None] * solved[..., None, :]

    def reported(self, value):
        return math.exp(-value)
