"""A whole design run by run, the model that is taken as true, and responses drawn from it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from designer.assess.power.information import has_lone_trials
from designer.assess.power.satterthwaite import per_block_columns
from designer.study import Study
from designer.study.design import Design
from surrogates.loadings import square_root
from surrogates.protocol import Array
from surrogates.response import Response


@dataclass(frozen=True, eq=False)
class Experiment:
    """The predictors are X β + Z Λ z, with z standard normal in each block.

    The columns of X, and those of Z, are orthogonal with a mean square of 1, so that no fit depends on units.
    """

    response: Response
    x: Array  # (runs, p)
    z: Array  # (runs, r)
    beta: Array
    root: Array  # Λ, lower triangular
    to_terms: Array  # this times β gives the coefficients of the study's terms
    sizes: NDArray[np.intp]  # of each block; a block's runs are neighbours
    kinds: NDArray[np.intp]  # equal blocks share a number
    is_per_block: NDArray[np.bool_]  # (blocks, p) for the study's own terms
    is_variance_known: bool  # as no analyst could estimate it

    @classmethod
    def at_prior_mean(cls, study: Study, design: Design) -> "Experiment":
        assert design.counts is not None
        blocks, mean = design.every_block(), study.prior.mean()
        terms = study.model.matrix(np.concatenate(blocks))
        x, x_factor = _orthogonal(terms)
        z, z_factor = _orthogonal(study.model.effects.matrix(terms))
        covariance = mean.covariance[0]
        root = np.linalg.qr((z_factor @ square_root(covariance, len(covariance))).T).R.T
        sizes, kinds = (
            np.array([len(block) for block in blocks]),
            np.arange(len(design.counts)).repeat(design.counts),
        )
        beta, to_terms = x_factor @ mean.beta[0], np.asarray(np.linalg.inv(x_factor), np.float64)
        is_known = has_lone_trials(study.response, design)
        is_per_block = per_block_columns(study.model, design.blocks)[kinds]
        return cls(study.response, x, z, beta, root, to_terms, sizes, kinds, is_per_block, is_known)

    def spreads(self, root: Array) -> Array:
        """The standard deviation that the random effects give each run, for Λ of shape (..., r, r)."""
        return np.linalg.norm(self.z @ root, axis=-1)

    def is_all_or_none(self, y: Array) -> NDArray[np.bool_]:
        """For each row of responses, whether every run has the least or the greatest that it could."""
        return np.all((y == 0) | (y == self.response.largest), axis=-1)

    def draw(self, seed: int, numbers: range) -> Array:
        """Responses as (experiments, runs). Each row depends on the seed and its number alone."""
        generators = [np.random.default_rng((seed, number)) for number in numbers]
        effects = np.array([rng.standard_normal((len(self.sizes), len(self.root))) for rng in generators])
        return np.array(list(map(self.response.draw, generators, self.predictors(effects))))

    def predictors(self, effects: Array) -> Array:
        """As (experiments, runs), given the standardised random effects (experiments, blocks, r)."""
        return self.x @ self.beta + (effects.repeat(self.sizes, axis=1) * (self.z @ self.root)).sum(2)


def _orthogonal(matrix: Array) -> tuple[Array, Array]:
    """Columns with a mean square of 1, and the triangle that turns them back into `matrix`."""
    triangle = np.linalg.qr(matrix, "r") / np.sqrt(len(matrix))
    return matrix @ np.linalg.inv(triangle), triangle  # unlike QR's own columns, these keep equal rows equal
