"""Large-sample standard errors and Wald power, at the prior mean.

The criterion takes σ² as known, but an analyst estimates it, and the coefficients then lose
precision. So these come from the information on the coefficients and the variances together.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from designer.criteria.inverse import invert
from designer.objective.definition import Objective
from designer.study.design import Design
from surrogates.joint import joint_information
from surrogates.loadings import square_root
from surrogates.protocol import Array
from surrogates.response import Response
from surrogates.runtime import Runtime

MOST_BLOCKS_QUOTED = 1_000_000
_LEAST_SHARE = 1e-5  # of information; less may be the error of its integrals


@dataclass(frozen=True)
class TermPrecision:
    """`power` is that of a two-sided test of a zero coefficient.

    `blocks_needed` is None if no number will do.
    """

    coefficient: float
    standard_error: float
    power: float
    blocks_needed: int | None


@dataclass(frozen=True)
class Precision:
    """For `blocks` blocks, a test at level `alpha`, and `blocks_needed` to reach `target_power`."""

    terms: dict[str, TermPrecision]
    blocks: int
    alpha: float
    target_power: float
    sigma2_estimated: bool


def measure_precision(objective: Objective, design: Design, runtime: Runtime) -> Precision:
    """For a design in whole blocks."""
    assert design.counts is not None
    study, blocks = objective.study, sum(design.counts)
    options, p = study.options, len(study.model.names)
    information = _joint_information(objective, design, runtime)
    is_lone_trial = has_lone_trials(study.response, design)
    profile = None if is_lone_trial else _left_after_variances(information, p)
    if profile is None and not (is_lone_trial and study.prior.sigma2_support[1] == 0):
        runtime.warn(
            "this design cannot tell the block variance from the coefficients, so the standard errors and "
            "power take it as known; to estimate it, use larger blocks or more of them"
        )
    covariance = invert(information[:p, :p] if profile is None else profile).inverse
    per_block = np.sqrt(np.diag(objective.basis @ covariance @ objective.basis.T))
    terms = {
        name: TermPrecision(
            beta,
            error / math.sqrt(blocks),
            wald_power(beta / error, blocks, options.alpha),
            _blocks_needed(beta / error, options.alpha, options.power),
        )
        for name, beta, error in zip(
            study.model.names, study.prior.mean().beta[0].tolist(), per_block.tolist(), strict=True
        )
    }
    return Precision(terms, blocks, options.alpha, options.power, profile is not None)


def has_lone_trials(response: Response, design: Design) -> bool:
    """One yes or no to a block says nothing of the block effect but through the link's shape."""
    return response.outcome_count(max(map(len, design.blocks))) == 2


def wald_power(effect: float, blocks: float, alpha: float) -> float:
    """`effect` is a coefficient over its standard error for one block."""
    normal, shift = NormalDist(), effect * math.sqrt(blocks)
    critical = normal.inv_cdf(alpha / 2)
    return normal.cdf(critical + shift) + normal.cdf(critical - shift)


def _blocks_needed(effect: float, alpha: float, power: float) -> int | None:
    needed = bisect_left(range(MOST_BLOCKS_QUOTED + 1), power, 1, key=lambda n: wald_power(effect, n, alpha))
    return needed if needed <= MOST_BLOCKS_QUOTED else None


def _left_after_variances(information: Array, p: int) -> Array | None:
    """The information on the p coefficients when G is estimated too; None if some then have none.

    Part of G may be beyond reach at no cost to them, as with the slope of a two-level, per-block factor.
    """
    known, cross = information[:p, :p], information[:p, p:]
    lost = cross @ np.linalg.pinv(information[p:, p:], rtol=1e-10, hermitian=True) @ cross.T
    shares_lost = np.linalg.eigvals(invert(known).inverse @ lost).real
    return known - lost if shares_lost.max() < 1 - _LEAST_SHARE else None


def _joint_information(objective: Objective, design: Design, runtime: Runtime) -> Array:
    """Per block, on the coefficients of the objective's basis and then the random effects' covariance."""
    study = objective.study
    mean, effects = study.prior.mean(), study.model.effects
    # In natural units the entries of G could be all but collinear, so the columns of Z are made orthonormal.
    runs = effects.matrix(study.model.matrix(np.concatenate(design.blocks)))
    triangle = np.linalg.qr(runs / math.sqrt(len(runs)), "r")
    root = triangle @ square_root(mean.covariance[0], len(triangle))
    to_effects, covariance = np.linalg.inv(triangle), root @ root.T

    def of_block(block: Array) -> Array:
        terms = study.model.matrix(block)
        z = effects.matrix(terms) @ to_effects
        joint = joint_information(study.response, terms @ mean.beta[0], z, covariance).matrix
        (m, p), variances = terms.shape, len(joint) - len(block)
        chain = np.zeros((m + variances, p + variances))
        chain[:m, :p], chain[m:, p:] = terms @ objective.basis, np.eye(variances)
        return chain.T @ joint @ chain

    parts = []
    for part in runtime.split(of_block, design.blocks):
        parts.append(part)
        runtime.progress("Standard errors, blocks", len(parts), len(design.blocks))
    return np.tensordot(design.weights, parts, 1)
