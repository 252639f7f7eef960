import itertools

import numpy as np
import pytest

from surrogates.approximate.averaged import Averaged, AveragedWithSlopes
from surrogates.approximate.mql import MarginalQuasiLikelihood
from surrogates.families import response_of
from tests.surrogates import models

MODELS = [
    {"link": "logit"},
    {"link": "probit", "trials": 20},
    {"link": "cloglog", "trials": [10, 3, 3, 1]},
    {"link": "probit", "trials": 10, "natural_response": 0.1},
    {"link": "logit", "trials": [4, 4, 9, 9], "run_sigma2": 0.5},
    {"link": "log", "family": "negative-binomial", "theta": 3},
    {"link": "log"},
]
ETA = np.array([-1.7, -0.4, 0.3, 1.2])


def definition(model, loadings, z, density):
    """E (W⁻¹ + L Lᵀ)⁻¹, with each weight from a sum over a run's responses."""
    nu, trials = ETA + z @ loadings.T, np.broadcast_to(model.get("trials", 1), len(ETA))
    if model["link"] == "log":
        w = 1 / (np.exp(-nu) + 1 / model.get("theta", np.inf))
    else:
        w = np.column_stack([models.weight(model, own, n) for own, n in zip(nu.T, trials, strict=True)])
    variances = np.eye(len(ETA)) / w.clip(1e-30)[:, None] + loadings @ loadings.T
    return np.tensordot(density, np.linalg.inv(variances), 1)


def error(q, truth):
    return np.linalg.norm(q - truth) / np.linalg.norm(truth)


@pytest.mark.parametrize("sigma2", [0, 0.25, 1, 5])
@pytest.mark.parametrize("model", MODELS, ids=str)
def test_it_is_its_definition(model, sigma2):
    truth = definition(model, np.full((4, 1), sigma2**0.5), models.Z[:, None], models.DENSITY)
    assert error(Averaged(response_of(**model)).q([ETA], sigma2)[0], truth) < 2e-4


@pytest.mark.parametrize(("effects", "tolerance"), [(2, 2e-3), (3, 0.02)])
@pytest.mark.parametrize("model", MODELS[:3] + MODELS[5:], ids=str)
def test_it_is_its_definition_with_slopes(model, effects, tolerance):
    loadings = np.random.default_rng(0).normal(0, 0.7, (4, effects))
    nodes, masses = np.polynomial.hermite_e.hermegauss(60 // effects)
    z = np.array(list(itertools.product(nodes, repeat=effects)))
    density = np.prod(list(itertools.product(masses / masses.sum(), repeat=effects)), axis=1)
    q = AveragedWithSlopes(response_of(**model)).q(ETA[None], loadings[None])[0]
    assert error(q, definition(model, loadings, z, density)) < tolerance


@pytest.mark.parametrize("model", MODELS[:5], ids=str)
def test_it_is_far_nearer_exact_q_than_mql(model):
    response = response_of(**model)
    exact = response.exact(1e-8).q([ETA], 2.0)[0]
    own, plain = (
        error(kind(response).q([ETA], 2.0)[0], exact) for kind in (Averaged, MarginalQuasiLikelihood)
    )
    assert own < min(0.03, plain / 5)


@pytest.mark.parametrize("effects", [1, 2, 3])
@pytest.mark.parametrize("is_joint", [False, True])
def test_gradients_match_differences(effects, is_joint):
    response = response_of(link="probit", trials=[3, 3, 8, 5], natural_response=0.1, run_sigma2=0.3)
    method, rng = AveragedWithSlopes(response, is_joint), np.random.default_rng(effects)
    eta, loadings = rng.normal(size=(11, 4)), rng.normal(0, 0.6, (11, 4, effects))
    q = method.q(eta, loadings)
    a = rng.normal(size=q.shape)
    _, in_eta, in_loadings = method.q_and_gradient(eta, loadings, a + a.mT)
    along_eta, along_loadings = 1e-6 * rng.normal(size=eta.shape), 1e-6 * rng.normal(size=loadings.shape)
    change = method.q(eta + along_eta, loadings + along_loadings) - method.q(
        eta - along_eta, loadings - along_loadings
    )
    slope = (in_eta * along_eta).sum(1) + (in_loadings * along_loadings).sum((1, 2))
    np.testing.assert_allclose(((a + a.mT) * change).sum((1, 2)) / 2, slope, rtol=1e-5)
    assert np.linalg.eigvalsh(q).min() > -1e-9


def test_its_joint_information_has_what_a_natural_response_costs():
    response = response_of(link="probit", trials=12, natural_response=0.2)

    def left(joint):
        return joint[:4, :4] - np.outer(joint[5, :4], joint[5, :4]) / joint[5, 5]

    own, exact = (
        method.q([ETA], 0.3)[0] for method in (Averaged(response, True), response.exact_joint(1e-6))
    )
    assert error(left(own), left(exact)) < 0.03 < error(own[:4, :4], left(exact)) / 3


def test_far_predictors_stay_finite():
    for model in (*MODELS, {"link": "log", "run_sigma2": 0.2}):
        q = Averaged(response_of(**model)).q([[-500.0, -40, 0, 25]], 1.0)[0]
        assert np.isfinite(q).all()
        assert np.abs(q[0]).max() < 1e-100 < q[2, 2]
