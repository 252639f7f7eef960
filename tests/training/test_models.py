"""Surrogates for overdispersed responses and a natural response, against Q from SciPy's distributions."""

import math

import numpy as np
import pytest

from tests.surrogates.models import joint
from tests.training.fits import domain, trained
from training import default_tolerance, generous_domain, serving_cost, training_cost

MODELS = [
    {"link": "logit", "trials": 4, "run_sigma2": 0.4},
    {"link": "probit", "trials": 2, "natural_response": 0.1},
    {"family": "negative-binomial", "link": "log", "theta": 3},
]


@pytest.mark.parametrize("options", [{}, {"kind": "wendland", "points": 200}], ids=str)
@pytest.mark.parametrize("model", MODELS, ids=str)
def test_it_is_near_the_truth(model, options):
    fitted = trained(domain(2, 0.3, 3, **model), **options).fitted
    for eta in ([0.7, -1.2], [-0.7, 1.2], [-2.5, -0.1]):
        truth = joint(model, np.array(eta), 0.3)[:2, :2]
        assert np.linalg.norm(fitted.q([eta], 0.3)[0] - truth) < 1e-3 * np.linalg.norm(truth)


@pytest.mark.parametrize("model", [*MODELS, {"link": "log", "run_sigma2": 0.2}, {"trials": 500}], ids=str)
def test_costs_are_given_for_any_need(model):
    for block_size, sigma2, eta_max in ((1, 0, 1), (4, 1, 7), (32, (0.5, 3), 25), (33, 1, 5), (8, 2000, 300)):
        wide = generous_domain(domain(block_size, sigma2, eta_max, **model))
        assert 0 < default_tolerance(wide) < 1e-2
        assert 0 < serving_cost(wide) < 1e-3
        assert (training_cost(wide) < math.inf) == (block_size != 33 and sigma2 != 2000)
