import itertools
import pickle
from functools import cache

import numpy as np
import pytest
from scipy import special

from surrogates.approximate.asymptotic import Asymptotic
from surrogates.errors import InputError, OutOfReachError
from surrogates.exact import exact_information
from surrogates.families import response_of
from tests.surrogates.contract import Case, InformationContract

METHOD = Asymptotic(response_of())
GUARDED = Asymptotic(response_of(), guarded=True)


class TestContract(InformationContract):
    @pytest.fixture(params=[(METHOD, 1), (METHOD, 4), (METHOD, 9), (GUARDED, 4)])
    def case(self, request):
        method, block_size = request.param
        return Case(pickle.loads(pickle.dumps(method)), block_size, (10, 50), eta_max=6, is_even=False)


@cache
def constants(ones, zeros):
    """C⁽¹⁾, C⁽²⁾ and C⁽³⁾, from the integrals that define them."""
    t = np.arange(-40, 40, 0.1)
    h, not_h = special.expit(t), special.expit(-t)
    common = 0.1 * h ** (ones + 1) * not_h ** (zeros + 1)
    return common.sum(), common @ t, common @ (h * not_h)


def printed_derivative(eta, y, j, sigma, farthest):
    close, c4, c2 = [j], 1, 0
    for nearest in sorted(set(range(len(eta))) - {j}, key=lambda run: abs(eta[run] - eta[j])):
        others = np.array([*close[1:], nearest])
        gaps, is_one = eta[others] - eta[j], y[others] == 1
        ones, zeros = is_one.sum(), (~is_one).sum()
        c1, new_c2, _ = constants(ones, zeros)
        new_c4 = c1 + constants(ones - 1, zeros)[2] * gaps[is_one].sum()
        new_c4 -= constants(ones, zeros - 1)[2] * gaps[~is_one].sum()
        if abs(gaps[-1]) > farthest or not (0 <= new_c4 <= c4 and abs(new_c4 - c1) <= abs(c4 - c1)):
            break
        close, c4, c2 = [*close, nearest], new_c4, new_c2
    if (y[eta < eta[close].min()] == 1).any() or (y[eta > eta[close].max()] == 0).any():
        return 0
    return (2 * y[j] - 1) * max(0, normal(eta[j] / sigma) * (c4 / sigma + c2 * eta[j] / sigma**3))


def printed_algorithm(eta, sigma, farthest):
    """Algorithm 1 of the paper, step by step, over every outcome. It has no `farthest` close run."""
    q = 0
    for y in map(np.array, itertools.product((0, 1), repeat=len(eta))):
        low, high = eta[y == 0].max(initial=-np.inf), eta[y == 1].min(initial=np.inf)
        if high > low - 1:
            apart = special.ndtr(high / sigma) - special.ndtr(low / sigma)
            change = [printed_derivative(eta, y, j, sigma, farthest) for j in range(len(eta))]
            q = q + np.outer(change, change) / (apart if high >= low + 1 else normal(high / sigma) / sigma)
    return q


def normal(x):
    return np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)


@pytest.mark.parametrize("m", [1, 2, 4, 6])
@pytest.mark.parametrize(("method", "farthest"), [(METHOD, np.inf), (GUARDED, 3)])
def test_it_follows_the_printed_algorithm(method, farthest, m):
    rng = np.random.default_rng(m)
    for spread in np.geomspace(0.2, 8, 12):
        eta = rng.normal(rng.normal(0, 3), spread, m)
        printed = printed_algorithm(eta, np.sqrt(20), farthest)
        np.testing.assert_allclose(method.q([eta], 20)[0], printed, 1e-8, 1e-13)


def test_the_guard_keeps_q_near_exact_where_taylor_terms_cancel():
    eta = [[-5.1, -1.7, 0.6, 3.9], [-5.9, -2.7, -0.5, 2.8]]
    exact = exact_information(response_of()).q(eta, 50)
    printed, guarded = (
        np.linalg.matrix_norm(method.q(eta, 50) - exact) / np.linalg.matrix_norm(exact)
        for method in (METHOD, GUARDED)
    )
    assert guarded.max() < 0.1 < 0.5 < printed.min()


@pytest.mark.parametrize("marginal", [(-1.5, -0.4, 0.6, 1.8), (-1, -1, 1, 1), (-1.2, 0.5, 0.5, 2)])
def test_error_against_exact_q_falls_as_the_variance_grows(marginal):
    sigma2 = np.array([20, 50, 200, 1000])
    eta = np.outer(np.sqrt(1 + 0.346 * sigma2), marginal)
    exact = exact_information(response_of()).q(eta, sigma2)
    error = np.linalg.norm(METHOD.q(eta, sigma2) - exact, axis=(1, 2)) / np.linalg.norm(exact, axis=(1, 2))
    assert (np.diff(error) < 0).all()
    assert error[-1] < 0.02


def test_far_tails_and_small_variances_are_finite():
    eta = np.random.default_rng(0).normal(size=(300, 4)) * np.geomspace(0.1, 300, 300)[:, None]
    for sigma2 in (1e-10, 1e-3, 50):
        assert all(
            np.isfinite(part).all() for part in METHOD.q_and_gradient(eta, sigma2, np.ones((300, 4, 4)))
        )


def test_large_blocks_work_unless_their_runs_crowd():
    assert METHOD.q([np.linspace(-20, 20, 64)], 50).trace(axis1=1, axis2=2) > 0
    with pytest.raises(OutOfReachError, match="1,048,576 outcomes"):
        METHOD.q(np.zeros((1, 21)), 50)


def test_other_models_are_refused():
    for response in (response_of(trials=2), response_of(link="probit"), response_of("poisson")):
        with pytest.raises(InputError, match="logit link with one trial"):
            Asymptotic(response)
    with pytest.raises(InputError, match="for large σ²"):
        METHOD.q([[0.0]], 0)
