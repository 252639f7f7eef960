"""A measurement with normal errors: the linear mixed model."""

import math
from dataclasses import dataclass

import numpy as np

from surrogates.links.identity import Identity
from surrogates.parameters import RESIDUAL_VARIANCE
from surrogates.protocol import Array, Information, SlopeInformation
from surrogates.response import CompiledLikelihood, QuadratureFacts, Response


@dataclass(frozen=True)
class Gaussian(Response):
    """y ~ N(ν, `residual_variance`). Its Q is that of marginal quasi-likelihood, whatever η."""

    residual_variance: float = 1.0

    family = "gaussian"
    link_type = Identity
    own_parameters = (RESIDUAL_VARIANCE,)
    least = -math.inf
    is_bounded = False
    quadrature_facts = QuadratureFacts(math.inf, np.zeros_like, (0, 0, 0), (0, 0, 0))
    training_facts = None
    observed = "A measurement"
    recorded = "measurement"
    in_r = "response", "gaussian"

    def effective_trials(self, block_size: int) -> float:
        return block_size / self.residual_variance

    def trial_variance(self, nu: Array) -> Array:
        return np.full(nu.shape, self.residual_variance)

    def log_likelihood(self, y: Array, nu: Array, order: int) -> list[Array]:
        score = (y - nu) / self.residual_variance
        return [-score * (y - nu) / 2, score, 0 * score - 1 / self.residual_variance][: order + 1]

    def log_constant(self, y: Array) -> Array:
        return np.full(np.shape(y), -math.log(2 * math.pi * self.residual_variance) / 2)

    def compiled_likelihood(self) -> CompiledLikelihood:
        from surrogates.compiled.likelihoods import gaussian_terms

        return CompiledLikelihood.of(gaussian_terms, 1 / self.residual_variance)

    def weights(self, eta: Array) -> tuple[Array, Array]:
        return np.full(eta.shape, 1 / self.residual_variance), np.zeros(eta.shape)

    def draw(self, rng: np.random.Generator, nu: Array) -> Array:
        return rng.normal(nu, math.sqrt(self.residual_variance))

    def quantiles(self, nu: Array, normals: Array) -> Array:
        return nu + math.sqrt(self.residual_variance) * normals

    def closed_run_information(self, nu: Array) -> Array:
        weight = 1 / self.residual_variance
        return np.tile(np.diag([weight, weight**2 / 2]), (len(nu), 1, 1))

    def exact(self, accuracy: float) -> Information:
        from surrogates.approximate.mql import MarginalQuasiLikelihood

        return MarginalQuasiLikelihood(self)

    def exact_joint(self, accuracy: float) -> Information:
        """Estimating the variances costs the coefficients nothing, which is what `Averaged` assumes."""
        from surrogates.approximate.averaged import Averaged

        return Averaged(self, is_joint=True)

    def exact_with_slopes(self, accuracy: float, is_joint: bool) -> SlopeInformation:
        from surrogates.approximate.averaged import AveragedWithSlopes
        from surrogates.approximate.mql import SlopeQuasiLikelihood

        return AveragedWithSlopes(self, is_joint=True) if is_joint else SlopeQuasiLikelihood(self)

    def closed_joint_information(self, z: Array, loadings: Array) -> Array:
        """Parameters a and b of Var y = V have the information ½ tr(Q ∂V/∂a Q ∂V/∂b), with Q = V⁻¹."""
        from surrogates.approximate.mql import SlopeQuasiLikelihood

        m, (down, across) = len(z), np.tril_indices(z.shape[1])
        q = SlopeQuasiLikelihood(self).q(np.zeros((1, m)), loadings[None])[0]
        halves = z.T[down, :, None] * z.T[across, None] / (1 + (down == across))[:, None, None]
        changes = q @ np.concatenate([halves + halves.mT, np.eye(m)[None]])
        joint = np.zeros(2 * (m + len(changes),))
        joint[:m, :m], joint[m:, m:] = q, np.einsum("aij,bji->ab", changes, changes) / 2
        return joint

    def __str__(self) -> str:
        return f"Gaussian, residual variance {self.residual_variance:g}"

    @property
    def in_full(self) -> str:
        return f"gaussian, identity link, residual variance {self.residual_variance:.4g}"
