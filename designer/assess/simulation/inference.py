"""The t and F tests of fitted experiments. They use the data alone, as the report's R script does.

With few blocks, maximum likelihood's G is biased low, and it is cut off at 0. So each test's variance is
corrected by one step of REML without that bound, in the linear model about the fitted block effects. In a
balanced design, that gives the tests of the analysis of variance.
"""

import numpy as np
from scipy import special

from designer.assess.power.experiment import Experiment
from designer.assess.power.hypotheses import Hypothesis, sizes_of, wald_statistics
from designer.assess.power.satterthwaite import Restricted, between_limits, unit_matrices
from designer.assess.simulation.fit import Fits
from surrogates.protocol import Array

LEAST_RATIO = 0.01  # with unequal blocks, the step may take a variance to 0 or below
SINGULAR_SHARE = 1e-3  # an axis of G that has less of a block's variance is taken to be at its bound


def p_values(experiment: Experiment, y: Array, fits: Fits, hypotheses: list[Hypothesis]) -> Array:
    """As (experiments, hypotheses). They are 1 for want of a usable fit, or of degrees of freedom."""
    values, usable, sizes = np.ones((len(y), len(hypotheses))), fits.is_usable, sizes_of(hypotheses)
    if not usable.any():
        return values
    fits = Fits._make(part[usable] for part in fits)
    statistics = wald_statistics(hypotheses, fits.estimates, fits.covariance)
    if experiment.is_variance_known:
        values[usable] = special.chdtrc(sizes, statistics)
        return values
    restricted, score = _linearised(experiment, y[usable], fits)
    limits = between_limits(hypotheses, experiment.is_per_block, np.ones(len(experiment.sizes)))
    degrees = restricted.degrees_of_freedom(hypotheses, limits)
    ratios = np.maximum(restricted.variance_ratios(hypotheses, score), LEAST_RATIO)
    tails = special.fdtrc(sizes, np.where(degrees > 0, degrees, 1), statistics / sizes / ratios)
    values[usable] = np.where(degrees > 0, tails, 1)
    return values


def _linearised(experiment: Experiment, y: Array, fits: Fits) -> tuple[Restricted, Array]:
    """REML for the working responses at the fit, and twice the score of maximum likelihood in G."""
    x, z, sizes, r = experiment.x, experiment.z, experiment.sizes, len(experiment.root)
    shifts = np.vecdot(z, (fits.modes @ fits.root.mT).repeat(sizes, axis=1))
    nu = np.linalg.solve(experiment.to_terms, fits.estimates.T).T @ x.T + shifts
    weights = experiment.response.weights(nu)[0]
    residuals = weights * shifts + experiment.response.log_likelihood(y, nu, 1)[1]  # times the weights

    # Each block's Zᵀ W [Z, X, residuals], and then the same with V⁻¹ for W, by Woodbury's identity.
    weighted = np.concatenate([weights[..., None] * np.hstack([z, x]), residuals[..., None]], axis=-1)
    plain = np.add.reduceat(z[:, :, None] * weighted[:, :, None], sizes.cumsum() - sizes, axis=1)
    covariance = fits.root @ fits.root.mT
    mixed = np.asarray(np.linalg.solve(np.eye(r) + plain[..., :r] @ covariance[:, None], plain), np.float64)
    random, cross, pull = mixed[..., :r], mixed[..., r:-1], mixed[..., -1:]
    fixed = x.T @ weighted[..., r:-1] - (plain[..., r:-1].mT @ covariance[:, None] @ cross).sum(1)

    # The true score is 0 but along the axes where G is at its bound, so only those keep the linear model's.
    bound = np.linalg.inv(np.eye(r) + random.mean(1) @ covariance / SINGULAR_SHARE)
    score = bound @ (pull @ pull.mT - random).sum(1) @ bound.mT
    return Restricted.of(fixed, cross, random, np.ones(len(sizes)), experiment.to_terms), np.einsum(
        "kij,nij->nk", unit_matrices(r), score
    )
