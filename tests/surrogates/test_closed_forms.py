import pickle

import numpy as np
import pytest
from scipy import special

from surrogates.approximate.correlations import CORRELATIONS
from surrogates.approximate.gee import EstimatingEquations
from surrogates.approximate.mql import MarginalQuasiLikelihood, SlopeQuasiLikelihood
from surrogates.approximate.quasi_likelihood import DirectQuasiLikelihood
from surrogates.errors import InputError
from surrogates.families import response_of
from tests.surrogates.contract import Case, InformationContract
from tests.surrogates.plain import MEANS

LOGIT, POISSON = response_of(), response_of("poisson")
PROBIT, CLOGLOG = response_of(link="probit", trials=7), response_of(link="cloglog", trials=3)
RESPONSES = [LOGIT, PROBIT, CLOGLOG, POISSON]
METHODS = [
    *(MarginalQuasiLikelihood(response) for response in RESPONSES),
    MarginalQuasiLikelihood(PROBIT, adjusted=True),
    EstimatingEquations(LOGIT, 0.6, adjusted=True),
    EstimatingEquations(CLOGLOG, -0.4, "autoregressive"),
    EstimatingEquations(POISSON, 0.4, "nearest-neighbour"),
    DirectQuasiLikelihood(POISSON),
]
ETA = np.array([-1.3, 0.2, 1.1, 0.7])


def plain_weights(response, eta):
    mean = MEANS[response.link]
    variance = mean(eta) * (1 if response == POISSON else 1 - mean(eta))
    return response.trials * ((mean(eta + 1e-5) - mean(eta - 1e-5)) / 2e-5) ** 2 / variance


def working_correlation(correlation, rho, m):
    first_row = {
        "exchangeable": [1] + m * [rho],
        "autoregressive": [rho**lag for lag in range(m)],
        "nearest-neighbour": [1, rho] + m * [0],
    }[correlation]
    return np.array([[first_row[abs(i - j)] for j in range(m)] for i in range(m)])


@pytest.mark.parametrize("block_size", [1, 5])
@pytest.mark.parametrize(
    "method", METHODS, ids=lambda method: f"{type(method).__name__}-{method.response.link}"
)
class TestContract(InformationContract):
    @pytest.fixture
    def case(self, method, block_size):
        is_exchangeable = getattr(method, "correlation", "exchangeable") == "exchangeable"
        return Case(method, block_size, (0, 4), 3, method.response.is_symmetric, is_exchangeable)

    def test_far_tails_are_finite(self, case):
        eta, sigma2, a = case.batch(200)
        q, gradient = pickle.loads(pickle.dumps(case.information)).q_and_gradient(190 * eta, sigma2, a)
        assert np.isfinite(q).all()
        assert np.isfinite(gradient).all()


@pytest.mark.parametrize("response", RESPONSES, ids=str)
def test_mql_inverts_the_linearised_covariance(response):
    expected = np.linalg.inv(np.diag(1 / plain_weights(response, ETA)) + 2.5)
    np.testing.assert_allclose(MarginalQuasiLikelihood(response).q([ETA], 2.5)[0], expected, rtol=1e-8)


@pytest.mark.parametrize("correlation", CORRELATIONS)
@pytest.mark.parametrize("response", RESPONSES, ids=str)
def test_gee_inverts_the_working_covariance(response, correlation):
    spread = plain_weights(response, ETA) ** -0.5
    expected = np.linalg.inv(np.outer(spread, spread) * working_correlation(correlation, 0.45, 4))
    q = EstimatingEquations(response, 0.45, correlation).q([ETA], 2.5)[0]
    np.testing.assert_allclose(q, expected, rtol=1e-8, atol=1e-13)


def test_direct_quasi_likelihood_uses_the_marginal_moments():
    z, w = special.roots_hermitenorm(60)
    conditional, w = np.exp(ETA + np.sqrt(0.7) * z[:, None]), w / w.sum()
    mean = w @ conditional
    covariance = np.diag(mean) + np.cov(conditional.T, aweights=w, ddof=0)
    expected = np.outer(mean, mean) * np.linalg.inv(covariance)
    np.testing.assert_allclose(DirectQuasiLikelihood(POISSON).q([ETA], 0.7)[0], expected, rtol=1e-10)


@pytest.mark.parametrize(("response", "c"), [(LOGIT, 16 * np.sqrt(3) / (15 * np.pi)), (PROBIT, 1)])
def test_adjusted_forms_are_the_plain_ones_at_attenuated_eta(response, c):
    attenuated = [ETA / np.sqrt(1 + c**2 * 5)]
    for make in (MarginalQuasiLikelihood, lambda response, **how: EstimatingEquations(response, 0.3, **how)):
        np.testing.assert_allclose(make(response, adjusted=True).q([ETA], 5), make(response).q(attenuated, 5))


@pytest.mark.parametrize("response", [CLOGLOG, POISSON], ids=str)
def test_adjustment_is_refused_where_the_link_does_not_attenuate(response):
    with pytest.raises(InputError, match="log"):
        MarginalQuasiLikelihood(response, adjusted=True)
    with pytest.raises(InputError, match="log"):
        EstimatingEquations(response, 0.3, adjusted=True)


@pytest.mark.parametrize("correlation", CORRELATIONS)
@pytest.mark.parametrize("m", [2, 3, 8])
def test_rho_is_refused_just_where_the_correlation_turns_singular(correlation, m):
    for limit in CORRELATIONS[correlation].rho_limits(m):
        assert abs(np.linalg.eigvalsh(working_correlation(correlation, limit, m))[0]) < 1e-12
        inside = EstimatingEquations(LOGIT, 0.999 * limit, correlation).q(np.zeros((1, m)), 1)
        assert np.linalg.eigvalsh(inside).min() > 0
        with pytest.raises(InputError, match="ρ is"):
            EstimatingEquations(LOGIT, limit, correlation).q(np.zeros((1, m)), 1)


def test_other_bad_settings_are_refused():
    with pytest.raises(InputError, match="'banded' is unknown"):
        EstimatingEquations(LOGIT, 0.3, "banded")
    with pytest.raises(InputError, match="for a Poisson response"):
        DirectQuasiLikelihood(LOGIT)
    with pytest.raises(InputError, match=r"Poisson mean is exp\(800\)"):
        MarginalQuasiLikelihood(POISSON).q([[800.0]], 1)
    with pytest.raises(InputError, match="loadings have shape"):
        SlopeQuasiLikelihood(LOGIT).q([ETA], np.ones((1, 3, 2)))


def test_a_dominant_mean_does_not_cancel():
    assert MarginalQuasiLikelihood(POISSON).q([[50.0, 0.0]], 0.5)[0, 0, 0] == pytest.approx(1 + 1 / 0.5)
    assert SlopeQuasiLikelihood(POISSON).q([[30.0, 0.0]], np.ones((1, 2, 1)))[0, 0, 0] == pytest.approx(2)


@pytest.mark.parametrize("response", RESPONSES, ids=str)
def test_slope_mql_and_its_gradients(response):
    rng = np.random.default_rng(0)
    method, loadings, a = (
        SlopeQuasiLikelihood(response),
        rng.normal(size=(1, 4, 3)),
        rng.normal(size=(1, 4, 4)),
    )
    loadings[..., 2], a = 0, a + a.mT
    q, in_eta, in_loadings = method.q_and_gradient([ETA], loadings, a)
    expected = np.linalg.inv(np.diag(1 / plain_weights(response, ETA)) + loadings @ loadings.mT)
    np.testing.assert_allclose(q, expected, rtol=1e-7)
    for step in 1e-6 * rng.normal(size=(5, 1, 4, 4)):
        along, across = step[..., 0], step[..., 1:]
        change = method.q(ETA + along, loadings + across) - method.q(ETA - along, loadings - across)
        assert (in_eta * along).sum() + (in_loadings * across).sum() == pytest.approx(
            (a * change).sum() / 2, 1e-6
        )
    far = method.q_and_gradient([400 * ETA], loadings, a)
    assert all(np.isfinite(part).all() for part in far)
