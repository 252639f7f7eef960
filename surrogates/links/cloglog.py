"""The complementary log-log link, p = 1 − exp(−exp ν)."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from surrogates.links.probability import ProbabilityLink
from surrogates.protocol import Array
from surrogates.response import QuadratureFacts, TrainingFacts

_LARGEST_EXPONENT = 100.0  # a likelihood has long been 0 by here


class ComplementaryLogLog(ProbabilityLink):
    """The chance that a Poisson count with the mean exp ν is not 0."""

    name = "cloglog"
    in_r = '"cloglog"'
    is_symmetric = False
    ratio_name = "hazard ratio"
    attenuation_scale = None
    large_variance = 5.0  # three times the Gumbel distribution's own
    quadrature_facts = QuadratureFacts(math.pi / 2, lambda y: -np.log(np.cos(y)), (1, 0, 0), (0, 0, 1))
    training_facts = TrainingFacts(grid_step=1.15, variance_scale=0.6, least_eta_max=0)
    compiled_range = (-500.0, 6.0)

    def log_probabilities(self, nu: Array, order: int) -> tuple[list[Array], list[Array]]:
        held = np.clip(nu, -700.0, _LARGEST_EXPONENT)
        rate = np.exp(held)
        p = -np.expm1(-rate)
        a = [np.log(p) + np.minimum(nu - held, 0)]
        if order >= 1:
            a.append(rate * np.exp(-rate) / p)
        if order == 2:
            # 1 − a′ cancels at a low rate, where its series does not.
            bend = np.where(rate < 1e-4, -rate / 2 - rate**2 / 12, 1 - rate - a[1])
            a.append(a[1] * bend)
        return a, 3 * [-rate]

    def density_slope(self, nu: Array) -> Array:
        return 1 - np.exp(np.minimum(nu, _LARGEST_EXPONENT))

    def compiled_terms(self) -> Callable[..., Any]:
        from surrogates.compiled.links import cloglog_terms

        return cloglog_terms
