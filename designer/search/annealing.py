"""Starts for a whole design whose factors all have levels, by annealing a stand-in for its information.

Exchanges alone stall far below a balanced design: that takes swaps between blocks, and steps downhill. The
stand-in makes millions of those affordable. It is the information of a linear mixed model, with a weight for
each run, fitted to the method's Q for blocks of one repeated run. That is exact without block effects, where
all runs have one η, and for MQL. Designs are always judged by the method itself.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from designer.criteria.inverse import invert
from designer.objective.samples import representatives
from designer.search.annealing_kernel import BEST_VALUE, TEMPERATURE, VALUE, Candidates, Chain, try_moves
from designer.search.lbfgs import Indices
from designer.search.problem import Problem
from designer.search.weighted import Optimum
from designer.study.layout import BlockLayout
from designer.study.layout.listing import every_block
from designer.study.layout.moves import variations
from designer.study.region import Region
from surrogates.compiled.lanes import aligned_zeros, padded
from surrogates.protocol import Array

_MOST_LISTED = 512  # runs; every pair is compared, to find neighbours
_NEIGHBOURS = 12  # about as many as differ from a run by one step in one factor
_CHOSEN, _CHOSEN_PER_TERM = 100, 12  # of too many runs to list, those with most leverage; more only dilute
_MOST_DRAWS = 32  # each costs as much as the first
_LONGEST_FIT = 0.5  # nominal seconds, of Q for the candidates
_NEGLIGIBLE = 1e-12  # of Q's diagonal; a smaller entry beside it is rounding
_SWAPPING = 0.6  # the share of moves that are swaps, where blocks have an effect
_RIDGE = 1e-7  # of the candidates' mean information, so that a singular start has an inverse
_STAGES = 16  # of cooling; M⁻¹ is computed afresh for each
# The shares of losing moves that are accepted, at first and at last. Swaps lose little, and need fewer.
_ACCEPTING, _ACCEPTING_WITH_SWAPS = (0.03, 0.003), (0.003, 0.0004)
_EXACT = 1e-5  # the relative error in M of a stand-in that errs only as quadrature does
_FIRST_TEMPERATURE = 0.02  # of log det M; it soon steers itself
_MOVES_PER_PAIR = 20  # of a run of the design and another, or a candidate
_LONGEST_SECONDS, _LEAST_MOVES_PER_RUN = 0.25, 400  # nominal, of a chain; unless it would never settle
_SECONDS_PER_MOVE, _SECONDS_PER_ENTRY = 6e-8, 1.5e-10  # nominal, at one draw; the second is of M⁻¹
_MOVES_AT_ONCE = 1 << 15  # their random numbers stay in cache


@dataclass(frozen=True)
class Annealing:
    """Designs of so many `blocks`, among the candidate `runs`, (runs, factors)."""

    problem: Problem
    runs: Array
    candidates: Candidates
    fixed: Array  # (draws, p, p) the information that no move changes
    blocks: int
    is_faithful: bool  # whether the stand-in is exact, and has every allowed run and every draw

    @classmethod
    def of(cls, problem: Problem, blocks: int, optimum: Optimum | None = None) -> Self | None:
        """None for a problem that the stand-in does not describe, or whose Q is too dear to fit it.

        Where there are too many runs to list, it takes the weighted `optimum` to choose some.
        """
        region, draws = problem.layout.region, problem.information.draws
        if (
            not (problem.criterion.is_log_determinant and problem.information.model.effects.is_lone_intercept)
            or (region.is_continuous | ~region.is_per_run).any()
            or problem.layout.is_ordered
        ):
            return None
        few = problem
        if len(draws) > _MOST_DRAWS:
            few = problem.on_draws(
                *representatives(draws, draws.weight, _MOST_DRAWS, np.random.default_rng(0))
            )
        listed = every_block(BlockLayout(region, 1), _MOST_LISTED)
        if listed is not None:
            runs = listed[:, 0]
        elif optimum is not None:
            runs = _runs_near(optimum, region)
        else:
            return None
        if len(runs) * few.seconds_per_block > _LONGEST_FIT:
            return None
        terms, weights, variance = _stand_in(few, runs, few.share / blocks)
        prior_weight, p = few.information.draws.weight, terms.shape[1]
        if listed is None and optimum is not None:
            inverse = invert(few.total(optimum.design.x[None], optimum.design.weights[None])[0]).inverse
            leverage = prior_weight @ (weights * np.vecdot(terms @ inverse, terms))
            kept = np.sort(np.argsort(-leverage, kind="stable")[: _CHOSEN + _CHOSEN_PER_TERM * p])
            runs, terms, weights = runs[kept], terms[kept], weights.take(kept, 1)
        ridge = _RIDGE * blocks / len(runs) * (terms.T * weights[:, None]) @ terms
        wide = aligned_zeros(len(runs), padded(p))
        wide[:, :p] = terms
        may_repeat = bool(problem.layout.allows(runs[:, None].repeat(problem.layout.size, 1)).any())
        candidates = Candidates(wide, weights, variance, prior_weight, _neighbours(terms), may_repeat)
        trial = np.random.default_rng(0).integers(len(runs), size=(blocks, problem.layout.size))
        truth = few.total(runs[trial][None], np.full((1, blocks), 1 / blocks))[0] - few.fixed
        error = np.abs(_information(candidates, trial)[0][:, :p, :p] - truth).max()
        is_faithful = listed is not None and few is problem and bool(error < _EXACT * truth.max())
        return cls(problem, runs, candidates, few.fixed + ridge, blocks, is_faithful)

    @property
    def has_every_draw(self) -> bool:
        return len(self.problem.information.draws) <= _MOST_DRAWS

    @property
    def moves(self) -> int:
        """Of one chain."""
        size = self.blocks * self.problem.layout.size
        affordable = max(_LONGEST_SECONDS / self._seconds_per_move, _LEAST_MOVES_PER_RUN * size)
        return int(min(_MOVES_PER_PAIR * size * (size + len(self.runs)), affordable))

    @property
    def seconds(self) -> float:
        """Nominal, of one chain."""
        return self.moves * self._seconds_per_move

    def annealed(self, rng: np.random.Generator, enough: float) -> Array | None:
        """The best allowed blocks, if any, that a chain meets from a random start, or until Φ is `enough`."""
        problem, m, (draws, p, _) = self.problem, self.problem.layout.size, self.fixed.shape
        runs, width = np.resize(rng.permutation(len(self.runs)), (self.blocks, m)), padded(p)
        chain = Chain(
            runs,
            runs.copy(),
            np.array([_FIRST_TEMPERATURE, 0.0, 0.0]),
            aligned_zeros(draws, p, width),
            aligned_zeros(draws, self.blocks, width),
            np.empty((draws, self.blocks)),
            aligned_zeros(draws, 6, width),
            np.empty((draws, 4, 3, 3)),
        )
        has_swaps, stages = self.candidates.variance.any(), max(_STAGES, self.moves // _MOVES_AT_ONCE)
        best, value, weights = runs.copy(), -np.inf, np.full((1, self.blocks), 1 / self.blocks)
        for accepting in (*np.geomspace(*(_ACCEPTING_WITH_SWAPS if has_swaps else _ACCEPTING), stages), 0.0):
            problem.runtime.tick()
            if accepting == 0:  # at last, only uphill from the best
                runs[:], chain.numbers[TEMPERATURE] = best, 0.0
            self._refresh(chain)
            chances = rng.random((1 + self.moves // stages, 4))
            try_moves(self.candidates, chain, chances, _SWAPPING * float(has_swaps), float(accepting))
            x = self.runs[chain.best_runs]
            if problem.layout.allows(x).all() and (own := float(problem.value(x[None], weights)[0])) > value:
                best, value = chain.best_runs.copy(), own
            if value > enough:
                break
        return self.runs[best] if value > -np.inf else None

    @property
    def _seconds_per_move(self) -> float:
        return len(self.fixed) * _SECONDS_PER_MOVE + self.fixed.size * _SECONDS_PER_ENTRY

    def _refresh(self, chain: Chain) -> None:
        """Compute from its runs what a chain updates, and count its best design from here."""
        total, chain.sums[:], chain.totals[:] = _information(self.candidates, chain.runs)
        p = self.fixed.shape[1]
        chain.inverse[..., :p] = invert(self.fixed + total[:, :p, :p]).inverse
        chain.best_runs[:], chain.numbers[[VALUE, BEST_VALUE]] = chain.runs, 0.0


def _information(c: Candidates, runs: Indices) -> tuple[Array, Array, Array]:
    """By the stand-in, for blocks of candidates: their M, padded; and each one's s and Σ w."""
    terms, weights = c.terms[runs], c.weights[:, runs]
    weighted = weights[..., None] * terms
    sums, totals = weighted.sum(axis=2), weights.sum(axis=2)
    shrinkage = c.variance[:, None] / (1 + c.variance[:, None] * totals)
    within = weighted.reshape(len(weights), -1, terms.shape[2]).mT @ terms.reshape(-1, terms.shape[2])
    return within - (shrinkage[..., None] * sums).mT @ sums, sums, totals


def _runs_near(optimum: Optimum, region: Region) -> Array:
    """The runs of the optimum and of its peaks, and those that differ in one setting from the optimum's."""
    own, peaks = (np.unique(np.concatenate(x), axis=0)[:, None] for x in (optimum.design.x, optimum.peaks.x))
    changed = variations(BlockLayout(region, 1), np.random.default_rng(0), own, 0, own)
    runs = np.unique(np.concatenate([own, peaks, *changed])[:, 0], axis=0)
    return runs[region.allows(runs)]


def _stand_in(problem: Problem, runs: Array, share: float) -> tuple[Array, Array, Array]:
    """The terms (runs, p), w (draws, runs) and v (draws), for blocks that each have the weight `share`.

    For m copies of a run, Q = w I − b 11ᵀ with b = v w² / (1 + m v w).
    """
    information, m = problem.information, problem.layout.size
    q = information.q(runs[None, :, None].repeat(m, 2), problem.runtime).reshape(len(runs), -1, m, m)
    diagonal, row = np.einsum("rdii->dr", q) / m, np.einsum("rdij->dr", q) / m
    b = np.maximum(diagonal - row, 0) / max(m - 1, 1)
    b *= b > _NEGLIGIBLE * diagonal
    w = np.maximum(diagonal + b, 0)
    variance = b.sum(axis=1) / np.maximum(np.vecdot(w, row), 1e-300)
    return information.model.matrix(runs) @ information.basis, share * w, variance / share


def _neighbours(terms: Array) -> Indices:
    """For each run, those whose terms are nearest; with ties, as among treatments, broken at random."""
    products = terms @ terms.T
    distances = products.diagonal() - 2 * products
    distances += 1e-9 * products.diagonal().mean() * np.random.default_rng(0).random(distances.shape)
    return np.ascontiguousarray(np.argsort(distances, axis=1)[:, len(terms) > 1 : 1 + _NEIGHBOURS])
