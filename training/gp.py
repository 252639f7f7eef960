"""Choose a Matérn 5/2 covariance by marginal likelihood, with GPyTorch in float64.

See Rasmussen and Williams (2006), Gaussian Processes for Machine Learning, sections 4.2 and 5.4.
"""

import math

import gpytorch
import numpy as np
import torch

from surrogates.fitted.kriging import Covariance
from surrogates.protocol import Array
from training.kriging import NOISY_NUGGET_BOUNDS, NUGGET, thinned

# Up to 800 points GPyTorch uses Cholesky, not conjugate gradients, with no global switch to set.
_LIKELIHOOD_POINTS = 600
_STEPS = 25  # of L-BFGS at most
_DEVIANCE_TOLERANCE = 1e-4  # it stops at a smaller change than this
_EXACT_NOISE_BOUNDS = (NUGGET, 1e-3)  # with exact labels, it only absorbs what the covariance cannot follow
_RANGE_BOUNDS = (0.02, 20)  # a hundredth of the width of the inputs, to ten times it


class SharedGP(gpytorch.models.ExactGP):  # type: ignore[misc]
    """Independent outputs with one correlation function and one noise, so that one factorisation serves all.

    `outputs` is (n, outputs) and centred. Each has its own variance, so `noise` is relative to that.
    """

    def __init__(self, inputs: Array, outputs: Array, noise_bounds: tuple[float, float]) -> None:
        # GPyTorch's own floor on the noise, 1e-4, would bound the accuracy.
        likelihood = gpytorch.likelihoods.GaussianLikelihood(noise_constraint=_between(*noise_bounds))
        super().__init__(torch.tensor(inputs), torch.tensor(outputs.T.copy()), likelihood)
        self.correlation = gpytorch.kernels.MaternKernel(
            nu=2.5, ard_num_dims=inputs.shape[1], lengthscale_constraint=_between(*_RANGE_BOUNDS)
        )
        self.double()

    def forward(self, inputs: torch.Tensor) -> gpytorch.distributions.MultivariateNormal:
        return gpytorch.distributions.MultivariateNormal(
            inputs.new_zeros(inputs.shape[:-1]), self.correlation(inputs)
        )

    def deviance(self) -> torch.Tensor:
        """−2 log marginal likelihood per value, less a constant, with each output's variance at its best."""
        covariance = self.likelihood(self.forward(*self.train_inputs)).lazy_covariance_matrix
        targets = self.train_targets.T
        squares, log_determinant = covariance.inv_quad_logdet(targets, logdet=True, reduce_inv_quad=False)
        return torch.log(squares + 1e-300).mean() + log_determinant / len(targets)


def most_likely_matern(inputs: Array, outputs: Array, is_noisy: bool = False) -> tuple[Covariance, float]:
    """The most likely covariance and nugget, for `inputs`, (n, d), and centred `outputs`, (n, k)."""
    noise_bounds = NOISY_NUGGET_BOUNDS if is_noisy else _EXACT_NOISE_BOUNDS
    model = SharedGP(*thinned(_LIKELIHOOD_POINTS, inputs, outputs), noise_bounds)
    optimiser = torch.optim.LBFGS(
        model.parameters(),
        max_iter=_STEPS,
        tolerance_change=_DEVIANCE_TOLERANCE,
        line_search_fn="strong_wolfe",
    )

    def deviance() -> torch.Tensor:
        optimiser.zero_grad()
        value = model.deviance()
        value.backward()
        return value

    optimiser.step(deviance)
    ranges = np.array(model.correlation.lengthscale.detach().numpy().ravel())
    return Covariance("matern52", ranges), model.likelihood.noise.item()


def _between(low: float, high: float) -> gpytorch.constraints.Interval:
    """Bounds on a parameter that is optimised by its logarithm, and starts at their geometric mean."""
    span = math.log(high / low)
    return gpytorch.constraints.Interval(
        low,
        high,
        transform=lambda raw: torch.expm1(span * torch.sigmoid(raw)) / math.expm1(span),
        inv_transform=lambda share: torch.logit(torch.log1p(share * math.expm1(span)) / span),
    )
