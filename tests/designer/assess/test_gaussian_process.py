import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

from designer.assess.gaussian_process import GaussianProcess


@pytest.mark.parametrize(("points", "k"), [(13, 1), (64, 3), (32, 12)])
def test_it_is_scikit_learns_process_at_the_posterior_mode(points, k):
    rng = np.random.default_rng(k)
    x, new = rng.normal(size=(2, points, k))
    y = 0.8 + 0.1 * np.sin(x[:, 0] + x[:, -1] ** 2) + 0.01 * rng.normal(size=points)
    ours = GaussianProcess.fitted(x, y)
    variance, *ranges, noise = ours.hyperparameters
    kernel = ConstantKernel(variance) * Matern(ranges, nu=2.5) + WhiteKernel(noise)
    theirs = GaussianProcessRegressor(kernel, alpha=1e-6, optimizer=None, normalize_y=True).fit(x, y)
    np.testing.assert_allclose(ours(new), theirs.predict(new), atol=1e-8)
    shift = np.log(ours.hyperparameters / [2, *[2 * k**0.5] * k, 0.01])
    slope = theirs.log_marginal_likelihood(np.log(ours.hyperparameters), eval_gradient=True)[1]
    np.testing.assert_allclose(slope, shift / 1.5**2, atol=0.05)


def test_level_outputs():
    assert GaussianProcess.fitted(np.eye(3), np.full(3, 0.5))(np.ones((1, 3))) == [0.5]
