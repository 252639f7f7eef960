"""Marginal quasi-likelihood: Q = (W⁻¹ + Z G Zᵀ)⁻¹, with the weights W of the model without blocks."""

from dataclasses import dataclass

import numpy as np

from surrogates.loadings import as_slope_batch
from surrogates.protocol import Array, OnePass, as_matrices
from surrogates.response import Response
from surrogates.shares import from_shares, linear_information, nominal_cost


def marginal_weights(response: Response, eta: Array, sigma2: Array, adjusted: bool) -> tuple[Array, Array]:
    """The weights, taken at the attenuated η if `adjusted`, and d log w / dη."""
    if not adjusted:
        return response.weights(eta)
    factor = np.reshape(response.link_function.attenuation(sigma2), (-1, 1))
    w, slope = response.weights(factor * eta)
    return w, factor * slope


@dataclass(frozen=True)
class MarginalQuasiLikelihood(OnePass):
    """For a lone intercept. Sections 3.1 and 3.3 of Waite and Woods (2015)."""

    response: Response
    adjusted: bool = False

    def __post_init__(self) -> None:
        if self.adjusted:
            self.response.link_function.attenuation(0.0)  # refuses a link that has none

    def cost(self, block_size: int, sigma2: float) -> float:
        return nominal_cost(block_size)

    def _evaluate(self, eta: Array, sigma2: Array, a: Array) -> tuple[Array, Array]:
        w, slope = marginal_weights(self.response, eta, sigma2, self.adjusted)
        q, gradient = from_shares(w, *linear_information(np.einsum("nm->n", w), sigma2), a)
        return q, gradient * slope[: len(a)]


@dataclass(frozen=True)
class SlopeQuasiLikelihood:
    """For any random effects: Q = (W⁻¹ + L Lᵀ)⁻¹."""

    response: Response

    def q(self, eta: Array, loadings: Array) -> Array:
        eta, loadings = as_slope_batch(eta, loadings)
        return _sweep(self.response.weights(eta)[0], loadings)[0]

    def q_and_gradient(self, eta: Array, loadings: Array, a: Array) -> tuple[Array, Array, Array]:
        """Q, and the gradients of tr(A Q) in η and in the loadings."""
        eta, loadings = as_slope_batch(eta, loadings)
        a = as_matrices(a, eta)
        w, slope = self.response.weights(eta)
        q, residual, pulled = _sweep(w, loadings)
        # dQ = −Q (dW⁻¹ + dL Lᵀ + L dLᵀ) Q
        in_eta = np.einsum("nij,nij->ni", residual @ a, q) * slope
        return q, in_eta, -2 * q @ (a @ pulled.mT)

    def cost(self, block_size: int, loadings: Array) -> float:
        return 5e-8 * block_size**2


def _sweep(w: Array, loadings: Array) -> tuple[Array, Array, Array]:
    """Q, W⁻¹ Q and Lᵀ Q, by Woodbury's identity, which never divides by a weight.

    Q is formed as a sum of squares, so it stays positive semi-definite however large the weights.
    """
    m, r = loadings.shape[1:]
    root = np.sqrt(w)[:, :, None]
    # QR of [W^½ L; I] does not square the condition number, and its lower part is R⁻¹.
    stacked = np.concatenate([root * loadings, np.broadcast_to(np.eye(r), (len(w), r, r))], axis=1)
    basis = np.linalg.qr(stacked).Q
    pulled = basis[:, m:] @ (root * basis[:, :m]).mT
    residual = np.eye(m) - loadings @ pulled
    factor = np.concatenate([root * residual, pulled], axis=1)
    return factor.mT @ factor, residual, pulled
