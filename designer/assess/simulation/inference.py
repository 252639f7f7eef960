"""The t and F tests of fitted experiments. They use the data alone, as the report's R script does.

With few blocks, maximum likelihood's G is biased low, and it is cut off at 0. So each test's variance is
corrected by one step of REML without that bound, in the linear model about the fitted block effects. In a
balanced design, that gives the tests of the analysis of variance. A linear model is already fitted by REML,
so its step is 0 unless G is at its bound.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from designer.assess.power.experiment import Experiment
from designer.assess.power.hypotheses import Hypothesis, sizes_of, wald_statistics
from designer.assess.power.nuisance import run_variance_of
from designer.assess.power.satterthwaite import (
    Restricted,
    RunLevel,
    between_limits,
    run_effect_variance,
    unit_matrices,
    working_weights,
)
from designer.assess.simulation.coordinates import as_analysed
from designer.assess.simulation.fits import Fits
from surrogates.parameters import PARAMETERS
from surrogates.protocol import Array

LEAST_RATIO = 0.01  # with unequal blocks, the step may take a variance to 0 or below
SINGULAR_SHARE = 1e-3  # an axis of G that has less of a block's variance is taken to be at its bound


def p_values(experiment: Experiment, y: Array, fits: Fits, hypotheses: list[Hypothesis]) -> Array:
    """As (experiments, hypotheses). They are 1 for want of a usable fit, or of degrees of freedom."""
    values, usable, sizes = np.ones((len(y), len(hypotheses))), fits.is_usable, sizes_of(hypotheses)
    if not usable.any():
        return values
    experiment, fits = as_analysed(experiment), Fits._make(part[usable] for part in fits)
    statistics = wald_statistics(hypotheses, fits.estimates, fits.covariance)
    if experiment.is_variance_known and not _free_run_variance(experiment):
        values[usable] = special.chdtrc(sizes, statistics)
        return values
    restricted, score = linearised(experiment, y[usable], fits)
    limits = between_limits(
        hypotheses,
        experiment.is_per_block,
        np.logical_or.reduceat(experiment.is_treated, experiment.firsts).astype(np.float64),
    )
    degrees = restricted.degrees_of_freedom(hypotheses, limits)
    ratios = np.maximum(restricted.variance_ratios(hypotheses, score), LEAST_RATIO)
    tails = special.fdtrc(sizes, np.where(degrees > 0, degrees, 1), statistics / sizes / ratios)
    values[usable] = np.where(degrees > 0, tails, 1)
    return values


class Reference(NamedTuple):
    """The t distributions of one usable fit, so that its intervals agree with its tests."""

    restricted: Restricted | None  # None if no variance is estimated
    step: Array  # of REML, in the variances
    limits: Array  # on the degrees of freedom of each coefficient

    @classmethod
    def of(cls, experiment: Experiment, y: Array, fits: Fits) -> "Reference":
        columns = [Hypothesis("", [j]) for j in range(len(experiment.beta))]
        is_treated = np.logical_or.reduceat(experiment.is_treated, experiment.firsts)
        limits = between_limits(columns, experiment.is_per_block, is_treated.astype(np.float64))
        if experiment.is_variance_known and not _free_run_variance(experiment):
            return cls(None, np.zeros(0), limits)
        every, score = linearised(experiment, y, fits)
        one = Restricted(every.covariance[0], every.slopes[0], every.uncertainty[0], every.adjustment[0])
        return cls(one, one.uncertainty @ (score[0] + one.adjustment) / 2, limits)

    def critical_values(self, contrasts: Array, alpha: float) -> Array:
        """For combinations (k, p), an interval's half-width in standard errors, which may be infinite."""
        if (restricted := self.restricted) is None:
            return np.full(len(contrasts), -special.ndtri(alpha / 2))
        limits = np.where(contrasts != 0, self.limits, 0).max(axis=1)
        degrees = restricted.degrees_of_contrasts(contrasts, limits)
        changes = self.step @ np.vecdot(contrasts @ restricted.slopes, contrasts)
        ratios = np.maximum(
            1 + changes / np.vecdot(contrasts @ restricted.covariance, contrasts), LEAST_RATIO
        )
        quantiles = -special.stdtrit(np.where(degrees > 0, degrees, 1), alpha / 2)
        return np.where(degrees > 0, quantiles * np.sqrt(ratios), np.inf)


def linearised(experiment: Experiment, y: Array, fits: Fits) -> tuple[Restricted, Array]:
    """REML for the working responses at usable fits, and twice the score of maximum likelihood."""
    x, z, sizes, firsts, r = (
        experiment.x,
        experiment.z,
        experiment.sizes,
        experiment.firsts,
        len(experiment.root),
    )
    shifts = np.vecdot(z, (fits.modes @ fits.root.mT).repeat(sizes, axis=1))
    nu = np.linalg.solve(experiment.to_terms, fits.estimates.T).T @ x.T + experiment.offset + shifts
    weights, scores = _weights_and_scores(experiment, y, nu, fits.parameters)

    def by_block(columns: Array) -> Array:
        return np.add.reduceat(z[:, :, None] * columns[:, :, None], firsts, axis=1)

    # By Woodbury's identity V⁻¹ = W − W Z P Zᵀ W, with P the covariance of a block's effects given its data.
    root, weighted_z = fits.root[:, None], weights[..., None] * z
    inner = np.eye(r) + root.mT @ by_block(weighted_z) @ root
    posterior = root @ np.linalg.solve(inner, root.mT)

    def solved(weighted: Array) -> Array:
        """V⁻¹ times some columns, given W times them."""
        return weighted - np.einsum(
            "eni,enip->enp", weighted_z, (posterior @ by_block(weighted)).repeat(sizes, axis=1)
        )

    qz, qx, pulls = np.split(
        solved(np.dstack([weighted_z, weights[..., None] * x, weights * shifts + scores])), [r, -1], axis=-1
    )
    random, pull, is_linear = by_block(qz), by_block(pulls), experiment.response.link_function.is_linear
    # The true score is 0 but along the axes where G is at its bound, so only those keep the linear model's.
    fading = 0 if is_linear else 1 / SINGULAR_SHARE
    bound = np.linalg.inv(np.eye(r) + fading * random.mean(1) @ fits.root @ fits.root.mT)
    score = np.einsum("kij,eij->ek", unit_matrices(r), bound @ (pull @ pull.mT - random).sum(1) @ bound.mT)
    runs = None
    if name := _free_run_variance(experiment):
        variance = PARAMETERS[name].working(
            fits.parameters[:, list(experiment.response.parameters).index(name)]
        )
        taken = np.einsum("eni,enij,enj->en", weighted_z, posterior.repeat(sizes, axis=1), weighted_z)
        twice = posterior @ by_block(weights[..., None] * weighted_z)
        trace = (weights * (weights - 2 * taken)).sum(1) + (twice * twice.mT).sum((1, 2, 3))
        cross = np.add.reduceat(qz[..., None] * qx[:, :, None], firsts, axis=1)
        runs = RunLevel(cross, qz.mT @ qz, qx.mT @ qx, qx.mT @ solved(weights[..., None] * qx), trace)
        own = (pulls[..., 0] ** 2 - weights + taken).sum(1) / (1 + fading * weights.mean(1) * variance) ** 2
        score = np.column_stack([score, own])
    copies, is_known = np.ones(len(sizes)), experiment.is_variance_known
    return Restricted.of(
        x.T @ qx, by_block(qx), random, copies, experiment.to_terms, runs, is_g_known=is_known
    ), score


def _free_run_variance(experiment: Experiment) -> str | None:
    name = run_variance_of(experiment.response)
    return None if name in experiment.known else name


def _weights_and_scores(
    experiment: Experiment, y: Array, nu: Array, parameters: Array
) -> tuple[Array, Array]:
    """Of each run in ν. A weight is taken at the mean of any effect on the run, given its response."""
    typical = experiment.response
    if not typical.parameters:
        return typical.weights(nu)[0], typical.log_likelihood(y, nu, 1)[1]
    weights, scores = np.empty((2, *y.shape))
    for k, row in enumerate(parameters.tolist()):
        values = dict(zip(typical.parameters, row, strict=True))
        if typical.link_function.is_linear:  # an estimate may pass the limits of a stated value
            weights[k], scores[k] = 1 / row[0], (y[k] - nu[k]) / row[0]
            continue
        response = typical.changed(**values)
        scores[k] = response.log_likelihood(y[k], nu[k], 1)[1]
        weights[k] = working_weights(response, nu[k] + run_effect_variance(response) * scores[k])
    return weights * experiment.is_treated, scores * experiment.is_treated
