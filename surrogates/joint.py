"""One block's Fisher information on its predictors η and the covariance G of its random effects together.

The normal density obeys the heat equation, so for every G, singular ones too,

    ∂P/∂G = ½ Zᵀ (∂²P/∂η∂ηᵀ) Z.

An outcome's score in G thus follows from its score s and observed information J in η: it is
½ Zᵀ (s sᵀ − J) Z, doubled off the diagonal, where one parameter fills two entries.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from surrogates.errors import OutOfReachError
from surrogates.exact import exact_information
from surrogates.exact.outcomes import log_binomials
from surrogates.exact.poisson import ExactPoisson
from surrogates.exact.poisson_total import totals
from surrogates.exact.quadrature import Trapezoid
from surrogates.likelihood.marginal import Blocks, Marginal, Outcomes, marginal, simulated_marginals
from surrogates.likelihood.sampling import MAX_LOG_COUNT, simulate, sobol_normals
from surrogates.links import link_terms
from surrogates.loadings import as_slope_batch, principal_axes, square_root
from surrogates.protocol import NO_GRADIENT, Array
from surrogates.response import Response

_SAMPLES = 1 << 16
_MOST_TOTALS = 2000
_INTERCEPT_ACCURACY = 1e-12  # the score in σ² holds a second derivative
_ENTRIES_AT_ONCE = 1 << 20
_LOG_NEGLIGIBLE = -60.0
# By the rank of G: the most outcomes that are enumerated, and the tolerance of each one's integral.
_MOST_OUTCOMES = {1: 1 << 15, 2: 1 << 12}
_TOLERANCES = {1: 1e-8, 2: 1e-6}
_ROUGH_OUTCOMES, _ROUGH_TOLERANCE = 1 << 12, 5e-3


class JointInformation(NamedTuple):
    """`matrix` is on η, then G's lower triangle by rows: G₁₁, G₂₁, G₂₂, …

    If not exact, it is good to about 1%.
    """

    matrix: Array
    is_exact: bool


def joint_information(
    response: Response, eta: ArrayLike, z: ArrayLike, covariance: ArrayLike, seed: int = 0
) -> JointInformation:
    """For predictors η + Z u, with `eta` (m,), `z` (m, r) and u ~ N(0, `covariance`)."""
    rows, designs = as_slope_batch(np.asarray(eta)[None], np.asarray(z)[None])
    eta, z = rows[0], designs[0]
    loadings = principal_axes(z @ square_root(covariance, z.shape[1]))
    blocks, (m, rank) = Blocks(rows, loadings[None], NO_GRADIENT), loadings.shape
    is_intercept = bool((z == z[0]).all())
    if response.family == "poisson":
        if is_intercept:
            return JointInformation(_from_poisson_total(eta, z, loadings[0, 0] ** 2), True)
    elif is_intercept and response.link == "logit" and response.trials * m <= _MOST_TOTALS:
        outcomes = _logit_totals(eta, response.trials)
        return JointInformation(_for_intercept(response, eta, z, loadings[0, 0] ** 2, *outcomes), True)
    elif (response.trials + 1) ** m <= _MOST_OUTCOMES.get(rank, _ROUGH_OUTCOMES):
        outcomes = _every_outcome(m, response.trials)
        if is_intercept:
            return JointInformation(_for_intercept(response, eta, z, loadings[0, 0] ** 2, *outcomes), True)
        matrix = _summed(response, blocks, z, *outcomes)
        return JointInformation(matrix, rank in _TOLERANCES)
    return JointInformation(_simulated(response, blocks, z, seed), False)


def _distinct(bend: Array) -> Array:
    """The scores in G's distinct entries, from Zᵀ (s sᵀ − J) Z."""
    down, across = np.tril_indices(bend.shape[-1])
    return bend[..., down, across] * np.where(down == across, 0.5, 1.0)


def _scores(terms: Marginal, z: Array) -> Array:
    along = terms.score @ z
    return np.hstack(
        [terms.score, _distinct(along[:, :, None] * along[:, None] - z.T @ terms.information @ z)]
    )


def _stretches(count: int, block_size: int) -> Iterator[slice]:
    length = max(1, _ENTRIES_AT_ONCE // block_size**2)
    return (slice(start, start + length) for start in range(0, count, length))


def _summed(response: Response, blocks: Blocks, z: Array, y: Array, log_count: Array) -> Array:
    """The sum over outcomes `y`, each of which stands for exp(`log_count`) sequences of trials."""
    _, m, rank = blocks.loadings.shape
    parts, tolerance = [], _TOLERANCES.get(rank, _ROUGH_TOLERANCE)
    for some in _stretches(len(y), m):
        count = len(y[some])
        outcomes = Outcomes(np.zeros(count, np.intp), y[some], np.zeros((count, rank)))
        terms = marginal(response, blocks, outcomes, tolerance, floor=_LOG_NEGLIGIBLE - log_count[some])
        probability, scores = np.exp(terms.log_likelihood + log_count[some]), _scores(terms, z)
        parts.append(probability * scores.T @ scores)
    return np.sum(parts, axis=0)


def _for_intercept(
    response: Response, eta: Array, z: Array, sigma2: float, y: Array, log_count: Array
) -> Array:
    """As `_summed`, on exact Q's one rule for all outcomes, which needs no kernel to be compiled."""
    first, step, count = Trapezoid(response, _INTERCEPT_ACCURACY).rules(eta[None], np.array([sigma2]))[0]
    nodes = (first + np.arange(count)) * step
    a, b = link_terms(response.link, eta[:, None] + math.sqrt(sigma2) * nodes, 2)
    log_weight, cross, own = np.log(step / math.sqrt(2 * math.pi)) - nodes**2 / 2, np.zeros(len(eta)), 0.0
    for some in _stretches(len(y), math.isqrt(len(nodes))):
        successes, failures = y[some], response.trials - y[some]
        log_likelihood, slope, curve = (successes @ a[k] + failures @ b[k] for k in range(3))
        mass = np.exp(log_likelihood + log_weight + log_count[some, None])
        bend = np.vecdot(mass, slope**2 + curve)
        score = bend / np.maximum(mass.sum(1), 1e-300)
        cross += score @ (successes * (mass @ a[1].T) + failures * (mass @ b[1].T))
        own += score @ bend
    return _bordered(exact_information(response).q(eta[None], sigma2)[0], cross, own, z)


def _bordered(q: Array, cross: Array, own: float, z: Array) -> Array:
    """Q, with the information from a lone effect's score s² − J: on it and η, and on itself."""
    entries = _distinct(np.outer(z[0], z[0]))
    border = np.outer(cross, entries)
    return np.block([[q, border], [border.T, own * np.outer(entries, entries)]])


def _simulated(response: Response, blocks: Blocks, z: Array, seed: int) -> Array:
    _, m, rank = blocks.loadings.shape
    normals, parts = sobol_normals(rank + 1 + m, _SAMPLES, (seed,)), []
    for some in _stretches(_SAMPLES, m):
        y, effects, weight = simulate(response, blocks.eta, blocks.loadings, normals[some])
        scores = _scores(simulated_marginals(response, blocks, y, effects), z)
        parts.append(weight * scores.T @ scores)
    return np.sum(parts, axis=0) / _SAMPLES


def _every_outcome(block_size: int, trials: int) -> tuple[Array, Array]:
    y = np.indices(block_size * [trials + 1]).reshape(block_size, -1).T
    return y.astype(np.float64), log_binomials(trials)[y].sum(1)


def _logit_totals(eta: Array, trials: int) -> tuple[Array, Array]:
    """One stand-in for the outcomes with each total S: their mean, which has their score in σ²."""
    log_c = np.full(trials * len(eta) + 1, -1e300)  # of the coefficient of xˢ in Π (1 + x exp η)ⁿ
    log_c[0], mean = 0.0, np.zeros((len(log_c), len(eta)))
    for reached, run in enumerate(np.arange(len(eta)).repeat(trials), 1):
        old, new = slice(0, reached), slice(1, reached + 1)
        success = log_c[old] + eta[run]
        log_c[new] = np.logaddexp(log_c[new], success)
        share = np.exp(success - log_c[new])
        mean[new] += share[:, None] * (mean[old] - mean[new])
        mean[new, run] += share
    return mean, log_c - mean @ eta


def _from_poisson_total(eta: Array, z: Array, sigma2: float) -> Array:
    log_mean = special.logsumexp(eta)
    if log_mean > MAX_LOG_COUNT:
        raise OutOfReachError(
            f"a block's Poisson mean is exp({log_mean:.3g}), and standard errors take up to "
            f"exp({MAX_LOG_COUNT:g}); check the units of the coefficients"
        )
    q = ExactPoisson().q(eta[None], sigma2)[0]
    rule = totals(np.array([log_mean]), np.array([sigma2]))
    weight, bend = np.exp(rule.log_weight), rule.score**2 - rule.curvature
    return _bordered(
        q, (weight * rule.score * bend).sum() * special.softmax(eta), (weight * bend**2).sum(), z
    )
