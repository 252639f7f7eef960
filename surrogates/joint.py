"""One block's Fisher information on its predictors η, the covariance G of its random effects and the
response's own parameters together: by the family's own route, a sum over outcomes, or Monte Carlo.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from surrogates.approximate.joint_monte_carlo import JointMonteCarlo, distinct_entries, joint_scores
from surrogates.errors import OutOfReachError
from surrogates.exact import exact_information
from surrogates.exact.outcomes import every_outcome
from surrogates.likelihood.marginal import Blocks, Outcomes, marginal
from surrogates.loadings import as_slope_batch, principal_axes, square_root
from surrogates.protocol import NO_GRADIENT, Array
from surrogates.response import Response, VarianceInformation

_SAMPLES = 1 << 14  # good to about 1%, and far better on η
_ENTRIES_AT_ONCE = 1 << 20
_LOG_NEGLIGIBLE = -60.0
# By the rank of G: the most outcomes that are enumerated, and the tolerance of each one's integral.
_MOST_OUTCOMES = {1: 1 << 15, 2: 1 << 12}
_TOLERANCES = {1: 1e-8, 2: 1e-6}
_ROUGH_OUTCOMES, _ROUGH_TOLERANCE = 1 << 12, 5e-3
# Nominal costs. With one effect, the sum is over the outcomes of exact Q, but is not compiled.
_SECONDS_PER_CALL, _SECONDS_PER_SUMMED_RUN, _SECONDS_PER_SAMPLED_RUN = 5e-4, 5e-6, 1e-6
_TIMES_Q = 200
_SECONDS_PER_DESIGN, _FEWEST_SAMPLES = 2.0, 512


class JointInformation(NamedTuple):
    """`matrix` is on η, then G's lower triangle by rows: G₁₁, G₂₁, G₂₂, …; then the response's
    parameters, on their working scales.

    If not exact, it is good to about 1%.
    """

    matrix: Array
    is_exact: bool


def joint_information(
    response: Response,
    eta: ArrayLike,
    z: ArrayLike,
    covariance: ArrayLike,
    seed: int = 0,
    samples: int = _SAMPLES,
) -> JointInformation:
    """For predictors η + Z u, with `eta` (m,), `z` (m, r) and u ~ N(0, `covariance`).

    With fewer `samples`, Monte Carlo also takes over from the sum at fewer outcomes.
    """
    rows, designs = as_slope_batch(np.asarray(eta)[None], np.asarray(z)[None])
    eta, z = rows[0], designs[0]
    loadings = principal_axes(z @ square_root(covariance, z.shape[1]))
    blocks, (m, rank) = Blocks(rows, loadings[None], NO_GRADIENT), loadings.shape
    if (closed := response.closed_joint_information(z, loadings)) is not None:
        return JointInformation(closed, True)
    if (z == z[0]).all():  # the effects are then one intercept
        sigma2 = loadings[0, 0] ** 2
        if (border := response.variance_information(eta, sigma2)) is not None:
            return JointInformation(
                _bordered(exact_information(response).q(rows, sigma2)[0], border, z), True
            )
    if response.outcome_count(m) <= min(_MOST_OUTCOMES.get(rank, _ROUGH_OUTCOMES), 2 * samples):
        return JointInformation(
            _summed(response, blocks, z, *every_outcome(response, m)), rank in _TOLERANCES
        )
    simulated = JointMonteCarlo(response, samples, seed).estimates(rows, loadings[None], z[None], 1)
    return JointInformation(simulated[0, 0], False)


def affordable_samples(response: Response, runs: int, effects: int) -> int:
    """For each block of a design whose distinct blocks have so many runs in all."""
    if not response.parameters:
        return _SAMPLES
    each = (
        runs
        * 6 ** (effects - 1)
        * _SECONDS_PER_SAMPLED_RUN
        * response.seconds_per_term
        / Response.seconds_per_term
    )
    return int(2 ** np.floor(np.log2(np.clip(_SECONDS_PER_DESIGN / each, _FEWEST_SAMPLES, _SAMPLES))))


def joint_cost(response: Response, block_size: int, effects: int, sigma2: float) -> float:
    """Nominal seconds for `joint_information` with so many effects, the first of which has this variance."""
    if response.link_function.is_linear:
        return _SECONDS_PER_CALL
    dearness = block_size * response.seconds_per_term / Response.seconds_per_term
    outcomes, sampled = response.outcome_count(block_size), _SAMPLES * dearness * _SECONDS_PER_SAMPLED_RUN
    if effects > 1 or response.parameters:
        is_summed = outcomes <= _MOST_OUTCOMES.get(effects, _ROUGH_OUTCOMES)
        per_outcome = _SECONDS_PER_SUMMED_RUN if effects > 1 else _SECONDS_PER_SAMPLED_RUN
        return _SECONDS_PER_CALL + (outcomes * dearness * per_outcome if is_summed else sampled)
    try:
        return _SECONDS_PER_CALL + min(
            _TIMES_Q * exact_information(response).cost(block_size, sigma2), sampled
        )
    except OutOfReachError:
        return sampled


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
        terms = marginal(
            response, blocks, outcomes, tolerance, floor=_LOG_NEGLIGIBLE - log_count[some], is_joint=True
        )
        probability, scores = np.exp(terms.log_likelihood + log_count[some]), joint_scores(terms, z)
        parts.append(probability * scores.T @ scores)
    return np.sum(parts, axis=0)


def _bordered(q: Array, border: VarianceInformation, z: Array) -> Array:
    """Q, with the information on G, on which the intercept's variance zᵀ G z depends."""
    entries = 2 * distinct_entries(np.outer(z[0], z[0]))
    cross = np.outer(border.with_eta, entries)
    return np.block([[q, cross], [cross.T, border.alone * np.outer(entries, entries)]])
