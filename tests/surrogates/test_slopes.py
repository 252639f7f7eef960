import numpy as np
import pytest

from surrogates.approximate.monte_carlo import SlopeMonteCarlo
from surrogates.errors import InputError, OutOfReachError
from surrogates.exact import exact_information
from surrogates.exact.slopes import ProductQuadrature
from surrogates.families import response_of
from tests.surrogates.plain import plain_information

BINOMIALS = [response_of(), response_of(link="probit", trials=3), response_of(link="cloglog", trials=2)]
ETA = np.array([[-1.2, 0.3, 1.5], [4.0, 2.5, -3.0]])
Z = np.tile([[1, -1], [1, 0.3], [1, 1.0]], (2, 1, 1))


@pytest.mark.parametrize("response", BINOMIALS, ids=str)
@pytest.mark.parametrize("sigma2", [0, 1, 100])
def test_no_slope_variance_gives_exact_q(response, sigma2):
    exact = exact_information(response, 1e-10).q(ETA, sigma2)
    for slope in (0, 1e-6):
        q = ProductQuadrature(response, 1e-8).q(ETA, Z * [np.sqrt(sigma2), slope])
        assert np.abs(q - exact).max() < 1e-8 * exact.max()


@pytest.mark.parametrize("response", BINOMIALS, ids=str)
@pytest.mark.parametrize("covariance", [[[1, 0.4], [0.4, 0.5]], [[20, -5], [-5, 10]]])
def test_product_quadrature_meets_its_accuracy(response, covariance):
    covariance = np.array(covariance, float)
    expected = plain_information(response, ETA[0], Z[0], covariance, step=0.04, parameters=3)
    for accuracy in (1e-3, 1e-7):
        q = ProductQuadrature(response, accuracy).q(ETA, Z @ np.linalg.cholesky(covariance))[0]
        assert np.abs(q - expected).max() < accuracy * expected.max()


@pytest.mark.parametrize("response", BINOMIALS, ids=str)
@pytest.mark.parametrize("effects", [2, 3, 6])
def test_monte_carlo_agrees_with_product_quadrature(response, effects):
    loadings = Z * [1.2, 0.8]
    exact = ProductQuadrature(response, 1e-8).q(ETA, loadings)
    spread = np.linalg.qr(np.random.default_rng(0).normal(size=(effects, 2))).Q.T  # keeps L Lᵀ
    method = SlopeMonteCarlo(response, 1024, 0)
    estimates = method.replicates(ETA, loadings @ spread, 16)
    error = estimates.std(0, ddof=1) / 4
    assert (np.abs(method.q(ETA, loadings @ spread) - exact) < 4.5 * error).all()
    assert error.max() < 0.02 * exact.max()


def test_monte_carlo_takes_counts():
    response, covariance = response_of("poisson"), np.diag([0.2, 0.1])
    expected = plain_information(response, ETA[0, :2], Z[0, :2], covariance, step=0.4, parameters=2)
    estimates = SlopeMonteCarlo(response, 1024, 0).replicates(
        ETA[:1, :2], Z[:1, :2] @ np.sqrt(covariance), 16
    )
    assert (np.abs(estimates.mean(0) - expected) < estimates.std(0, ddof=1)).all()


@pytest.mark.parametrize("response", BINOMIALS, ids=str)
def test_far_tails_are_finite(response):
    assert np.isfinite(ProductQuadrature(response, 1e-6).q(150 * ETA, Z)).all()
    assert np.isfinite(SlopeMonteCarlo(response, 64, 0).q(150 * ETA, Z)).all()


def test_work_out_of_reach_is_refused_with_its_size():
    method = ProductQuadrature(response_of(trials=9), 1e-8)
    assert 0 < method.cost(3, Z) < method.cost(3, 5 * Z[0])
    with pytest.raises(OutOfReachError, match="10,000,000,000 outcomes"):
        method.cost(10, np.ones((10, 2)))
    with pytest.raises(OutOfReachError, match="3 random effects"):
        method.q(ETA, np.ones((2, 3, 3)))
    with pytest.raises(InputError, match="binomial"):
        ProductQuadrature(response_of("poisson"), 1e-8)
