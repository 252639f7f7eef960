"""Q without quadrature where σ² is 0, and on a few nodes to scout with."""

import numpy as np
import pytest

from surrogates.approximate.coarse import CoarselyAveraged
from surrogates.exact.independent import Independent
from surrogates.families import response_of
from surrogates.methods import EXACT, Settings
from tests.surrogates import models
from tests.surrogates.contract import Case, InformationContract

MODELS = [
    {"family": "binomial", "link": "logit", "trials": 3},
    {"family": "binomial", "link": "cloglog", "natural_response": 0.1},
    {"family": "poisson", "link": "log"},
    {"family": "negative-binomial", "link": "log", "theta": 3.0},
]
ETA = np.array([[-1.5, 0.2, 1.0]])


@pytest.mark.parametrize("model", MODELS)
def test_independent_runs(model):
    method, a = EXACT.for_intercept(response_of(**model), Settings(largest_variance=0)), np.ones((1, 3, 3))
    q, gradient = method.q_and_gradient(ETA, 0, a)
    above, at, below = (
        models.weight(model, ETA[0] + step, model.get("trials", 1)) for step in (1e-3, 0, -1e-3)
    )
    assert isinstance(method, Independent)
    np.testing.assert_allclose(q[0], np.diag(at), rtol=1e-7)
    np.testing.assert_allclose(gradient[0], (above - below) / 2e-3, rtol=1e-4)
    with pytest.raises(ValueError, match="only where σ² is 0"):
        method.q(ETA, 0.1)


@pytest.mark.parametrize("model", MODELS)
def test_three_nodes(model):
    weights = (
        models.weight(model, ETA[0] + z * np.sqrt(3 * 0.5), model.get("trials", 1)) for z in (-1, 0, 1)
    )
    truth = np.average([np.linalg.inv(np.diag(1 / w) + 0.5) for w in weights], 0, (1, 4, 1))
    np.testing.assert_allclose(CoarselyAveraged(response_of(**model), 3).q(ETA, 0.5)[0], truth, rtol=1e-4)


class TestCoarselyAveraged(InformationContract):
    @pytest.fixture
    def case(self):
        return Case(CoarselyAveraged(response_of(**MODELS[0]), 5), 4, (0, 2))
