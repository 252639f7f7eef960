import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import special, stats

from surrogates.errors import InputError, OutOfReachError
from surrogates.exact import exact_information
from surrogates.exact.enumeration import Enumeration
from surrogates.exact.slopes import ProductQuadrature
from surrogates.families import response_of
from tests.surrogates.contract import Case, InformationContract

REFERENCE = json.loads((Path(__file__).parents[1] / "data" / "q_values.json").read_text())
BINOMIAL = [row for row in REFERENCE if row["family"] == "binomial"]
LINKS = ["logit", "probit", "cloglog"]


def exact(link, trials=1, accuracy=1e-8):
    return exact_information(response_of("binomial", link, trials), accuracy)


def plain(link, trials=1, accuracy=1e-8):
    return Enumeration(response_of("binomial", link, trials), accuracy)


class TestContract(InformationContract):
    @pytest.fixture(
        params=[
            (exact, "logit", 1, 1),
            (exact, "logit", 1, 4),
            (exact, "logit", 3, 5),
            (exact, "logit", 1, 64),
            (exact, "logit", 150, 3),
            (exact, "probit", 1, 1),
            (exact, "probit", 1, 7),
            (exact, "probit", 5, 4),
            (exact, "cloglog", 2, 3),
            (plain, "logit", 1, 4),
            (plain, "cloglog", 2, 3),
        ],
        ids=lambda given: f"{given[0].__name__}-{given[1]}-{given[2]}-trials-{given[3]}-runs",
    )
    def case(self, request):
        method, link, trials, m = request.param
        return Case(method(link, trials), m, (0.0, 6.0), is_even=link != "cloglog")


@pytest.mark.parametrize("method", [exact, plain])
@pytest.mark.parametrize("row", BINOMIAL, ids=lambda row: f"{row['link']}-{row['sigma2']}-{row['eta'][0]}")
def test_reference_values(method, row):
    q = method(row["link"], row["trials"]).q([row["eta"]], row["sigma2"])[0]
    assert np.abs(q - row["q"]).max() <= 1e-7 * np.max(row["q"])


@given(
    link=st.sampled_from(LINKS),
    trials=st.integers(1, 4),
    eta=st.lists(st.floats(-25, 25), min_size=1, max_size=3),
    sigma2=st.one_of(st.floats(0, 3), st.floats(0, 200)),
    accuracy=st.sampled_from([1e-4, 1e-6, 1e-8]),
)
def test_fast_routes_meet_the_accuracy_asked_for(link, trials, eta, sigma2, accuracy):
    truth = plain(link, trials, 1e-12).q([eta], sigma2)
    assert (
        np.abs(exact(link, trials, accuracy).q([eta], sigma2) - truth).max() <= accuracy * truth.max() + 1e-90
    )


@pytest.mark.parametrize(("eta", "sigma2"), [(3.5, 0.03), (4.5, 0.1), (6.0, 0.3), (9.0, 1.0)])
def test_a_cloglog_run_that_is_all_but_sure_meets_the_accuracy(eta, sigma2):
    z = np.arange(-30, 30, 0.01)
    rate = np.exp(eta + np.sqrt(sigma2) * z)
    fails = 0.01 * stats.norm.pdf(z) * np.exp(-rate)
    truth = (fails @ rate) ** 2 / (fails.sum() * (1 - fails.sum()))
    slopes = ProductQuadrature(response_of(link="cloglog"), 1e-8)
    for q in (exact("cloglog").q([[eta]], sigma2), slopes.q([[eta]], [[[np.sqrt(sigma2)]]])):
        np.testing.assert_allclose(q.item(), truth, rtol=1e-8)


@pytest.mark.parametrize("link", LINKS)
def test_a_run_far_in_a_tail_keeps_its_own_digits(link):
    eta = [[0.3, -14.0, 9.0]]
    fast, truth = (
        np.diagonal(method.q(eta, 4.0)[0]) for method in (exact(link), plain(link, accuracy=1e-13))
    )
    np.testing.assert_allclose(fast, truth, rtol=1e-6)


@pytest.mark.parametrize("trials", [1, 2, 7])
def test_both_logit_routes_match_the_enumeration_with_their_gradients(trials):
    rng = np.random.default_rng(trials)
    eta, a = rng.uniform(-6, 6, (7, 3)), rng.normal(size=(8, 3, 3))
    truth = plain("logit", trials, 1e-12).q_and_gradient(eta, 2.0, (a + a.mT)[:7])
    for last_row in (0.0, 600.0):  # which takes its neighbours by ratios too
        found = exact("logit", trials, 1e-11).q_and_gradient(np.vstack([eta, 3 * [last_row]]), 2.0, a + a.mT)
        for ours, theirs in zip(found, truth, strict=True):
            np.testing.assert_allclose(ours[:7], theirs, atol=1e-10)


@given(
    trials=st.integers(1, 3),
    eta=st.lists(st.integers(-1200, 1200).map(lambda tenths: tenths / 10), min_size=2, max_size=5),
)
@example(trials=1, eta=[74.30389641, 131.24514699])
def test_logit_runs_far_apart_keep_their_own_digits(trials, eta):
    eta = np.array([eta])
    weight = trials * special.expit(eta) * special.expit(-eta)
    q, gradient = exact("logit", trials).q_and_gradient(eta, 0, np.eye(eta.size)[None])
    np.testing.assert_allclose(np.diagonal(q, axis1=1, axis2=2), weight, rtol=1e-9)
    np.testing.assert_allclose(gradient, -weight * np.tanh(eta / 2), atol=1e-9 * weight.max())


def test_without_a_block_effect_q_holds_the_glm_weights():
    eta = np.array([-30.0, -6.0, -0.5, 0.0, 2.0])
    weights = {
        "logit": special.expit(eta) * special.expit(-eta),
        "probit": stats.norm.pdf(eta) / stats.norm.cdf(eta) * stats.norm.pdf(eta) / stats.norm.sf(eta),
        "cloglog": np.exp(2 * eta) / np.expm1(np.exp(eta)),
    }
    for link, weight in weights.items():
        np.testing.assert_allclose(exact(link, 3).q([eta], 0)[0], np.diag(3 * weight), rtol=1e-10, atol=1e-14)


@pytest.mark.parametrize(("runs", "sigma2"), [(64, 5.0), (64, 200.0)])
def test_a_large_block_of_equal_runs_is_one_run_with_many_trials(runs, sigma2):
    together = plain("logit", runs, 1e-10).q([[0.7]], sigma2).item()
    assert exact("logit").q(np.full((1, runs), 0.7), sigma2).sum() == pytest.approx(together, rel=1e-7)


def test_a_thousand_trials():
    truth = plain("logit", 1000, 1e-10).q([[-1.0]], 2.0)
    np.testing.assert_allclose(exact("logit", 1000).q([[-1.0]], 2.0), truth, rtol=1e-7)


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("sigma2", [0.0, 1e-300, 5.0, 1000.0])
def test_extreme_predictors_stay_finite(link, sigma2):
    eta = np.array([[-1e6, 1e6, 0.0], [800.0, 800.0, -800.0], [-300.0, -299.0, 60.0]])
    q, gradient = exact(link).q_and_gradient(eta, sigma2, np.ones((3, 3, 3)))
    assert np.isfinite(gradient).all()
    assert q[0, 2, 2] == pytest.approx(exact(link).q([[0.0]], sigma2).item(), rel=1e-7)
    assert np.abs(q[1]).max() < 1e-80


def test_too_many_outcomes_are_counted_in_the_refusal():
    with pytest.raises(OutOfReachError, match="16,679,880,978,201 outcomes"):
        exact("probit", 20).q(np.zeros((1, 10)), 1.0)
    with pytest.raises(OutOfReachError, match="1,048,576 outcomes"):
        plain("logit").q(np.zeros((1, 20)), 1.0)
    with pytest.raises(OutOfReachError, match="4,000,001 possible totals"):
        exact("logit", 10**6).q(np.zeros((1, 4)), 1.0)


def test_other_limits():
    with pytest.raises(OutOfReachError, match="σ² is 5000"):
        exact("logit").q([[0.0]], 5000)
    with pytest.raises(InputError, match="binomial"):
        Enumeration(response_of("poisson"))
