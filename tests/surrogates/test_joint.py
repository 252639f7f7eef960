import numpy as np
import pytest
from scipy import linalg

from surrogates.errors import InputError
from surrogates.exact import exact_information
from surrogates.families import response_of
from surrogates.joint import joint_information
from tests.surrogates.plain import plain_information

POISSON = response_of("poisson")
BINOMIALS = [
    response_of(),
    response_of(trials=3),
    response_of(link="probit", trials=2),
    response_of(link="cloglog"),
]
ETA, Z = np.array([-1.0, 0.4, 0.9]), np.array([[1, -1], [1, 0.3], [1, 1.0]])
G = np.array([[0.25, 0.05], [0.05, 0.1]])


def difference(matrix, expected):
    """The largest error of an entry, on the scale of correlations."""
    spread = np.sqrt(np.diag(expected))
    return np.abs((matrix - expected) / np.outer(spread, spread)).max()


@pytest.mark.parametrize("response", BINOMIALS, ids=str)
@pytest.mark.parametrize(
    ("z", "covariance"),
    [(Z[:, :1], [[5.0]]), (2 * Z[:, :1], [[12.0]]), (Z[:, 1:], [[2.0]]), (Z, 4 * G), (Z**0, G)],
)
def test_binomial_blocks_match_finite_differences(response, z, covariance):
    matrix, is_exact = joint_information(response, ETA, z, covariance)
    expected = plain_information(
        response, ETA, z, np.array(covariance), step=0.02 if len(covariance) == 1 else 0.2
    )
    assert is_exact
    assert difference(matrix, expected) < 1e-6


@pytest.mark.parametrize(("effects", "tolerance"), [(1, 1e-6), (2, 0.02)])
def test_counts_match_finite_differences(effects, tolerance):
    block = POISSON, ETA[:2], Z[:2, :effects], G[:effects, :effects]
    matrix, is_exact = joint_information(*block)
    assert is_exact == (effects == 1)
    assert difference(matrix, plain_information(*block, step=0.2 * effects)) < tolerance


@pytest.mark.parametrize("response", [*BINOMIALS, POISSON], ids=str)
def test_no_variance_is_the_limit_of_a_small_one(response):
    matrix = joint_information(response, ETA[:2], Z[:2, :1], [[0.0]]).matrix
    np.testing.assert_allclose(matrix[:2, :2], np.diag(response.weights(ETA[:2])[0]), atol=1e-12)
    assert difference(matrix, plain_information(response, ETA[:2], Z[:2, :1], np.array([[2e-5]]), 0.5)) < 1e-3


def test_a_singular_covariance_is_the_limit_of_a_regular_one():
    singular = np.array([[1.0, 0.5], [0.5, 0.25]])
    expected = plain_information(BINOMIALS[2], ETA, Z, singular + 1e-4 * np.eye(2), 0.2)
    assert difference(joint_information(BINOMIALS[2], ETA, Z, singular).matrix, expected) < 1e-3


def test_three_effects_are_good_to_a_percent():
    block = response_of(), ETA, np.column_stack([Z, Z[:, 1] ** 2]), linalg.block_diag(4 * G, 0.7)
    assert difference(joint_information(*block).matrix, plain_information(*block, step=0.6)) < 0.01


def test_simulation_is_seeded_and_good_to_a_percent(monkeypatch):
    block = response_of(trials=20), np.linspace(-2, 1, 6), np.ones((6, 1)), [[1.0]]
    exact = joint_information(*block).matrix
    monkeypatch.setattr("surrogates.links.logit._MOST_TOTALS", 0)
    matrix, is_exact = joint_information(*block, seed=5)
    assert not is_exact
    assert 0 < difference(matrix, exact) < 0.01
    assert (joint_information(*block, seed=5).matrix == matrix).all()


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
@pytest.mark.parametrize("eta", [(100, 45, 12, -80), (-14, -53, -25, 9)])
def test_outcomes_that_need_a_large_block_effect_are_found(link, eta):
    response = response_of(link=link, trials=2)
    matrix = joint_information(response, eta, np.ones((4, 1)), [[900.0]]).matrix
    assert difference(matrix[:4, :4], exact_information(response).q([eta], 900)[0]) < 1e-6


@pytest.mark.parametrize("link", ["probit", "cloglog"])
@pytest.mark.parametrize("sigma2", [200, 1000])
def test_a_sharp_link_is_not_missed_between_nodes(link, sigma2):
    response = response_of(link=link)
    for eta in np.linspace(-1, 1, 15)[:, None] * np.sqrt(sigma2):
        matrix = joint_information(response, eta, [[1.0]], [[sigma2]]).matrix
        assert matrix[0, 0] == pytest.approx(exact_information(response).q([eta], sigma2).item(), rel=1e-6)


def test_huge_counts_reveal_the_block_effect():
    matrix = joint_information(POISSON, [16.0, 15.0], np.ones((2, 1)), [[0.5]]).matrix
    assert matrix[2, 2] == pytest.approx(1 / (2 * 0.5**2), rel=1e-5)  # that of one normal observation


@pytest.mark.parametrize("covariance", [[[1, 2], [2, 1]], [[1, 0], [0.5, 1]], [[1]], [[np.nan, 0], [0, 1]]])
def test_a_bad_covariance_is_refused(covariance):
    with pytest.raises(InputError, match=r"^G "):
        joint_information(response_of(), ETA, Z, covariance)
