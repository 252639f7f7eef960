"""The logit link, p = 1 / (1 + exp −ν), under which a block's total is sufficient for its effect."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from surrogates.links.probability import ProbabilityLink
from surrogates.protocol import Array, Information
from surrogates.response import QuadratureFacts, Response, TrainingFacts

_MOST_TOTALS = 2000  # `outcome_classes` costs their square


class Logit(ProbabilityLink):
    """The canonical link of the binomial family."""

    name = "logit"
    in_r = '"logit"'
    is_symmetric = True
    ratio_name = "odds ratio"
    attenuation_scale = 16 * math.sqrt(3) / (15 * math.pi)  # Zeger, Liang and Albert (1988)
    large_variance = 10.0  # three times the logistic distribution's own
    quadrature_facts = QuadratureFacts(math.pi, lambda y: -np.log(np.cos(y / 2)), (1, 0, 0), (1, 0, 0))
    training_facts = TrainingFacts(grid_step=1.8, variance_scale=1.2, least_eta_max=20)
    compiled_range = (-500.0, 500.0)

    def log_probabilities(self, nu: Array, order: int) -> tuple[list[Array], list[Array]]:
        excess = np.log1p(np.exp(-np.abs(nu)))
        a, b = [np.minimum(nu, 0) - excess], [np.minimum(-nu, 0) - excess]
        if order == 0:
            return a, b
        p, q = np.exp(a[0]), np.exp(b[0])
        return [*a, q, -p * q], [*b, -p, -p * q]

    def density_slope(self, nu: Array) -> Array:
        return -np.tanh(nu / 2)

    def weights(self, eta: Array) -> tuple[Array, Array]:
        odds = np.exp(-np.abs(eta))
        likelier = 1 / (1 + odds)
        return odds * likelier**2, np.copysign(2 * likelier - 1, -eta)

    def compiled_terms(self) -> Callable[..., Any]:
        from surrogates.compiled.links import logit_terms

        return logit_terms

    def compiled_likelihood(self) -> Callable[..., Any]:
        from surrogates.compiled.likelihoods import logistic_terms

        return logistic_terms

    def exact(self, response: Response, accuracy: float) -> Information:
        from surrogates.exact.collapsed import CollapsedLogit
        from surrogates.exact.replicated import quicker_route

        return quicker_route(CollapsedLogit, super().exact, response, accuracy)

    def exact_joint(self, response: Response, accuracy: float) -> Information:
        from surrogates.exact.collapsed_joint import JointLogit
        from surrogates.exact.replicated import quicker_route

        return quicker_route(JointLogit, super().exact_joint, response, accuracy)

    def outcome_classes(self, eta: Array, trials: tuple[int, ...]) -> tuple[Array, Array] | None:
        """One for each total: the mean of the outcomes that have it."""
        if sum(trials) > _MOST_TOTALS:
            return None
        log_c = np.full(sum(trials) + 1, -1e300)  # of the coefficient of xˢ in Π (1 + x exp η)ⁿ
        log_c[0], mean = 0.0, np.zeros((len(log_c), len(eta)))
        for reached, run in enumerate(np.arange(len(eta)).repeat(trials), 1):
            old, new = slice(0, reached), slice(1, reached + 1)
            success = log_c[old] + eta[run]
            log_c[new] = np.logaddexp(log_c[new], success)
            share = np.exp(success - log_c[new])
            mean[new] += share[:, None] * (mean[old] - mean[new])
            mean[new, run] += share
        return mean, log_c - mean @ eta
