"""A whole design run by run, the model that is taken as true, and responses drawn from it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from designer.assess.power.nuisance import SIGMA2, beyond_reach
from designer.assess.power.satterthwaite import per_block_columns
from designer.study import Study
from designer.study.design import Design
from surrogates.loadings import square_root
from surrogates.protocol import Array
from surrogates.response import Response


@dataclass(frozen=True, eq=False)
class Experiment:
    """The predictors are X β + offset + Z Λ z, with z standard normal in each block.

    The columns of X, and those of Z, are orthogonal with a mean square of 1, so that no fit depends on units.
    """

    response: Response  # with the trials of every run
    x: Array  # (runs, p)
    z: Array  # (runs, r)
    offset: Array
    is_treated: NDArray[np.bool_]  # for each run; a control's rows of X and Z are 0
    beta: Array
    root: Array  # Λ, lower triangular
    to_terms: Array  # this times β gives the coefficients of the study's terms
    to_effects: Array  # and this times Λ gives a root of the study's G
    sizes: NDArray[np.intp]  # of each block; a block's runs are neighbours
    kinds: NDArray[np.intp]  # equal blocks share a number
    is_per_block: NDArray[np.bool_]  # (blocks, p) for the study's own terms
    known: frozenset[str]  # as no analyst could estimate them

    @classmethod
    def at_prior_mean(cls, study: Study, design: Design) -> "Experiment":
        assert design.counts is not None
        model, blocks, mean = study.model, design.every_block(), study.prior.mean()
        runs = np.concatenate(blocks)
        terms, is_treated = model.matrix(runs), ~model.is_control(runs)
        x, x_factor = _orthogonal(terms)
        z, z_factor = _orthogonal(model.effects.matrix(terms) * is_treated[:, None])
        covariance, kinds = mean.covariance[0], np.arange(len(design.counts)).repeat(design.counts)
        return cls(
            study.response_in(runs),
            x,
            z,
            model.offset(runs),
            is_treated,
            x_factor @ mean.beta[0],
            np.linalg.qr((z_factor @ square_root(covariance, len(covariance))).T).R.T,
            np.asarray(np.linalg.inv(x_factor), np.float64),
            np.asarray(np.linalg.inv(z_factor), np.float64),
            np.array([len(block) for block in blocks]),
            kinds,
            per_block_columns(model, design.blocks)[kinds],
            beyond_reach(study, design),
        )

    @property
    def is_variance_known(self) -> bool:
        """Of the block effects."""
        return SIGMA2 in self.known

    @property
    def eta(self) -> Array:
        return self.x @ self.beta + self.offset

    @property
    def firsts(self) -> NDArray[np.intp]:
        """The first run of each block."""
        return self.sizes.cumsum() - self.sizes

    def spreads(self, root: Array) -> Array:
        """The standard deviation that the random effects give each run, for Λ of shape (..., r, r)."""
        return np.linalg.norm(self.z @ root, axis=-1)

    def is_all_or_none(self, y: Array) -> NDArray[np.bool_]:
        """For each row of responses, whether every treated run has its least or its greatest."""
        return np.all((y == 0) | (y == self.response.largest) | ~self.is_treated, axis=-1)

    def draw(self, seed: int, numbers: range) -> Array:
        """Responses as (experiments, runs). Each row depends on the seed and its number alone."""
        generators = [np.random.default_rng((seed, number)) for number in numbers]
        effects = np.array([rng.standard_normal((len(self.sizes), len(self.root))) for rng in generators])
        return np.array(list(map(self.response.draw, generators, self.predictors(effects))))

    def predictors(self, effects: Array) -> Array:
        """As (experiments, runs), given the standardised random effects (experiments, blocks, r)."""
        return self.eta + (effects.repeat(self.sizes, axis=1) * (self.z @ self.root)).sum(2)


def _orthogonal(matrix: Array) -> tuple[Array, Array]:
    """Columns with a mean square of 1, and the triangle that turns them back into `matrix`."""
    triangle = np.linalg.qr(matrix, "r") / np.sqrt(len(matrix))
    return matrix @ np.linalg.inv(triangle), triangle  # unlike QR's own columns, these keep equal rows equal
