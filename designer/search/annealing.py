"""Starts for a whole design whose factors all have levels, by annealing the stand-in for its information.

Exchanges alone stall far below a balanced design: that takes swaps between blocks, and steps downhill. The
stand-in makes millions of those affordable.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from designer.criteria.inverse import invert
from designer.search.annealing_kernel import BEST_VALUE, TEMPERATURE, VALUE, Candidates, Chain, try_moves
from designer.search.lbfgs import Indices
from designer.search.problem import Problem
from designer.search.stand_in import StandIn
from surrogates.compiled.lanes import aligned_zeros, padded
from surrogates.protocol import Array

_NEIGHBOURS = 12  # about as many as differ from a run by one step in one factor
_SWAPPING = 0.6  # the share of moves that are swaps, where blocks have an effect
_RIDGE = 1e-7  # of the candidates' mean information, so that a singular start has an inverse
_STAGES = 16  # of cooling; M⁻¹ is computed afresh for each
# The shares of losing moves that are accepted, at first and at last. Swaps lose little, and need fewer.
_ACCEPTING, _ACCEPTING_WITH_SWAPS = (0.03, 0.003), (0.003, 0.0004)
_FIRST_TEMPERATURE = 0.02  # of log det M; it soon steers itself
_MOVES_PER_PAIR = 20  # of a run of the design and another, or a candidate
_LONGEST_SECONDS, _LEAST_MOVES_PER_RUN = 0.07, 400  # nominal, of a chain; unless it would never settle
_SECONDS_PER_MOVE, _SECONDS_PER_ENTRY = 6e-8, 1.5e-10  # nominal, at one draw; the second is of M⁻¹
_MOVES_AT_ONCE = 1 << 15  # their random numbers stay in cache


@dataclass(frozen=True)
class Annealing:
    """Designs of so many `blocks`."""

    problem: Problem
    stand_in: StandIn
    candidates: Candidates  # their weights allow for the share of the experiment that a block has
    fixed: Array  # (draws, p, p) the information that no move changes
    blocks: int

    @classmethod
    def of(cls, problem: Problem, stand_in: StandIn | None, blocks: int) -> Self | None:
        """None without a stand-in, or for a criterion other than D."""
        if stand_in is None or not problem.criterion.is_log_determinant:
            return None
        few, terms, share = stand_in.problem, stand_in.terms, problem.share / blocks
        weights, variance = share * stand_in.weights, stand_in.variance / share
        ridge = _RIDGE * blocks / len(terms) * (terms.T * weights[:, None]) @ terms
        wide = aligned_zeros(len(terms), padded(terms.shape[1]))
        wide[:, : terms.shape[1]] = terms
        prior_weight = few.information.draws.weight
        candidates = Candidates(
            wide, weights, variance, prior_weight, _neighbours(terms), stand_in.may_repeat
        )
        return cls(problem, stand_in, candidates, few.fixed + ridge, blocks)

    @property
    def runs(self) -> Array:
        return self.stand_in.runs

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
        p, share = self.fixed.shape[1], self.problem.share / self.blocks
        total, chain.sums[..., :p], chain.totals[:] = (
            share * part for part in self.stand_in.information(chain.runs)
        )
        chain.inverse[..., :p] = invert(self.fixed + total).inverse
        chain.best_runs[:], chain.numbers[[VALUE, BEST_VALUE]] = chain.runs, 0.0


def _neighbours(terms: Array) -> Indices:
    """For each run, those whose terms are nearest; with ties, as among treatments, broken at random."""
    products = terms @ terms.T
    distances = products.diagonal() - 2 * products
    distances += 1e-9 * products.diagonal().mean() * np.random.default_rng(0).random(distances.shape)
    return np.ascontiguousarray(np.argsort(distances, axis=1)[:, len(terms) > 1 : 1 + _NEIGHBOURS])
