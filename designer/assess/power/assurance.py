"""Power averaged over the prior, which is called assurance.

Exact standard errors are dear, so they are computed at as many draws as a nominal cost allows. Every other
draw takes those of the nearest such draw, or of the prior mean, scaled by how a linear mixed model's errors
differ between the two.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from designer.assess.power.hypotheses import f_power, sizes_of, wald_statistics
from designer.assess.power.information import DesignInformation
from designer.assess.power.satterthwaite import working_weights
from designer.criteria.inverse import invert
from designer.objective.definition import Objective
from designer.objective.samples import thin
from designer.study import Draws, Study
from designer.study.design import Design
from surrogates.errors import OutOfReachError
from surrogates.joint import joint_cost
from surrogates.parameters import PARAMETERS
from surrogates.protocol import Array
from surrogates.runtime import Runtime

_MOST_DRAWS, _FEWEST_DRAWS = 512, 32  # powers of 2, at which a Sobol sequence is balanced
_WORK = 2e8  # draws × runs × coefficients², in the linear model
_SECONDS = 0.02  # nominal, for all the exact errors
_FEW_EXACT, _MOST_SECONDS = 4, 0.06  # the first few matter most, so they may take longer
_SECONDS_PER_DRAW = 1e-3  # nominal, beside those of its blocks
_ENTRIES_AT_ONCE = 1 << 18
_NODES = 5  # of Gauss–Hermite quadrature, for a run's mean weight
_WEIGHT_RANGE = 1e-12, 1e12  # keeps the linear model's information finite and of full rank


class Assurance(NamedTuple):
    """Power averaged over the prior (O'Hagan, Stevens and Campbell, 2005)."""

    power: Array  # for each hypothesis
    draws: int  # that it is averaged over
    exact_draws: int  # those whose standard errors are exact


def assurance(at_mean: DesignInformation, design: Design, runtime: Runtime) -> Assurance:
    """For a design in whole blocks."""
    objective, study, hypotheses = at_mean.objective, at_mean.objective.study, at_mean.hypotheses
    draws, copies = _prior_draws(study, design), np.array(design.counts, np.float64)
    exact, affordable = [(study.prior.mean(), at_mean.errors(copies))], _affordable(study, design, draws)
    for k in range(affordable):
        runtime.progress("Averaging power, draws", k, affordable)
        draw = draws.take(np.array([k]))
        try:
            errors = replace(
                DesignInformation.at(draw, objective, design, Runtime()), known=at_mean.known
            ).errors(copies)
        except OutOfReachError:  # an extreme draw, which is then scaled as the others are
            continue
        if errors.is_estimable:
            exact.append((draw, errors))

    beta, covariance = zip(*((draw.beta[0], draw.covariance[0]) for draw, _ in exact), strict=True)
    parameters = {
        name: np.array([draw.parameters[name][0] for draw, _ in exact]) for name in draws.parameters
    }
    anchors = Draws(
        np.array(beta), np.array(covariance), np.full(len(exact), 1 / len(exact)), False, parameters
    )
    nearest = _nearest(study, design, draws, anchors)
    covariances = (
        np.array([errors.covariance for _, errors in exact])[nearest],
        _linear_covariance(objective, design, draws),
        _linear_covariance(objective, design, anchors)[nearest],
    )
    borrowed, here, there = (wald_statistics(hypotheses, draws.beta, each) for each in covariances)
    shifts = borrowed * np.divide(here, there, out=np.ones_like(here), where=there > 0)
    degrees = np.array([errors.degrees for _, errors in exact])[nearest]
    power = f_power(shifts, sizes_of(hypotheses), degrees, study.options.alpha)
    return Assurance(np.minimum(draws.weight @ power, 1), len(draws), len(exact) - (len(draws) > 1))


def _prior_draws(study: Study, design: Design) -> Draws:
    """From the prior itself, though the criterion may rest on a few draws from it."""
    work = sum(map(len, design.blocks)) * len(study.model.names) ** 2
    prior, count = study.prior, 2 ** int(math.log2(np.clip(_WORK / work, _FEWEST_DRAWS, _MOST_DRAWS)))
    if prior.fixed is None or prior.fixed.is_sequence:
        return prior.sample(count, 0)
    draws = thin(prior.fixed, count)
    return draws.take(np.random.default_rng(0).permutation(len(draws)))  # files are often sorted


def _affordable(study: Study, design: Design, draws: Draws) -> int:
    """How many draws get exact errors. A lone draw is the prior mean, which has them already."""
    effects, sigma2 = len(study.model.effects.names), float(draws.weight @ draws.sigma2)
    costs = (joint_cost(study.response_in(block), len(block), effects, sigma2) for block in design.blocks)
    seconds = _SECONDS_PER_DRAW + sum(costs)
    count = max(int(_SECONDS / seconds), min(int(_MOST_SECONDS / seconds), _FEW_EXACT))
    return min(count, len(draws)) if len(draws) > 1 else 0


def _nearest(study: Study, design: Design, draws: Draws, anchors: Draws) -> NDArray[np.intp]:
    """For each draw, the anchor that is most alike in the runs' predictors and the effects' spreads."""
    terms = study.model.matrix(np.concatenate(design.blocks))
    triangle = np.asarray(np.linalg.qr(terms / math.sqrt(len(terms)), "r"))

    def places(each: Draws) -> Array:
        own = (PARAMETERS[name].working(values) for name, values in each.parameters.items())
        spreads = np.column_stack([each.sigma2, *own]) ** 0.5
        if study.response.link_function.is_linear:  # only the ratio of the variances moves the df
            return spreads / np.linalg.norm(spreads, axis=1, keepdims=True)
        return np.hstack([each.beta @ triangle.T, spreads])

    here = places(draws)
    return np.array([((here - place) ** 2).sum(1) for place in places(anchors)]).argmin(0)


def _linear_covariance(objective: Objective, design: Design, draws: Draws) -> Array:
    """(Σ Xᵀ (W⁻¹ + Z G Zᵀ)⁻¹ X)⁻¹ at each draw, with each run's weight averaged over its random effects."""
    model, basis = objective.study.model, objective.basis
    ends = np.cumsum([len(block) for block in design.blocks])[:-1]
    by_block = np.split(_mean_weights(objective.study, np.concatenate(design.blocks), draws), ends, axis=1)
    total = np.zeros((len(draws), *basis.shape))
    for block, share, own in zip(design.blocks, design.weights, by_block, strict=True):
        terms, weights = model.matrix(block), own[..., None]
        x, loadings = terms @ basis, model.effects.matrix(terms) @ draws.covariance_roots
        cross = loadings.mT @ (weights * x)
        inner = invert(np.eye(loadings.shape[-1]) + loadings.mT @ (weights * loadings)).inverse
        total += share * (x.T @ (weights * x) - cross.mT @ inner @ cross)
    return basis @ invert(total).inverse @ basis.T


def _mean_weights(study: Study, runs: Array, draws: Draws) -> Array:
    """As (draws, runs)."""
    nodes, masses = np.polynomial.hermite_e.hermegauss(_NODES)
    terms, offset, typical = study.model.matrix(runs), study.model.offset(runs), study.response_in(runs)
    z, weights = study.model.effects.matrix(terms), np.empty((len(draws), len(runs)))
    at_once = max(1, _ENTRIES_AT_ONCE // len(runs))
    for kind in np.unique(draws.parameter_kinds).tolist():
        response, alike = (
            typical.changed(**draws.parameters_at(kind)),
            np.flatnonzero(draws.parameter_kinds == kind),
        )
        for some in np.split(alike, range(at_once, len(alike), at_once)):
            spreads = np.linalg.norm(z @ draws.covariance_roots[some], axis=-1)
            nu = draws.beta[some] @ terms.T + offset + spreads * nodes[:, None, None]
            weights[some] = np.tensordot(masses / masses.sum(), working_weights(response, nu), 1)
    return weights if typical.link_function.is_linear else np.clip(weights, *_WEIGHT_RANGE)
