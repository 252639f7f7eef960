import pickle

import numpy as np
import pytest
from scipy import special, stats

from surrogates.approximate import monte_carlo
from surrogates.approximate.monte_carlo import MonteCarlo
from surrogates.errors import InputError, OutOfReachError
from surrogates.exact import exact_information
from surrogates.families import response_of
from surrogates.likelihood.marginal import Blocks, Outcomes, marginal
from tests.surrogates.contract import Case, InformationContract

LOGIT, POISSON = response_of(), response_of("poisson")
PROBIT, CLOGLOG = response_of(link="probit", trials=5), response_of(link="cloglog", trials=2)
RESPONSES = [LOGIT, PROBIT, CLOGLOG, POISSON]


class TestContract(InformationContract):
    @pytest.fixture(params=RESPONSES, ids=str)
    def case(self, request):
        method = pickle.loads(pickle.dumps(MonteCarlo(request.param, 2048, seed=1)))
        # The symmetries hold to the sampling error, which is about 1%.
        return Case(method, 3, (0.5, 2), 2, request.param.is_symmetric, symmetry_tolerance=0.04)

    def test_gradient_matches_finite_differences(self, case):
        """The gradient estimates that of exact Q, and not that of the piece between two steps."""
        eta, sigma2, a = case.batch(4)
        response = case.information.response
        assert (case.information.q_and_gradient(eta, sigma2, a)[0] == case.information.q(eta, sigma2)).all()
        exact = exact_information(response).q_and_gradient(eta, sigma2, a)[1]
        estimates = np.array(
            [MonteCarlo(response, 2048, seed).q_and_gradient(eta, sigma2, a)[1] for seed in range(12)]
        )
        error = estimates.std(0, ddof=1) / np.sqrt(12)
        assert (np.abs(estimates.mean(0) - exact) < 4.5 * error).all()
        assert error.max() < 0.03 * np.abs(exact).max()

    def test_far_tails_are_finite(self, case):
        eta, sigma2, a = case.batch(5)
        eta = np.minimum(200 * eta, 20 if case.information.response == POISSON else np.inf)
        assert all(np.isfinite(part).all() for part in case.information.q_and_gradient(eta, sigma2, a))


@pytest.mark.parametrize(
    ("response", "block_size", "centre", "sigma2"),
    [
        (LOGIT, 4, 0, 50),
        (PROBIT, 4, 0, 1),
        (CLOGLOG, 3, 0, 5),
        (response_of(trials=20), 12, 0, 1),
        (response_of(trials=2000), 2, 0, 1),
        (POISSON, 3, 14, 0.1),
        (POISSON, 3, 0, 8),
    ],
    ids=str,
)
def test_it_agrees_with_exact_q_and_its_standard_error_is_calibrated(response, block_size, centre, sigma2):
    eta = centre + np.linspace(-1.5, 1, block_size)[None]
    exact = exact_information(response).q(eta, sigma2)
    q, error = np.array(
        [MonteCarlo(response, 256, seed).q_and_error(eta, sigma2) for seed in range(24)]
    ).swapaxes(0, 1)
    typical = np.sqrt((error**2).mean(0))
    assert (np.abs(q.mean(0) - exact) < 4 * typical / np.sqrt(24)).all()
    assert 0.7 < np.sqrt((((q - exact) / typical) ** 2).mean()) < 1.35
    # The smallest eigenvalue counts as much as the largest.
    assert np.linalg.slogdet(q.mean(0))[1] == pytest.approx(np.linalg.slogdet(exact)[1], abs=0.03)


def test_no_block_effect_leaves_no_sampling_error_under_a_canonical_link():
    q, error = MonteCarlo(POISSON, 64, 0).q_and_error([[-3.0, 2.0]], 0)
    np.testing.assert_allclose(q[0], np.diag(np.exp([-3, 2])), atol=1e-12)
    assert error.max() < 1e-12


def test_replicates_depend_on_the_seed_and_not_on_how_the_work_is_cut(monkeypatch):
    eta = np.array([[0.3, -1.0], [2.0, 0.5]])
    whole = MonteCarlo(POISSON, 100, 3).replicates(eta, 1, 7)
    assert whole.shape == (7, 2, 2, 2)
    assert len(np.unique(whole[:, 0, 0, 0])) == 7
    assert (whole != MonteCarlo(POISSON, 100, 4).replicates(eta, 1, 7)).all()
    monkeypatch.setattr(monte_carlo, "_ENTRIES_AT_ONCE", 4 * 25)
    np.testing.assert_allclose(MonteCarlo(POISSON, 100, 3).replicates(eta, 1, 7), whole, rtol=1e-12)


@pytest.mark.parametrize("response", RESPONSES, ids=str)
def test_an_outcome_has_the_derivatives_of_its_own_likelihood(response):
    rng = np.random.default_rng(0)
    eta = rng.normal(size=3) + 1e-4 * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
    loadings, a = (
        np.tile(rng.normal(size=(3, 2)), (7, 1, 1)),
        np.tile([[2.0, 1, 0], [1, -1, 3], [0, 3, 1]], (7, 1, 1)),
    )
    outcomes = Outcomes(np.arange(7), np.tile([1.0, 0, 1], (7, 1)), np.zeros((7, 2)))
    terms = marginal(response, Blocks(eta, loadings, a), outcomes, 1e-10)
    for values, derivative in [
        (terms.log_likelihood, terms.score),
        (-terms.score, terms.information),
        ((a * terms.information).sum((1, 2)), terms.gradient),
    ]:
        np.testing.assert_allclose((values[1:4] - values[4:]) / 2e-4, derivative[0], atol=1e-6)


@pytest.mark.parametrize(
    ("response", "nu"),
    [
        (POISSON, 1),
        (POISSON, 4.5),
        (POISSON, 4.7),
        (POISSON, 12),
        (response_of(trials=20), 1),
        (response_of(trials=500), 1),
    ],
    ids=str,
)
def test_responses_are_the_quantiles_of_their_distribution(response, nu):
    ranks = (np.arange(2000) + 0.5) / 2000
    y = response.quantiles(np.full((1, 2000, 1), float(nu)), special.ndtri(ranks)[:, None]).ravel()
    law = (
        stats.poisson(np.exp(nu)) if response == POISSON else stats.binom(response.trials, special.expit(nu))
    )
    assert (y != law.ppf(ranks)).mean() <= 1e-3


def test_bad_settings_are_refused():
    with pytest.raises(InputError, match="samples is 3"):
        MonteCarlo(LOGIT, 3, 0)
    with pytest.raises(InputError, match="seed is -1"):
        MonteCarlo(LOGIT, 64, -1)
    with pytest.raises(InputError, match="65 replicates"):
        MonteCarlo(LOGIT, 64, 0).replicates([[0.0]], 1, 65)
    with pytest.raises(OutOfReachError, match="simulated Poisson mean"):
        MonteCarlo(POISSON, 64, 0).q([[300.0]], 1)
