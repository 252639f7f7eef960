"""A design's Φ in its weights alone, with its blocks as they are. Each block's Q is computed once."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from designer.search.lbfgs import Indices
from designer.search.problem import Problem
from designer.study.layout.blocks import distinct_rows
from surrogates.protocol import Array

_MOST_NUMBERS = 1 << 22  # that are kept; 32 MB
# The cost of an entry of Q that is scattered, and of a multiplication by BLAS, beside reading one number.
_SCATTERED, _MULTIPLIED = 8.0, 0.15


@dataclass(frozen=True)
class Weighing(ABC):
    problem: Problem

    def value_and_gradient(self, weights: Array) -> tuple[float, Array]:
        problem = self.problem
        value, derivative = problem.criterion.value_and_derivative(
            problem.fixed + self._total(weights), problem.information.draws.weight
        )
        return float(value), self._traces(derivative)

    @abstractmethod
    def _total(self, weights: Array) -> Array:
        """What the blocks add to the information, as (draws, p, p)."""

    @abstractmethod
    def _traces(self, derivative: Array) -> Array:
        """For each block, the sum over draws of tr(derivative × what it adds at a weight of 1)."""


@dataclass(frozen=True)
class ByBlocks(Weighing):
    """Keeps the information of each block."""

    each: Array  # (blocks, draws, p, p)

    @classmethod
    def of(cls, problem: Problem, x: Array) -> "ByBlocks":
        return cls(problem, problem.contributions(x, np.ones(len(x))))

    def _total(self, weights: Array) -> Array:
        return (weights @ self.each.reshape(len(weights), -1)).reshape(self.each.shape[1:])

    def _traces(self, derivative: Array) -> Array:
        return self.each.reshape(len(self.each), -1) @ derivative.ravel()


@dataclass(frozen=True)
class ByRuns(Weighing):
    """For many blocks of a few distinct runs. With their terms F, the information is Fᵀ C F."""

    terms: Array  # (runs, p)
    q: Array  # (blocks, draws × m × m)
    cells: Indices  # of C, (draws, runs, runs), to which each of those adds

    def _total(self, weights: Array) -> Array:
        runs, draws = len(self.terms), len(self.problem.information.draws)
        c = np.bincount(self.cells.ravel(), (weights[:, None] * self.q).ravel(), draws * runs**2)
        return self.terms.T @ c.reshape(draws, runs, runs) @ self.terms

    def _traces(self, derivative: Array) -> Array:
        return np.vecdot((self.terms @ derivative @ self.terms.T).take(self.cells), self.q)


def weighing_of(problem: Problem, x: Array) -> Weighing | None:
    """The quicker of the two; None if that would take too much memory."""
    information, (blocks, m, factors) = problem.information, x.shape
    draws, p = len(information.draws), len(information.basis)
    flat = x.reshape(-1, factors)
    firsts, numbers = distinct_rows(flat)
    runs, numbers = len(firsts), numbers.reshape(blocks, m)
    by_runs = _SCATTERED * blocks * m**2 + runs**2 + _MULTIPLIED * runs * p * (runs + p)
    if information.variances or information.is_pooled or blocks * p**2 < by_runs:
        return ByBlocks.of(problem, x) if draws * blocks * p**2 <= _MOST_NUMBERS else None
    if draws * (2 * blocks * m**2 + runs**2) > _MOST_NUMBERS:
        return None
    cells = (np.arange(draws)[:, None, None] * runs + numbers[:, None, :, None]) * runs + numbers[
        :, None, None
    ]
    q = problem.share * information.q(x[None], problem.runtime).reshape(blocks, -1)
    return ByRuns(
        problem, information.model.matrix(flat[firsts]) @ information.basis, q, cells.reshape(q.shape)
    )
