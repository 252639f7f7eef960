"""The joint information on η, G and the response's parameters, from simulated outcomes.

The normal density obeys the heat equation, so for every G, singular ones too,

    ∂P/∂G = ½ Zᵀ (∂²P/∂η∂ηᵀ) Z.

An outcome's score in G thus follows from its score s and observed information J in η: it is
½ Zᵀ (s sᵀ − J) Z, doubled off the diagonal, where one parameter fills two entries.

The estimate is the mean outer product of the scores. J − s sᵀ has the mean 0, and serves as a control
variate: on η, and on the other scores through their regression on s.
"""

from dataclasses import dataclass

import numpy as np

from surrogates.approximate.monte_carlo import REPLICATES, SlopeMonteCarlo
from surrogates.likelihood.marginal import Blocks, Marginal, simulated_marginals
from surrogates.likelihood.sampling import common_numbers, dimensions, simulate
from surrogates.protocol import NO_GRADIENT, Array
from surrogates.response import Response

_ENTRIES_AT_ONCE = 1 << 20
_RIDGE = 0.01  # of the regression; on a run that tells next to nothing, it would magnify the noise in J


@dataclass(frozen=True)
class JointMonteCarlo:
    """Its matrices have the rows of exact Q's joint ones. It takes σ², or loadings, as those do."""

    response: Response
    samples: int
    seed: int

    def q(self, eta: Array, spread: Array) -> Array:
        return self.replicates(eta, spread, REPLICATES).mean(0)

    def replicates(self, eta: Array, spread: Array, count: int) -> Array:
        """Estimates as (count, n, size, size), each on `samples // count` outcomes."""
        z = np.ones((*eta.shape, 1)) if spread.ndim == 1 else spread
        loadings = np.sqrt(spread)[:, None, None] * z if spread.ndim == 1 else spread
        return self.estimates(eta, loadings, z, count)

    def estimates(self, eta: Array, loadings: Array, z: Array, count: int) -> Array:
        """The same, for the G that multiplies any `z`, (n, m, effects)."""
        (n, m), each = eta.shape, self.samples // count
        normals = common_numbers(dimensions(self.response, loadings), each, count, self.seed)
        length = max(1, _ENTRIES_AT_ONCE // (m * m * len(normals)))
        stretches = (slice(first, first + length) for first in range(0, n, length))
        parts = [
            self._estimates(eta[rows], loadings[rows], z[rows], normals.reshape(count, each, -1))
            for rows in stretches
        ]
        return np.concatenate(parts, axis=1)

    def cost(self, block_size: int, spread: Array | float) -> float:
        loadings = np.ones((block_size, 1)) if np.ndim(spread) == 0 else np.asarray(spread)
        plain = SlopeMonteCarlo(self.response, self.samples, self.seed).cost(block_size, loadings)
        return plain * (1 + len(self.response.parameters) / 2)

    def _estimates(self, eta: Array, loadings: Array, z: Array, sets: Array) -> Array:
        """`sets` has the normal values of each estimate, (count, outcomes, dimensions)."""
        (n, m), (count, each, width) = eta.shape, sets.shape
        blocks, outer, observed = Blocks(eta, loadings, NO_GRADIENT), np.zeros(()), np.zeros(())
        for some in np.array_split(sets, min(each, 1 + n * m * m * count * each // _ENTRIES_AT_ONCE), axis=1):
            y, effects, weight = simulate(self.response, eta, loadings, some.reshape(-1, width))
            terms = simulated_marginals(self.response, blocks, y, effects, is_joint=True)
            shape, weight = (n, count, some.shape[1], -1), weight.reshape(n, count, 1, -1) / each
            scores = joint_scores(terms, z.repeat(y.shape[1], axis=0)).reshape(shape)
            outer = outer + (weight * scores.mT @ scores).swapaxes(0, 1)
            information = (weight @ terms.information.reshape(shape)).reshape(n, count, m, m)
            observed = observed + information.swapaxes(0, 1)
        pooled = outer.mean(axis=0)
        ridge = _RIDGE * np.trace(pooled[:, :m, :m], axis1=1, axis2=2) / m + 1e-300
        lift = np.linalg.solve(pooled[:, :m, :m] + ridge[:, None, None] * np.eye(m), pooled[:, :m])
        lift[:, :, :m] = np.eye(m)
        return outer + lift.mT @ (observed - outer[..., :m, :m]) @ lift


def joint_scores(terms: Marginal, z: Array) -> Array:
    """Each outcome's score in η, in G's lower triangle, and in any parameters. `z` is (m, r), or a stack."""
    m = z.shape[-2]
    along = terms.score[:, None, :m] @ z
    return np.hstack(
        [
            terms.score[:, :m],
            distinct_entries(along.mT @ along - z.mT @ terms.information @ z),
            terms.score[:, m:],
        ]
    )


def distinct_entries(bend: Array) -> Array:
    """The scores in G's distinct entries, from Zᵀ (s sᵀ − J) Z."""
    down, across = np.tril_indices(bend.shape[-1])
    return bend[..., down, across] * np.where(down == across, 0.5, 1.0)
