"""Small-sample corrections to Wald tests, from a linear mixed model that stands in for the study's.

A block of that model has the covariance V = W⁻¹ + Z G Zᵀ, with W known, and the coefficients have the
covariance C = (Σ Xᵀ V⁻¹ X)⁻¹. Restricted maximum likelihood (REML) estimates G with an information I that
allows for the coefficients. A coefficient's variance v, with the gradient g in G, then has Satterthwaite's
2 v² / (gᵀ I⁻¹ g) degrees of freedom. In a balanced design, those are the analysis of variance's own.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from designer.assess.power.hypotheses import Hypothesis
from designer.criteria.inverse import invert
from designer.study import Model
from surrogates.protocol import Array

MOST_DEGREES = 10_000.0  # stands for infinity; the critical value is the normal's to four figures
FEWEST_DEGREES = 0.5  # fewer count as none; unequal blocks can leave a little under 1
_RIDGE = 1e-10  # as a share of the information on G; what REML leaves below it is rounding


@dataclass(frozen=True)
class Restricted:
    """REML for a stack of designs. G is given by its k distinct entries."""

    covariance: Array  # C (..., p, p), in the study's own terms
    slopes: Array  # ∂C/∂G (..., k, p, p)
    uncertainty: Array  # I⁻¹ (..., k, k)
    adjustment: Array  # (..., r, r) twice what REML adds to the score of maximum likelihood in G

    @classmethod
    def of(cls, fixed: Array, cross: Array, random: Array, copies: Array, to_terms: Array) -> "Restricted":
        """From Σ Xᵀ V⁻¹ X (..., p, p), and each block's Zᵀ V⁻¹ X (..., b, r, p) and Zᵀ V⁻¹ Z (..., b, r, r).

        A block is run `copies` (..., b) times. `to_terms` turns the coefficients of X into the study's.
        """
        units, inverse = _unit_matrices(random.shape[-1]), invert(fixed).inverse
        copies, (r, p) = copies[..., None, None], cross.shape[-2:]
        explained = cross @ inverse[..., None, :, :] @ cross.mT

        def traces(first: Array, second: Array) -> Array:
            """Σ tr(first Eₖ second Eₗ) over the blocks."""
            products = np.einsum("...bij,...bmn->...ijmn", copies * first, second)
            return np.einsum("...ijmn,kjm,lni->...kl", products, units, units)

        flat = cross.reshape(*cross.shape[:-2], r * p)
        pairs = (copies[..., 0] * flat).mT @ flat
        falls = np.einsum("kij,...ipjq->...kpq", units, pairs.reshape(*pairs.shape[:-2], r, p, r, p))
        shares = inverse[..., None, :, :] @ falls
        plain = traces(random, random)
        twice = plain - 2 * traces(explained, random) + np.einsum("...kpq,...lqp->...kl", shares, shares)
        values, axes = np.linalg.eigh(twice)
        least = _RIDGE * np.trace(plain, axis1=-2, axis2=-1)[..., None] + np.finfo(float).tiny ** 0.5
        return cls(
            to_terms @ inverse @ to_terms.T,
            to_terms @ shares @ (inverse @ to_terms.T)[..., None, :, :],
            2 * axes / np.maximum(values, least)[..., None, :] @ axes.mT,
            (copies * explained).sum(-3),
        )

    def degrees_of_freedom(self, hypotheses: list[Hypothesis], limits: Array) -> Array:
        """Of each test's denominator, as (..., hypotheses) and at most `limits`; 0 if the blocks leave none.

        For q coefficients they are 2 q / A₂, with the A₂ of Kenward and Roger (1997).
        """
        spreads = [
            np.einsum("...kl,...kab,...lba->...", self.uncertainty, slopes, slopes) / slopes.shape[-1]
            for slopes in map(self._relative_slopes, hypotheses)
        ]
        degrees = np.minimum(2 / np.maximum(np.stack(spreads, -1), 2 / MOST_DEGREES), limits)
        return np.where(degrees < FEWEST_DEGREES, 0, degrees)

    def variance_ratios(self, hypotheses: list[Hypothesis], score: Array) -> Array:
        """The factor by which one step of REML's Fisher scoring changes each test's variance.

        `score` (..., r, r) is twice that of maximum likelihood in G. The step may take G below 0.
        """
        restricted = np.einsum("kij,...ij->...k", _unit_matrices(score.shape[-1]), score + self.adjustment)
        step = np.einsum("...kl,...l->...k", self.uncertainty, restricted / 2)
        changes = [
            np.einsum("...k,...kaa->...", step, slopes) / slopes.shape[-1]
            for slopes in map(self._relative_slopes, hypotheses)
        ]
        return 1 + np.stack(changes, -1)

    def _relative_slopes(self, hypothesis: Hypothesis) -> Array:
        """C⁻¹ ∂C/∂G on the hypothesis's columns, as (..., k, q, q)."""
        columns = hypothesis.columns
        if len(columns) == 1:
            one = slice(columns[0], columns[0] + 1)
            return self.slopes[..., one, one] / self.covariance[..., None, one, one]
        own = self.covariance[..., None, columns, :][..., columns]
        return invert(own).inverse @ self.slopes[..., columns, :][..., columns]


def per_block_columns(model: Model, blocks: Sequence[Array]) -> NDArray[np.bool_]:
    """For each block, the columns that it holds constant, and so confounds with its random intercept."""
    is_constant = np.array([np.ptp(model.matrix(block), axis=0) == 0 for block in blocks])
    return is_constant & ("intercept" in model.effects.names)


def between_limits(hypotheses: list[Hypothesis], is_per_block: NDArray[np.bool_], copies: Array) -> Array:
    """The between-within rule: a test of per-block columns has at most the blocks less all such columns.

    Satterthwaite's count can pass that if the blocks' weights differ, and the test then rejects too often.
    """
    is_between = np.all(is_per_block | (copies[..., None] == 0), axis=-2)
    left = copies.sum(-1) - is_between.sum(-1)
    limits = [np.where(is_between[..., each.columns].all(-1), left, MOST_DEGREES) for each in hypotheses]
    return np.stack(limits, -1)


def _unit_matrices(r: int) -> Array:
    """The derivative Eₖ of G in each of its distinct entries, as (k, r, r)."""
    down, across = np.tril_indices(r)
    units, entries = np.zeros((len(down), r, r)), np.arange(len(down))
    units[entries, down, across] = units[entries, across, down] = 1
    return units
