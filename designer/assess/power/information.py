"""What each of a design's blocks tells of the coefficients and the variances, and what any copies tell."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from designer.assess.power.hypotheses import Hypothesis, hypotheses_of
from designer.assess.power.satterthwaite import MOST_DEGREES, Restricted, between_limits, per_block_columns
from designer.criteria.inverse import invert
from designer.objective.definition import Objective
from designer.study import Draws
from designer.study.design import Design
from surrogates.joint import joint_information
from surrogates.loadings import square_root
from surrogates.protocol import Array
from surrogates.response import Response
from surrogates.runtime import Runtime

_LEAST_SHARE = 1e-5  # of information; less may be the error of its integrals


class Errors(NamedTuple):
    """The large-sample errors of a stack of designs, and the degrees of freedom of their tests."""

    covariance: Array  # (..., p, p), in the study's own terms
    degrees: Array  # (..., hypotheses)
    is_estimable: NDArray[np.bool_]  # if not, the rest means nothing


@dataclass(frozen=True)
class DesignInformation:
    """A row for each distinct block, at one draw. X is on the objective's basis, and Q is exact."""

    objective: Objective
    joint: Array  # (b, p + k, p + k) on the coefficients, and then the k distinct entries of G
    cross: Array  # (b, r, p) Zᵀ Q X
    random: Array  # (b, r, r) Zᵀ Q Z
    is_per_block: NDArray[np.bool_]  # (b, p)
    is_variance_estimated: bool

    @classmethod
    def at(cls, draw: Draws, objective: Objective, design: Design, runtime: Runtime) -> "DesignInformation":
        """The variances count as known if the design cannot tell them from the coefficients."""
        study, effects = objective.study, objective.study.model.effects
        # In natural units the entries of G could be all but collinear, so Z gets orthonormal columns.
        runs = effects.matrix(study.model.matrix(np.concatenate(design.blocks)))
        triangle = np.linalg.qr(runs / math.sqrt(len(runs)), "r")
        root = triangle @ square_root(draw.covariance[0], len(triangle))
        to_effects, covariance = np.linalg.inv(triangle), root @ root.T

        def of_block(block: Array) -> tuple[Array, Array, Array]:
            terms = study.model.matrix(block)
            x, z = terms @ objective.basis, effects.matrix(terms) @ to_effects
            joint = joint_information(study.response, terms @ draw.beta[0], z, covariance).matrix
            (m, p), variances = terms.shape, len(joint) - len(block)
            chain = np.zeros((m + variances, p + variances))
            chain[:m, :p], chain[m:, p:] = x, np.eye(variances)
            return chain.T @ joint @ chain, z.T @ joint[:m, :m] @ x, z.T @ joint[:m, :m] @ z

        parts = []
        for part in runtime.split(of_block, design.blocks):
            parts.append(part)
            runtime.progress("Standard errors, blocks", len(parts), len(design.blocks))
        joint, cross, random = map(np.array, zip(*parts, strict=True))
        is_per_block = per_block_columns(study.model, design.blocks)
        known = cls(objective, joint, cross, random, is_per_block, is_variance_estimated=False)
        if has_lone_trials(study.response, design):
            return known
        _, is_enough = _left_after_variances(np.tensordot(design.weights, joint, 1), cross.shape[-1])
        return replace(known, is_variance_estimated=bool(is_enough))

    @cached_property
    def hypotheses(self) -> list[Hypothesis]:
        return hypotheses_of(self.objective.study.model)

    def errors(self, copies: Array) -> Errors:
        """When each block is run `copies` (..., b) times."""
        basis, p = self.objective.basis, self.cross.shape[-1]
        total = np.tensordot(copies, self.joint, 1)
        if self.is_variance_estimated:
            information, is_enough = _left_after_variances(total, p)
            restricted = Restricted.of(total[..., :p, :p], self.cross, self.random, copies, basis)
            limits = between_limits(self.hypotheses, self.is_per_block, copies)
            degrees = restricted.degrees_of_freedom(self.hypotheses, limits)
        else:
            information, is_enough = total[..., :p, :p], np.ones(copies.shape[:-1], np.bool_)
            degrees = np.full((*copies.shape[:-1], len(self.hypotheses)), MOST_DEGREES)
        inverted = invert(information)
        return Errors(
            basis @ inverted.inverse @ basis.T, degrees, is_enough & np.logical_not(inverted.is_singular)
        )

    def can_estimate(self, copies: Array) -> bool:
        """Whether each of these designs has information on every coefficient, with the variances known."""
        p = self.cross.shape[-1]
        total = np.tensordot(copies, self.joint[:, :p, :p], 1)
        return not invert(total, determinant_only=True).is_singular.any()


def has_lone_trials(response: Response, design: Design) -> bool:
    """One yes or no to a block says nothing of the block effect but through the link's shape."""
    return response.outcome_count(max(map(len, design.blocks))) == 2


def _left_after_variances(information: Array, p: int) -> tuple[Array, NDArray[np.bool_]]:
    """The information on the p coefficients when G is estimated too, and whether each then has some.

    Part of G may be beyond reach at no cost to them, as with the slope of a two-level, per-block factor.
    """
    known, cross = information[..., :p, :p], information[..., :p, p:]
    solved = np.linalg.pinv(information[..., p:, p:], rtol=1e-10, hermitian=True) @ cross.mT
    shares_lost = np.linalg.eigvals(solved @ invert(known).inverse @ cross).real
    return known - cross @ solved, shares_lost.max(-1) < 1 - _LEAST_SHARE
