import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy import special

from surrogates.approximate.mql import MarginalQuasiLikelihood
from surrogates.approximate.quasi_likelihood import DirectQuasiLikelihood
from surrogates.errors import InputError
from surrogates.exact.poisson import ExactPoisson
from surrogates.exact.poisson_total import joint_information_of_total, totals
from surrogates.families import response_of
from tests.surrogates.contract import Case, InformationContract

ROWS = json.loads((Path(__file__).parents[1] / "data" / "q_values.json").read_text())


class TestContract(InformationContract):
    @pytest.fixture(params=[1, 3, 12])
    def case(self, request):
        return Case(pickle.loads(pickle.dumps(ExactPoisson())), request.param, (0.2, 2), is_even=False)


@pytest.mark.parametrize("row", [row for row in ROWS if row["family"] == "poisson"])
def test_reference_values(row):
    np.testing.assert_allclose(ExactPoisson().q([row["eta"]], row["sigma2"])[0], row["q"], rtol=1e-8)


@pytest.mark.parametrize(("log_mean", "sigma2"), [(3, 1e-5), (2.5, 0.2), (-4, 1.5), (-22, 9)])
def test_information_matches_a_plain_sum_over_totals(log_mean, sigma2):
    z, total = np.arange(-8, 12, 0.005), np.arange(1500.0)[:, None]
    nu = log_mean + np.sqrt(sigma2) * z
    joint = (
        np.exp(total * nu - np.exp(nu) - special.gammaln(total + 1) - z**2 / 2) * 0.005 / np.sqrt(2 * np.pi)
    )
    mass, change = joint.sum(1), (joint * (total - np.exp(nu))).sum(1)
    expected = (change**2 / np.maximum(mass, 1e-300)).sum()
    assert ExactPoisson().q([[log_mean]], sigma2)[0, 0, 0] == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("sigma2", [0, 1e-9, 0.04, 3, 200])
def test_the_rule_has_unit_mass_and_meets_the_information_identity(sigma2):
    rule = totals(np.array([-8, 0, 2.8, 3.5, 14, 60]), np.full(6, float(sigma2)))
    weight = np.exp(rule.log_weight)
    np.testing.assert_allclose(weight.sum(1), 1, rtol=1e-10)
    np.testing.assert_allclose((weight * rule.score**2).sum(1), (weight * rule.curvature).sum(1), rtol=1e-10)


@pytest.mark.parametrize("accuracy", [1e-8, 1e-10])
def test_tiles_meet_the_accuracy_when_each_row_has_its_own_variance(accuracy):
    rng = np.random.default_rng(0)
    log_mean, sigma2 = rng.uniform(-45, 50, 14), np.geomspace(1e-14, 300, 14)
    q = ExactPoisson(accuracy).q(log_mean[:, None], sigma2)[:, 0, 0]
    np.testing.assert_allclose(
        np.log(q), joint_information_of_total(log_mean, sigma2)[0], rtol=0, atol=accuracy
    )


def test_means_in_the_millions_keep_the_information_on_the_total():
    # The log of so large a total is normal, with the variance σ² + E[1 / mean].
    eta = np.array([15.0, 14.0, 13.0])
    expected = 1 / (0.1 + np.exp(0.05) / np.exp(eta).sum())
    assert ExactPoisson().q([eta], 0.1).sum() == pytest.approx(expected, rel=1e-8)


def test_no_block_effect_leaves_the_means():
    np.testing.assert_allclose(
        ExactPoisson().q([[-2, 1, 9]], 0)[0], np.diag(np.exp([-2, 1, 9])), rtol=1e-13, atol=1e-11
    )


def test_extremes_are_finite_or_refused():
    q, gradient = ExactPoisson().q_and_gradient([[500, -500], [-900, -900]], 2, np.ones((2, 2, 2)))
    assert q[0, 0, 0] == pytest.approx(0.5)
    assert np.isfinite(q).all()
    assert np.isfinite(gradient).all()
    with pytest.raises(InputError, match="Poisson mean"):
        ExactPoisson().q([[599.0]], 10)
    with pytest.raises(InputError, match="accuracy is 0"):
        ExactPoisson(0)


@pytest.mark.parametrize(
    ("sigma2", "published"), [(0.01, -0.083), (0.025, -0.091), (0.05, -0.095), (0.1, -0.096)]
)
@pytest.mark.parametrize("kind", [MarginalQuasiLikelihood, DirectQuasiLikelihood])
def test_the_best_third_run_is_that_of_the_paper(kind, sigma2, published):
    t = np.arange(-0.12, -0.06, 1e-5)
    terms = np.tile([[1, 1, 1], [1, -1, 1], [1, 1, 0.0]], (len(t), 1, 1))
    terms[:, 2, 2] = t
    q = kind(response_of("poisson")).q(terms @ [3, 1, 2], sigma2)
    assert t[np.linalg.det(terms.mT @ q @ terms).argmax()] == pytest.approx(published, abs=5e-4)
