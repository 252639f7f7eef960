"""The probit link, p = Φ(ν)."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from surrogates.links.probability import ProbabilityLink
from surrogates.protocol import Array
from surrogates.response import QuadratureFacts, TrainingFacts


class Probit(ProbabilityLink):
    """The link of a normally distributed tolerance."""

    name = "probit"
    in_r = '"probit"'
    is_symmetric = True
    attenuation_scale = 1.0  # exactly
    large_variance = 3.0  # three times the normal distribution's own
    # Φ is analytic everywhere; no step gains from a strip wider than this.
    quadrature_facts = QuadratureFacts(8.0, lambda y: y**2 / 2, (0, 1, 0), (0, 1, 0))
    training_facts = TrainingFacts(grid_step=1.3, variance_scale=0.6, least_eta_max=0)
    compiled_range = (-30.0, 30.0)

    def log_probabilities(self, nu: Array, order: int) -> tuple[list[Array], list[Array]]:
        from scipy import special

        # One scaled error function gives both tails.
        exponent = -0.5 * nu**2
        mills, bell = 0.5 * special.erfcx(np.abs(nu) * math.sqrt(0.5)), np.exp(exponent)
        tail, is_low = mills * bell, nu < 0
        log_tail, log_rest = np.log(mills) + exponent, np.log1p(-tail)
        a, b = [np.where(is_low, log_tail, log_rest)], [np.where(is_low, log_rest, log_tail)]
        if order >= 1:
            peak = 1 / math.sqrt(2 * math.pi)
            steep, gentle = peak / mills, peak * bell / (1 - tail)
            a.append(np.where(is_low, steep, gentle))
            b.append(-np.where(is_low, gentle, steep))
        if order == 2:
            for terms in (a, b):
                terms.append(-terms[1] * (nu + terms[1]))
        return a, b

    def density_slope(self, nu: Array) -> Array:
        return -nu

    def compiled_terms(self) -> Callable[..., Any]:
        from surrogates.compiled.links import probit_terms

        return probit_terms
