"""The fast routes to the information on η and σ² together, with which a search allows for estimating σ²."""

import numpy as np
import pytest

from surrogates.errors import InputError
from surrogates.exact.enumeration import Enumeration
from surrogates.families import response_of
from surrogates.joint import joint_information
from tests.surrogates.plain import plain_information

EVERY = [response_of(link=link) for link in ("logit", "probit", "cloglog", "log")]
RESPONSES = EVERY + [response_of(link=each.link, trials=4) for each in EVERY if each.is_bounded]
ROUTES = [pytest.param(each, each.exact_joint(1e-10), id=str(each)) for each in RESPONSES]
ROUTES.append(pytest.param(RESPONSES[-1], Enumeration(RESPONSES[-1], 1e-10, is_joint=True), id="enumeration"))
LARGE = [
    (response_of(), 60),
    (response_of(trials=150), 5),
    (response_of(trials=9), 1),
    (response_of("poisson"), 7),
]


def batch(m, rows=11, reach=3):
    rng = np.random.default_rng(m)
    a = rng.normal(size=(rows, m + 1, m + 1))
    return rng.uniform(-reach, reach, (rows, m)), np.append(0, np.geomspace(1e-3, 20, rows - 1)), a + a.mT


def assert_gradient_is_right(route, eta, sigma2, a):
    joint, gradient = route.q_and_gradient(eta, sigma2, a)
    np.testing.assert_allclose(joint, route.q(eta, sigma2), rtol=0, atol=1e-12 * joint.max())
    step = 1e-4 * np.random.default_rng(0).normal(size=eta.shape)
    change = (a * (route.q(eta + step, sigma2) - route.q(eta - step, sigma2))).sum((1, 2)) / 2
    assert (np.abs(np.vecdot(gradient, step) - change) < 2e-8 * np.abs(joint).max((1, 2))).all()


@pytest.mark.parametrize(("response", "route"), ROUTES)
class TestSmallBlocks:
    def test_against_finite_differences_of_the_likelihood(self, response, route):
        eta = np.array([-1.5, -0.4, -0.7])  # so that few counts pass the largest that is summed
        truth = plain_information(response, eta, np.ones((3, 1)), np.array([[0.4]]), 0.2)
        np.testing.assert_allclose(route.q([eta], 0.4)[0], truth, atol=1e-6)

    def test_it_is_positive_semi_definite_and_holds_q(self, response, route):
        eta, sigma2, _ = batch(3, reach=12)
        joint = route.q(eta, sigma2)
        size = joint.max((1, 2))
        assert (np.linalg.eigvalsh(joint)[:, 0] > -1e-8 * size).all()
        assert (
            np.abs(joint[:, :3, :3] - response.exact(1e-10).q(eta, sigma2)).max((1, 2)) < 1e-5 * size
        ).all()

    def test_the_gradient_matches_finite_differences(self, response, route):
        assert_gradient_is_right(route, *batch(3))

    def test_a_row_does_not_depend_on_its_batch_and_a_must_fit(self, response, route):
        eta, sigma2, a = batch(2)
        np.testing.assert_allclose(route.q(eta[4:5], sigma2[4]), route.q(eta, sigma2)[4:5], rtol=1e-9)
        assert route.q(eta[:0], 1).shape == (0, 3, 3)
        with pytest.raises(InputError, match="give a 3 × 3 matrix"):
            route.q_and_gradient(eta, sigma2, a[:, :2, :2])


@pytest.mark.parametrize(("response", "m"), LARGE + [(each, 4) for each in RESPONSES[1:3]], ids=str)
def test_larger_blocks_agree_with_the_heat_equation_down_to_no_variance(response, m):
    route, (eta, sigma2, a) = response.exact_joint(1e-10), batch(m, reach=6)
    for joint, row, variance in zip(route.q(eta, sigma2), eta, sigma2, strict=True):
        truth = joint_information(response, row, np.ones((m, 1)), [[variance]]).matrix
        scale = np.sqrt(np.append(np.full(m, truth[:m, :m].max()), truth[m, m]))
        assert np.abs((joint - truth) / np.outer(scale, scale)).max() < 2e-6
    assert_gradient_is_right(route, eta, sigma2, a)


@pytest.mark.parametrize("response", EVERY, ids=str)
def test_runs_far_in_the_tails_give_finite_numbers(response):
    eta = np.array([[-700.0, -690], [-45, -40], [-300, 0.5], [40, 45], [200, -200]])
    for sigma2 in (0, 1, 200):
        joint, gradient = response.exact_joint(1e-6).q_and_gradient(eta, sigma2, np.ones((5, 3, 3)))
        assert np.isfinite(joint).all()
        assert np.isfinite(gradient).all()


Z, G = np.array([[1, -1.0], [1, 0.2], [1, 0.8]]), np.array([[0.8, -0.3], [-0.3, 2.0]])


@pytest.mark.parametrize("response", [each for each in RESPONSES if each.is_bounded][::2], ids=str)
class TestRandomSlopes:
    def test_q_and_what_estimating_g_leaves_of_it(self, response):
        eta, loadings = np.array([-1.5, 0.4, 0.9]), Z @ np.linalg.cholesky(G)
        truth = plain_information(response, eta, Z, G, 0.2)
        q, joint = (response.exact_with_slopes(1e-8, both).q([eta], [loadings])[0] for both in (False, True))
        np.testing.assert_allclose([q, joint[:3, :3]], 2 * [truth[:3, :3]], atol=1e-7)
        left, expected = (
            m[:3, :3] - m[:3, 3:] @ np.linalg.solve(m[3:, 3:], m[3:, :3]) for m in (joint, truth)
        )
        np.testing.assert_allclose(left, expected, atol=1e-6)

    @pytest.mark.parametrize(("effects", "size"), [(1, 3), (2, 3), (1, 4), (2, 6)])
    def test_gradients_match_finite_differences(self, response, effects, size):
        rng, route = np.random.default_rng(0), response.exact_with_slopes(1e-11, size > 3)
        point, a = rng.normal(size=(5, 3, 1 + effects)), rng.normal(size=(5, size, size))
        step, a = 1e-5 * rng.normal(size=point.shape), a + a.mT
        _, in_eta, in_loadings = route.q_and_gradient(point[..., 0], point[..., 1:], a)
        above, below = (route.q(x[..., 0], x[..., 1:]) for x in (point + step, point - step))
        slope = (np.dstack([in_eta, in_loadings]) * step).sum((1, 2))
        np.testing.assert_allclose(slope, (a * (above - below)).sum((1, 2)) / 2, atol=1e-10)

    def test_an_effect_without_variance_is_no_effect(self, response):
        eta, loadings = np.array([[-1.5, 0.4, 7]]), np.array([3 * [[0, 1.5]]])
        q = response.exact_with_slopes(1e-9, False).q(eta, loadings)
        np.testing.assert_allclose(q, response.exact(1e-9).q(eta, 2.25), atol=1e-8)
