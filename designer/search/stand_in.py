"""A stand-in for the information of blocks whose factors all have levels, on which a move costs nanoseconds.

It is that of a linear mixed model. A block's runs, with terms f and weights w, are taken to carry

    Σ w f fᵀ − κ s sᵀ,    s = Σ w f,    κ = v / (1 + v Σ w).

Each run's w, and v, are fitted to the method's Q for blocks of one repeated run. That is exact without block
effects, where all runs have one η, and for MQL. Designs and peaks are always scored by the method itself.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from designer.criteria.inverse import invert
from designer.objective.samples import representatives
from designer.search.lbfgs import Indices
from designer.search.problem import Problem
from designer.study.design import Support
from designer.study.layout import BlockLayout
from designer.study.layout.listing import every_block
from designer.study.layout.moves import variations
from designer.study.region import Region
from surrogates.protocol import Array

_MOST_LISTED = 512  # runs; every pair is compared
_CHOSEN, _CHOSEN_PER_TERM = 100, 12  # of too many runs to list, those with most leverage; more only dilute
_MOST_DRAWS = 32  # each costs as much as the first
_LONGEST_FIT = 0.5  # nominal seconds, of Q for the runs
_NEGLIGIBLE = 1e-12  # of Q's diagonal; a smaller entry beside it is rounding
_EXACT = 1e-5  # the relative error in M of a stand-in that errs only as quadrature does
_TRIAL_BLOCKS = 16


@dataclass(frozen=True)
class StandIn:
    """For blocks of the `runs`, (runs, factors), on the draws of `problem`."""

    problem: Problem
    runs: Array
    terms: Array  # (runs, p)
    weights: Array  # (draws, runs) w
    variance: Array  # (draws) v
    has_every_draw: bool
    has_every_run: bool

    @classmethod
    def of(cls, problem: Problem, optimum: Support | None = None, peaks: Array | None = None) -> Self | None:
        """None for a problem that it does not describe, or whose Q is too dear to fit it.

        Where there are too many runs to list, it takes the weighted `optimum` and its `peaks` to choose some.
        """
        region, information, draws = problem.layout.region, problem.information, problem.information.draws
        if (
            not information.model.effects.is_lone_intercept
            or information.variances
            or information.is_pooled
            or (region.is_continuous | ~region.is_per_run).any()
            or problem.layout.is_ordered
        ):
            return None
        few = problem
        if len(draws) > _MOST_DRAWS:
            few = problem.on_draws(
                *representatives(draws, draws.weight, _MOST_DRAWS, np.random.default_rng(0))
            )
        if (listed := every_block(BlockLayout(region, 1), _MOST_LISTED)) is not None:
            runs = listed[:, 0]
        elif optimum is not None and peaks is not None:
            runs = _runs_near(optimum.x, peaks, region)
        else:
            return None
        if len(runs) * few.seconds_per_block > _LONGEST_FIT:
            return None
        terms, (weights, variance) = information.model.matrix(runs) @ information.basis, _fitted(few, runs)
        if listed is None and optimum is not None:
            inverse = invert(few.total(optimum.x[None], optimum.weights[None])[0]).inverse
            leverage = few.information.draws.weight @ (weights * np.vecdot(terms @ inverse, terms))
            kept = np.sort(
                np.argsort(-leverage, kind="stable")[: _CHOSEN + _CHOSEN_PER_TERM * terms.shape[1]]
            )
            runs, terms, weights = runs[kept], terms[kept], weights.take(kept, 1)
        return cls(few, runs, terms, weights, variance, few is problem, listed is not None)

    @cached_property
    def is_faithful(self) -> bool:
        """Whether it is exact, and has every allowed run and every draw."""
        if not (self.has_every_draw and self.has_every_run):
            return False
        trial = np.random.default_rng(0).integers(
            len(self.runs), size=(_TRIAL_BLOCKS, self.problem.layout.size)
        )
        truth = self.problem.information.total(
            self.runs[trial][None], np.ones((1, len(trial))), self.problem.runtime
        )
        return bool(np.abs(self.information(trial)[0] - truth).max() < _EXACT * truth.max())

    @cached_property
    def may_repeat(self) -> bool:
        """Whether a run may stand twice in a block."""
        layout = self.problem.layout
        return bool(layout.allows(self.runs[:, None].repeat(layout.size, 1)).any())

    def information(self, blocks: Indices) -> tuple[Array, Array, Array]:
        """For blocks of the numbers of its runs: the sum of their information; and each one's s and Σ w."""
        terms, weights, p = self.terms[blocks], self.weights[:, blocks], self.terms.shape[1]
        weighted = weights[..., None] * terms
        sums, totals = weighted.sum(axis=2), weights.sum(axis=2)
        shrinkage = self.variance[:, None] / (1 + self.variance[:, None] * totals)
        within = weighted.reshape(len(weights), -1, p).mT @ terms.reshape(-1, p)
        return within - (shrinkage[..., None] * sums).mT @ sums, sums, totals


def _runs_near(support: Array, peaks: Array, region: Region) -> Array:
    """The runs of both sets of blocks, and those that differ in one setting from a run of `support`."""
    own, others = (np.unique(np.concatenate(x), axis=0)[:, None] for x in (support, peaks))
    changed = variations(BlockLayout(region, 1), np.random.default_rng(0), own, 0, own)
    runs = np.unique(np.concatenate([own, others, *changed])[:, 0], axis=0)
    return runs[region.allows(runs)]


def _fitted(problem: Problem, runs: Array) -> tuple[Array, Array]:
    """w and v. For m copies of a run, Q = w I − b 11ᵀ with b = v w² / (1 + m v w)."""
    m = problem.layout.size
    q = problem.information.q(runs[None, :, None].repeat(m, 2), problem.runtime).reshape(len(runs), -1, m, m)
    diagonal, row = np.einsum("rdii->dr", q) / m, np.einsum("rdij->dr", q) / m
    b = np.maximum(diagonal - row, 0) / max(m - 1, 1)
    b *= b > _NEGLIGIBLE * diagonal
    w = np.ascontiguousarray(np.maximum(diagonal + b, 0))
    return w, b.sum(axis=1) / np.maximum(np.vecdot(w, row), 1e-300)
