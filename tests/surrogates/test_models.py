"""Run effects, natural responses, unequal trials, and the negative binomial and Gaussian families."""

import json
from pathlib import Path

import numpy as np
import pytest

from surrogates.approximate.joint_monte_carlo import JointMonteCarlo
from surrogates.approximate.monte_carlo import MonteCarlo
from surrogates.errors import InputError, OutOfReachError
from surrogates.exact.counts import likely_outcomes
from surrogates.exact.enumeration import Enumeration
from surrogates.exact.slopes import ProductQuadrature
from surrogates.families import response_of
from surrogates.joint import joint_information
from tests.surrogates import models

# By plain enumeration with complex-step slopes, apart from this code.
REFERENCE = json.loads((Path(__file__).parents[1] / "data" / "family_q_values.json").read_text())
MODELS = [
    {"link": "logit", "trials": 5, "run_sigma2": 0.4},
    {"link": "probit", "trials": 6, "natural_response": 0.15},
    {"link": "probit", "trials": [2, 5], "natural_response": 0.1, "run_sigma2": 0.3},
    {"link": "logit", "trials": [2, 6]},
    {"link": "cloglog", "trials": [4, 1]},
    {"link": "log", "family": "negative-binomial", "theta": 4},
    {"link": "log", "run_sigma2": 0.15},
]
ETA, SIGMA2 = np.array([-0.9, 0.6]), 0.25


@pytest.fixture(scope="module", params=MODELS, ids=lambda model: str(response_of(**model)))
def case(request):
    return response_of(**request.param), models.joint(request.param, ETA, SIGMA2)


def scaled(matrix, truth):
    """The largest error, as a correlation."""
    return np.abs((matrix - truth) / np.sqrt(np.outer(*2 * [truth.diagonal()]))).max()


@pytest.mark.parametrize("row", REFERENCE)
def test_exact_q_meets_the_reference(row):
    model = {key: value for key, value in row.items() if key not in ("eta", "sigma2", "q")}
    q = response_of(**model).exact(1e-8).q([row["eta"]], row["sigma2"])[0]
    assert np.abs(q - row["q"]).max() < 1e-7 * np.max(row["q"])


def test_every_route_gives_the_joint_information(case):
    response, truth = case
    assert scaled(response.exact(1e-8).q([ETA], SIGMA2)[0], truth[:2, :2]) < 1e-7
    # A parameter's score is a forward difference.
    assert scaled(response.exact_joint(1e-8).q([ETA], SIGMA2)[0], truth) < 3e-4
    if response.is_bounded:
        assert scaled(Enumeration(response, is_joint=True).q([ETA], SIGMA2)[0], truth) < 3e-4
    matrix, is_exact = joint_information(response, ETA, np.ones((2, 1)), [[SIGMA2]])
    assert is_exact == response.is_bounded
    assert scaled(matrix, truth) < (3e-4 if is_exact else 0.02)


def test_monte_carlo_is_near_the_truth(case):
    response, truth = case
    assert scaled(MonteCarlo(response, 4096, 0).q([ETA], SIGMA2)[0], truth[:2, :2]) < 0.01
    assert scaled(JointMonteCarlo(response, 1 << 14, 1).q(ETA[None], np.array([SIGMA2]))[0], truth) < 0.04


def test_joint_gradients_match_differences(case):
    response, truth = case
    a = np.random.default_rng(0).normal(size=(1, *truth.shape))
    for method in [response.exact_joint(1e-9)] + (
        [Enumeration(response, is_joint=True)] if response.is_bounded else []
    ):
        _, gradient = method.q_and_gradient([ETA], SIGMA2, a + a.mT)
        above, below = (method.q(ETA + step * np.eye(2), SIGMA2) for step in (1e-3, -1e-3))
        np.testing.assert_allclose(gradient[0], ((a + a.mT) * (above - below)).sum((1, 2)) / 2e-3, rtol=2e-4)


def test_slopes_that_are_one_intercept_give_its_q(case):
    response, truth = case
    loadings = np.tile([0.3, 0.4], (1, 2, 1))
    if not response.is_bounded:
        with pytest.raises(OutOfReachError, match="use the method averaged"):
            response.exact_with_slopes(1e-8, False)
        return
    for method in (response.exact_with_slopes(1e-8, False), ProductQuadrature(response, 1e-8)):
        assert scaled(method.q(ETA[None], loadings)[0], truth[:2, :2]) < 1e-7


@pytest.mark.parametrize(
    ("model", "plain"),
    [
        ({"link": "probit", "trials": 4, "run_sigma2": 0}, {"link": "probit", "trials": 4}),
        ({"link": "cloglog", "trials": 4, "natural_response": 0}, {"link": "cloglog", "trials": 4}),
        ({"link": "log", "run_sigma2": 0}, {"link": "log"}),
        ({"family": "negative-binomial", "theta": 1e6}, {"link": "log"}),
    ],
)
def test_a_parameter_at_its_limit_gives_the_plain_family(model, plain):
    q, truth = (response_of(**each).exact(1e-8).q([ETA], SIGMA2)[0] for each in (model, plain))
    assert scaled(q, truth) < 1e-5


@pytest.mark.parametrize(
    "model",
    [
        {"link": "log", "run_sigma2": 0.001},
        {"link": "log", "run_sigma2": 3},
        {"family": "negative-binomial", "theta": 0.2},
        {"family": "negative-binomial", "theta": 500},
        {"link": "logit", "trials": 100_000, "run_sigma2": 0.01},
        {"link": "cloglog", "trials": 500, "run_sigma2": 2},
    ],
)
@pytest.mark.parametrize("nu", [-6.0, 1.0, 9.0])
def test_few_counts_stand_for_all(model, nu):
    response = response_of(**model)
    y, log_counts = likely_outcomes(response, nu, 0.0, 1e-9)
    log_p, score = response.log_likelihood(y, np.array(nu), 1)
    chance = np.exp(log_p + response.log_constant(y) + log_counts)
    assert len(y) < 500
    assert chance.sum() == pytest.approx(1, abs=1e-7)
    assert chance @ score == pytest.approx(0, abs=1e-6)


def test_gaussian_information_is_that_of_a_linear_mixed_model():
    z, g = np.array([[1, -1], [1, 0.5], [1, 2.0]]), np.array([[400, 30], [30, 90.0]])
    response, variance = response_of("gaussian", residual_variance=250), z @ g @ z.T + 250 * np.eye(3)
    q = np.linalg.inv(variance)
    changes = [z @ np.reshape(each, (2, 2)) @ z.T for each in ([1, 0, 0, 0], [0, 1, 1, 0], [0, 0, 0, 1])]
    on_variances = [
        [np.trace(q @ a @ q @ b) / 2 for a in (*changes, np.eye(3))] for b in (*changes, np.eye(3))
    ]
    matrix = joint_information(response, [5, 900, -40], z, g).matrix
    np.testing.assert_allclose(matrix[:3], np.hstack([q, np.zeros((3, 4))]), atol=1e-15)
    np.testing.assert_allclose(matrix[3:, 3:], on_variances, rtol=1e-10)
    loadings = (z @ np.linalg.cholesky(g))[None]
    simulated = JointMonteCarlo(response, 1 << 14, 0).estimates(np.zeros((1, 3)), loadings, z[None], 1)
    assert scaled(simulated[0, 0], matrix) < 0.04


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ({"family": "negative-binomial"}, "theta is missing"),
        ({"family": "negative-binomial", "theta": 0}, "theta is 0; give"),
        ({"family": "negative-binomial", "theta": 2, "run_sigma2": 1}, "let theta hold all"),
        ({"family": "gaussian", "residual_variance": 1, "run_sigma2": 1}, "let residual_variance hold"),
        ({"family": "gaussian", "residual_variance": 1, "trials": 3}, "has no trials"),
        ({"natural_response": 1}, "from 0 to 0.99"),
        ({"link": "log", "natural_response": 0.1}, "is for yes/no trials"),
        ({"theta": 3}, "theta is for the family negative-binomial"),
        ({"run_sigma2": float("nan")}, "run_sigma2 is nan"),
        ({"trials": [3, 0]}, "give a whole number"),
    ],
)
def test_impossible_parameters_are_refused(model, words):
    with pytest.raises(InputError, match=words):
        response_of(**model)
