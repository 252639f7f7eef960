"""What each of a design's blocks tells of the coefficients and the variances, and what any copies tell."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from designer.assess.power.hypotheses import Hypothesis, hypotheses_of
from designer.assess.power.nuisance import SIGMA2, beyond_reach, run_variance_of, treated_runs
from designer.assess.power.satterthwaite import (
    MOST_DEGREES,
    Restricted,
    RunLevel,
    between_limits,
    per_block_columns,
)
from designer.criteria.inverse import invert
from designer.objective.definition import Objective
from designer.objective.pooling import pooled_block
from designer.study import Draws, Study
from designer.study.design import Design
from surrogates.joint import affordable_samples, joint_information
from surrogates.loadings import square_root
from surrogates.parameters import NATURAL_RESPONSE
from surrogates.protocol import Array
from surrogates.runtime import Runtime

_LEAST_SHARE = 1e-5  # of information; less may be the error of its integrals
_LEAST_CHANCE = 1e-12  # controls would fix a natural response of 0 exactly


class Errors(NamedTuple):
    """The large-sample errors of a stack of designs, and the degrees of freedom of their tests."""

    covariance: Array  # (..., p, p), in the study's own terms
    degrees: Array  # (..., hypotheses)
    is_estimable: NDArray[np.bool_]  # if not, the rest means nothing


@dataclass(frozen=True)
class DesignInformation:
    """A row for each distinct block, at one draw. X is on the objective's basis, and Q is exact."""

    objective: Objective
    joint: Array  # (b, n, n) on the coefficients, the distinct entries of G, and the response's parameters
    cross: Array  # (b, r, p) Zᵀ Q X
    random: Array  # (b, r, r) Zᵀ Q Z
    runs: RunLevel  # not yet summed
    is_per_block: NDArray[np.bool_]  # (b, p)
    is_treated: NDArray[np.bool_]  # (b,) whether it has more than controls
    known: frozenset[str]  # what the errors do not allow for estimating

    @classmethod
    def at(cls, draw: Draws, objective: Objective, design: Design, runtime: Runtime) -> "DesignInformation":
        """The fewest parameters count as known that let the design tell the rest from the coefficients."""
        study, model = objective.study, objective.study.model
        # In natural units the entries of G could be all but collinear, so Z gets orthonormal columns.
        runs = model.effects.matrix(model.matrix(np.concatenate(design.blocks)))
        triangle = np.linalg.qr(runs / math.sqrt(len(runs)), "r")
        root = triangle @ square_root(draw.covariance[0], len(triangle))
        to_effects, covariance = np.linalg.inv(triangle), root @ root.T
        nuisance = model.effects.variances + len(study.response.parameters)
        samples = affordable_samples(study.response, len(runs), len(triangle))
        computed: dict[object, Array] = {}  # blocks of equally good treatments share theirs

        def of_block(number: int) -> tuple[Array, ...]:
            treated = treated_runs(model, design.blocks[number])
            response = study.response_in(treated, draw) if len(treated) else study.response
            response, treated, shift = pooled_block(response, treated)
            terms = model.matrix(treated)
            x, z, (m, p) = terms @ objective.basis, model.effects.matrix(terms) @ to_effects, terms.shape
            joint, chain = np.zeros(2 * (m + nuisance,)), np.zeros((m + nuisance, p + nuisance))
            if m:
                # With a seed for each block, the errors of few samples cancel.
                seed = number if study.response.parameters else 0
                eta = model.predictors(treated, draw.beta[0]) + shift
                if (key := (response, seed, eta.tobytes(), z.tobytes())) not in computed:
                    computed[key] = joint_information(response, eta, z, covariance, seed, samples).matrix
                joint = computed[key]
            chain[:m, :p], chain[m:, p:], q = x, np.eye(nuisance), joint[:m, :m]
            whole, qx, qz = chain.T @ joint @ chain, q @ x, q @ z
            _add_controls(whole, study, design.blocks[number], draw)
            return whole, z.T @ qx, z.T @ qz, qz.T @ qx, qz.T @ qz, qx.T @ qx, qx.T @ q @ qx, (q * q).sum()

        parts = []
        for part in runtime.split(of_block, range(len(design.blocks))):
            parts.append(part)
            runtime.progress("Standard errors, blocks", len(parts), len(design.blocks))
        joint, cross, random, *rest = map(np.array, zip(*parts, strict=True))
        is_per_block = per_block_columns(model, design.blocks)
        is_treated = np.array([not model.is_control(block).all() for block in design.blocks])
        known = beyond_reach(study, design)
        information = cls(objective, joint, cross, random, RunLevel(*rest), is_per_block, is_treated, known)
        return information._with_fewest_known(np.tensordot(design.weights, joint, 1))

    @cached_property
    def hypotheses(self) -> list[Hypothesis]:
        return hypotheses_of(self.objective.study.model)

    @property
    def estimated(self) -> list[str]:
        return [
            name for name in (SIGMA2, *self.objective.study.response.parameters) if name not in self.known
        ]

    def errors(self, copies: Array) -> Errors:
        """When each block is run `copies` (..., b) times."""
        total, basis = np.tensordot(copies, self.joint, 1), self.objective.basis
        information, is_enough = self._left_for_coefficients(total)
        inverted = invert(information)
        return Errors(
            basis @ inverted.inverse @ basis.T,
            self._degrees(total, copies),
            is_enough & np.logical_not(inverted.is_singular),
        )

    def can_estimate(self, copies: Array) -> bool:
        """Whether each of these designs has information on every coefficient, with the variances known."""
        p = self.cross.shape[-1]
        total = np.tensordot(copies, self.joint[:, :p, :p], 1)
        return not invert(total, determinant_only=True).is_singular.any()

    def degrees_of(self, contrasts: Array, copies: Array) -> Array:
        """Of the t tests of combinations (k, p) of the coefficients, for one design."""
        if (restricted := self._restricted(np.tensordot(copies, self.joint, 1), copies)) is None:
            return np.full(len(contrasts), MOST_DEGREES)
        columns = [Hypothesis("", [j]) for j in range(contrasts.shape[1])]
        limits = between_limits(columns, self.is_per_block, copies * self.is_treated)
        return restricted.degrees_of_contrasts(contrasts, np.where(contrasts != 0, limits, 0).max(axis=1))

    def _restricted(self, total: Array, copies: Array) -> Restricted | None:
        """None if no variance is estimated."""
        p, runs, is_g_known = self.cross.shape[-1], None, SIGMA2 in self.known
        if run_variance_of(self.objective.study.response) in self.estimated:
            runs = RunLevel(self.runs.cross, *(np.tensordot(copies, part, 1) for part in self.runs[1:]))
        elif is_g_known:
            return None
        basis = self.objective.basis
        return Restricted.of(
            total[..., :p, :p], self.cross, self.random, copies, basis, runs, is_g_known=is_g_known
        )

    def _degrees(self, total: Array, copies: Array) -> Array:
        if (restricted := self._restricted(total, copies)) is None:
            return np.full((*copies.shape[:-1], len(self.hypotheses)), MOST_DEGREES)
        limits = between_limits(self.hypotheses, self.is_per_block, copies * self.is_treated)
        return restricted.degrees_of_freedom(self.hypotheses, limits)

    def _with_fewest_known(self, total: Array) -> "DesignInformation":
        """The block variance is the last to be given up."""
        names = sorted(self.estimated, key=lambda name: name == SIGMA2)
        choices = (
            replace(self, known=self.known.union(more))
            for count in range(len(names) + 1)
            for more in combinations(names, count)
        )
        return next(choice for choice in choices if choice._left_for_coefficients(total)[1])

    def _left_for_coefficients(self, information: Array) -> tuple[Array, NDArray[np.bool_]]:
        """The information on them when the rest is estimated too, and whether each then has some.

        Part of G may be beyond reach at no cost to them, as with the slope of a two-level, per-block factor.
        """
        study, p = self.objective.study, self.cross.shape[-1]
        own, cross, rest = information[..., :p, :p], information[..., :p, p:], information[..., p:, p:]
        if not self.estimated:
            return own, np.ones(information.shape[:-2], np.bool_)
        names = np.array(study.model.effects.variances * [SIGMA2] + list(study.response.parameters))
        # Each has units of its own, which the entries of G share.
        sizes = np.abs(np.diagonal(rest, axis1=-2, axis2=-1)) @ (names == names[:, None])
        scales = np.isin(names, self.estimated) / np.sqrt(sizes + np.finfo(float).tiny ** 0.5)
        cross, rest = cross * scales[..., None, :], scales[..., None] * rest * scales[..., None, :]
        solved = np.linalg.pinv(rest, rtol=1e-10, hermitian=True) @ cross.mT
        shares_lost = np.linalg.eigvals(solved @ invert(own).inverse @ cross).real
        return own - cross @ solved, shares_lost.max(-1) < 1 - _LEAST_SHARE


def _add_controls(joint: Array, study: Study, block: Array, draw: Draws) -> None:
    """They are binomial with the natural response as their chance, whatever the block."""
    if len(controls := block[study.model.is_control(block)]):
        response = study.response_in(controls, draw)
        names, chance = (
            list(response.parameters),
            max(response.parameters[NATURAL_RESPONSE.name], _LEAST_CHANCE),
        )
        k = names.index(NATURAL_RESPONSE.name) - len(names)
        joint[k, k] += sum(response.trials_in(len(controls))) / (chance * (1 - chance))
