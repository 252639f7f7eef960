"""A Gaussian process through the local efficiencies, and its mean given one of the prior's parameters."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from designer.assess.gaussian_process import GaussianProcess
from surrogates.protocol import Array

FOLDS = 5  # of the cross-validation
_MOST_TESTED = 256  # draws; the test of independence costs their square
_CHI_SQUARE_99 = 6.635  # on one degree of freedom


class Emulator(NamedTuple):
    """Parameters have shape (draws, parameters)."""

    process: GaussianProcess
    centre: Array
    scale: Array
    ceiling: float

    @classmethod
    def fitted(cls, parameters: Array, efficiencies: Array) -> "Emulator":
        centre, scale = parameters.mean(axis=0), parameters.std(axis=0)
        scale = np.where(np.ptp(parameters, axis=0) > 0, scale, np.inf)
        process = GaussianProcess.fitted((parameters - centre) / scale, efficiencies)
        return cls(process, centre, scale, max(1.0, efficiencies.max()))

    def __call__(self, parameters: Array) -> Array:
        return self.process((parameters - self.centre) / self.scale).clip(0, self.ceiling)

    def averaged(self, parameters: Array, weights: Array, column: int, values: Array) -> Array:
        """E[efficiency | one parameter = value], where the others do not depend on it."""
        is_set = np.arange(parameters.shape[1]) == column
        return np.array([self(np.where(is_set, value, parameters)) @ weights for value in values])

    def smoothed(self, parameters: Array, weights: Array, column: int, values: Array) -> Array:
        """The same under any prior, by local linear regression on its own draws: none is made up."""
        efficiencies, span = self(parameters), 0.8 * (weights @ weights) ** 0.2
        means = []
        for value in values:
            offset = parameters[:, column] - value
            radius = np.quantile(np.abs(offset), span, weights=weights, method="inverted_cdf") or 1e-300
            offset = offset.clip(-radius, radius) / radius
            root = np.sqrt(weights * (1 - np.abs(offset) ** 3) ** 3)
            means.append(np.linalg.lstsq(np.stack([root, root * offset], 1), root * efficiencies)[0][0])
        return np.clip(means, 0, self.ceiling)


def cross_validated_error(parameters: Array, efficiencies: Array) -> float:
    """Root mean square. Each fold refits the hyperparameters, or they would have seen the answers."""
    folds, errors = np.random.default_rng(0).permutation(len(parameters)) % FOLDS, []
    for fold in range(FOLDS):
        held = folds == fold
        emulator = Emulator.fitted(parameters[~held], efficiencies[~held])
        errors.append(emulator(parameters[held]) - efficiencies[held])
    return float(np.sqrt(np.mean(np.concatenate(errors) ** 2)))


def seem_independent(parameters: Array) -> NDArray[np.bool_]:
    """Whether each column passes a test of independence from every other, at the 1% level.

    The statistic is the bias-corrected distance correlation of the ranks, which sees curved dependence too.
    Without any, n times it, plus 1, has a lighter tail than χ² on one degree of freedom.
    """
    tested = np.random.default_rng(0).permutation(parameters)[:_MOST_TESTED].T
    ranks = np.sign(tested[..., None] - tested[:, None]).sum(axis=2) / 2  # ties share their mean
    n = ranks.shape[1]
    if n < 4:
        return np.zeros(len(ranks), bool)
    distances = np.abs(ranks[:, None] - ranks[..., None])
    sums = distances.sum(axis=1, keepdims=True) / (n - 2)
    centred = (distances - sums - sums.mT + sums.sum(axis=2, keepdims=True) / (n - 1)) * (1 - np.eye(n))
    flat = centred.reshape(len(ranks), -1)
    flat /= np.linalg.norm(flat, axis=1, keepdims=True) + 1e-9
    correlations = flat @ flat.T * (1 - np.eye(len(flat)))
    return n * correlations.max(axis=1) + 1 < _CHI_SQUARE_99
