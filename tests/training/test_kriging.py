"""The linear algebra of a fit, and the choice of its covariance."""

import gpytorch
import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal
from threadpoolctl import threadpool_limits

from surrogates.approximate.averaged import Averaged
from surrogates.errors import BlockoptError
from surrogates.fitted.kriging import Covariance
from surrogates.runtime import Runtime
from tests.training.fits import domain, trained
from training import cholesky, kriging
from training.gp import most_likely_matern


@pytest.mark.parametrize("count", [1, 384, 385, 1700])
@pytest.mark.parametrize(("name", "reach"), [("wendland", 0.1), ("wendland", 0.6), ("matern52", 0.1)])
def test_the_banded_solution_solves_the_dense_system(count, name, reach):
    rng = np.random.default_rng(count)
    centres, outputs = rng.random((count, 3)), rng.normal(size=(count, 2))
    covariance = Covariance(name, np.array([reach, 0.3, 0.2]))
    weights = cholesky.solve(covariance, 1e-3, centres, outputs, Runtime())
    assert_allclose(covariance.between(centres, centres) @ weights + 1e-3 * weights, outputs, atol=1e-9)


def test_a_short_range_keeps_only_a_band():
    centres = np.linspace(0, 1, 4000)[:, None]
    panels = cholesky.factorise(Covariance("wendland", np.array([0.01])), 1e-6, centres, Runtime())
    assert max(map(len, panels.values())) < 450


def test_a_singular_covariance_is_explained():
    with pytest.raises(BlockoptError, match="singular to rounding; use fewer points"):
        cholesky.solve(Covariance("wendland", np.ones(1)), 0, np.zeros((3, 1)), np.ones((3, 1)), Runtime())


def test_wendlands_range_follows_the_data():
    inputs = np.random.default_rng(0).uniform(-1, 1, (150, 2))
    smooth, _ = kriging.best_wendland(inputs, np.sin(inputs))
    spiky, _ = kriging.best_wendland(inputs, np.exp(-30 * (inputs**2).sum(1, keepdims=True)))
    assert (smooth.ranges > 3 * spiky.ranges).all()


class OneOutput(gpytorch.models.ExactGP):
    """A model as GPyTorch's own tutorial writes it."""

    def __init__(self, inputs, targets, mean, ranges, noise):
        constraint = gpytorch.constraints.GreaterThan(0)
        super().__init__(
            inputs, targets, gpytorch.likelihoods.GaussianLikelihood(noise_constraint=constraint)
        )
        self.mean, self.kernel = gpytorch.means.ConstantMean(), gpytorch.kernels.MaternKernel(ard_num_dims=4)
        self.double()
        self.mean.constant, self.kernel.lengthscale = torch.tensor(mean), torch.tensor(ranges)
        self.likelihood.noise = torch.tensor(noise, dtype=torch.float64)

    def forward(self, x):
        return gpytorch.distributions.MultivariateNormal(self.mean(x), self.kernel(x))


@pytest.fixture(scope="module")
def gp():
    """A stored kind of fit, its encoded labels, and the noise that was chosen for them."""
    training = trained(domain(3, (1, 2)), kind="gp", points=150)
    fitted = training.fitted
    inputs, outputs = fitted.encoding.encode(**vars(training.labels))
    with threadpool_limits(1):
        return fitted, inputs, outputs, most_likely_matern(inputs, outputs - fitted.mean)[1]


def test_the_export_predicts_what_gpytorch_does(gp):
    fitted, inputs, outputs, noise = gp
    rng = np.random.default_rng(1)
    eta, sigma2 = rng.uniform(-10, 10, (30, 3)), rng.uniform(1, 2, 30)
    folded, means = fitted.encoding.fold(eta, sigma2), []
    for targets, mean in zip(outputs.T, fitted.mean, strict=True):
        model = OneOutput(torch.tensor(inputs), torch.tensor(targets), mean, fitted.covariance.ranges, noise)
        with torch.no_grad():
            means.append(model.eval()(torch.tensor(folded.inputs)).mean.numpy())
    rows, order = np.arange(30)[:, None, None], folded.order
    baseline, q = (
        each.q(eta, sigma2)[rows, order[:, :, None], order[:, None]]
        for each in (Averaged(fitted.domain.response), fitted)
    )
    factor = np.linalg.cholesky(baseline)
    factor[:, *np.tril_indices(3)] += np.array(means).T
    assert_allclose(q, factor @ factor.mT, rtol=0, atol=1e-8)


def test_the_ranges_maximise_the_marginal_likelihood(gp):
    fitted, inputs, outputs, noise = gp

    def log_likelihood(ranges):
        matrix = Covariance("matern52", ranges).between(inputs, inputs) + noise * np.eye(len(inputs))
        density = 0
        for y in (outputs - fitted.mean).T:
            variance = y @ np.linalg.solve(matrix, y) / len(y)
            density += multivariate_normal.logpdf(y, cov=variance * matrix)
        return density

    best = fitted.covariance.ranges
    others = [best * factor**axis for axis in np.eye(4) for factor in (0.8, 1.25)]
    assert log_likelihood(best) > max(log_likelihood(ranges) for ranges in others if ranges.max() <= 20)
