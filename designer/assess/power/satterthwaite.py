"""Small-sample corrections to Wald tests, from a linear mixed model that stands in for the study's.

A block of that model has the covariance V = W⁻¹ + Z G Zᵀ, with W known, and the coefficients have the
covariance C = (Σ Xᵀ V⁻¹ X)⁻¹. Restricted maximum likelihood (REML) estimates G with an information I that
allows for the coefficients. A coefficient's variance v, with the gradient g in G, then has Satterthwaite's
2 v² / (gᵀ I⁻¹ g) degrees of freedom. In a balanced design, those are the analysis of variance's own.

A run variance, a residual variance or 1/θ adds a multiple of the identity to V, and is one more component.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from designer.assess.power.hypotheses import Hypothesis
from designer.criteria.inverse import invert
from designer.study import Model
from surrogates.protocol import Array
from surrogates.response import Response

MOST_DEGREES = 10_000.0  # stands for infinity; the critical value is the normal's to four figures
FEWEST_DEGREES = 0.5  # fewer count as none; unequal blocks can leave a little under 1
_RIDGE = 1e-10  # as a share of the information on a variance; what REML leaves below it is rounding


class RunLevel(NamedTuple):
    """What a variance between runs brings in, with Q = V⁻¹. All but the first are sums over the blocks."""

    cross: Array  # (..., b, r, p) Zᵀ Q² X
    random: Array  # (..., r, r) Zᵀ Q² Z
    fixed: Array  # (..., p, p) Xᵀ Q² X
    cubed: Array  # (..., p, p) Xᵀ Q³ X
    trace: Array  # (...) of Q²


@dataclass(frozen=True)
class Restricted:
    """REML for a stack of designs. Its k components are G's distinct entries, and then any run variance."""

    covariance: Array  # C (..., p, p), in the study's own terms
    slopes: Array  # of C in each component (..., k, p, p)
    uncertainty: Array  # I⁻¹ (..., k, k); 0 for a component that is known
    adjustment: Array  # (..., k) twice what REML adds to the score of maximum likelihood

    @classmethod
    def of(
        cls,
        fixed: Array,
        cross: Array,
        random: Array,
        copies: Array,
        to_terms: Array,
        runs: RunLevel | None = None,
        *,
        is_g_known: bool = False,
    ) -> "Restricted":
        """From Σ Xᵀ V⁻¹ X (..., p, p), and each block's Zᵀ V⁻¹ X (..., b, r, p) and Zᵀ V⁻¹ Z (..., b, r, r).

        A block is run `copies` (..., b) times. `to_terms` turns the coefficients of X into the study's.
        """
        units, inverse = unit_matrices(random.shape[-1]), invert(fixed).inverse
        copies, (r, p) = copies[..., None, None], cross.shape[-2:]
        weighted = copies * cross @ inverse[..., None, :, :]

        def traces(first: Array, second: Array) -> Array:
            """Σ tr(first Eₖ second Eₗ) over the blocks."""
            products = np.einsum("...bij,...bmn->...ijmn", first, second)
            return np.einsum("...ijmn,kjm,lni->...kl", products, units, units)

        flat = cross.reshape(*cross.shape[:-2], r * p)
        pairs = (copies[..., 0] * flat).mT @ flat
        falls = np.einsum("kij,...ipjq->...kpq", units, pairs.reshape(*pairs.shape[:-2], r, p, r, p))
        plain = traces(copies * random, random)
        twice = plain - 2 * traces(weighted @ cross.mT, random)
        # G and a run variance may differ greatly in size, so each has its own scale.
        sizes = np.trace(plain, axis1=-2, axis2=-1)[..., None].repeat(len(units), axis=-1)
        if runs is not None:
            edge = np.einsum("kij,...ij->...k", units, runs.random - 2 * (weighted @ runs.cross.mT).sum(-3))
            corner = (runs.trace - 2 * (inverse * runs.cubed).sum((-2, -1)))[..., None, None]
            twice = np.block([[twice, edge[..., None]], [edge[..., None, :], corner]])
            falls = np.concatenate([falls, runs.fixed[..., None, :, :]], axis=-3)
            sizes = np.concatenate([sizes, runs.trace[..., None]], axis=-1)
        shares = inverse[..., None, :, :] @ falls
        twice = twice + np.einsum("...kpq,...lqp->...kl", shares, shares)
        scales = (sizes + np.finfo(float).tiny ** 0.5) ** -0.5
        scales[..., : len(units)] *= not is_g_known
        values, axes = np.linalg.eigh(scales[..., None] * twice * scales[..., None, :])
        axes = scales[..., None] * axes
        return cls(
            to_terms @ inverse @ to_terms.T,
            to_terms @ shares @ (inverse @ to_terms.T)[..., None, :, :],
            2 * axes / np.maximum(values, _RIDGE)[..., None, :] @ axes.mT,
            np.trace(shares, axis1=-2, axis2=-1),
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

    def degrees_of_contrasts(self, contrasts: Array, limits: Array) -> Array:
        """The same for combinations (k, p) of the coefficients, and one design."""
        slopes = np.vecdot(contrasts @ self.slopes, contrasts) / np.vecdot(
            contrasts @ self.covariance, contrasts
        )
        spreads = np.vecdot(slopes.T @ self.uncertainty, slopes.T)
        degrees = np.minimum(2 / np.maximum(spreads, 2 / MOST_DEGREES), limits)
        return np.where(degrees < FEWEST_DEGREES, 0, degrees)

    def variance_ratios(self, hypotheses: list[Hypothesis], score: Array) -> Array:
        """The factor by which one step of REML's Fisher scoring changes each test's variance.

        `score` (..., k) is twice that of maximum likelihood. The step may take a variance below 0.
        """
        step = np.einsum("...kl,...l->...k", self.uncertainty, (score + self.adjustment) / 2)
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


def working_weights(response: Response, nu: Array) -> Array:
    """W, where ν holds any effect on the run itself, whose variance then adds to 1 / W."""
    weights = response.unmixed.weights(nu)[0]
    return weights / (1 + weights * run_effect_variance(response))


def run_effect_variance(response: Response) -> float:
    return 0.0 if response.unmixed is response else response.overdispersion(1).deviation ** 2


def per_block_columns(model: Model, blocks: Sequence[Array]) -> NDArray[np.bool_]:
    """For each block, the columns that it holds constant, and so confounds with its random intercept."""
    treated = (model.matrix(block[~model.is_control(block)]) for block in blocks)
    is_constant = np.array([(terms == terms[:1]).all(0) for terms in treated])
    return is_constant & ("intercept" in model.effects.names)


def between_limits(hypotheses: list[Hypothesis], is_per_block: NDArray[np.bool_], copies: Array) -> Array:
    """The between-within rule: a test of per-block columns has at most the blocks less all such columns.

    Satterthwaite's count can pass that if the blocks' weights differ, and the test then rejects too often.
    """
    is_between = np.all(is_per_block | (copies[..., None] == 0), axis=-2)
    left = copies.sum(-1) - is_between.sum(-1)
    limits = [np.where(is_between[..., each.columns].all(-1), left, MOST_DEGREES) for each in hypotheses]
    return np.stack(limits, -1)


def unit_matrices(r: int) -> Array:
    """The derivative Eₖ of G in each of its distinct entries, as (k, r, r)."""
    down, across = np.tril_indices(r)
    units, entries = np.zeros((len(down), r, r)), np.arange(len(down))
    units[entries, down, across] = units[entries, across, down] = 1
    return units
