"""Starts for a whole design, as the best combinations of blocks that nearly earn a place in the optimum.

Near the weighted optimum, Φ is all but quadratic in the weights of any blocks. Its slopes and curvatures are
computed once. An exchange of two blocks then costs a few additions, whatever the method, the criterion, the
layout and the number of draws.
"""

from typing import NamedTuple, Self

import numpy as np

from designer.objective.samples import representatives
from designer.search.problem import Problem, Sensitivity
from designer.search.weighted import Optimum
from designer.study.layout.moves import variations
from surrogates.protocol import Array

_MOST_BLOCKS = 256  # more only slow the exchanges
_MOST_DRAWS, _MOST_NUMBERS = 32, 1 << 22  # in the information behind the curvatures
_SAME_BLOCK = 0.05  # on the unit scales; a climb tells apart any that are nearer
_RUNS_VARIED, _GENERATIONS = 48, 2  # in each generation of varied blocks
_STEP = 1e-4  # of a weight, in the differences that give the curvatures
_CHAINS, _STEPS_PER_BLOCK, _MOST_STEPS = 16, 8, 160
_BARRED = (2, 8)  # the steps for which a block that has left may not return


class Combinations(NamedTuple):
    """With weights w for the blocks `x`, Φ is about a constant + w · slope − wᵀ curvature w / 2."""

    x: Array  # the optimum's own come first
    slope: Array
    curvature: Array
    weights: Array  # of the optimum

    @classmethod
    def around(cls, problem: Problem, optimum: Optimum, rng: np.random.Generator, *, varied: bool) -> Self:
        """Of the optimum's blocks and its peaks; and if `varied`, of others that differ in a run."""
        (support, weights), sensitivity = optimum.design, problem.sensitivity(optimum.design)
        size = sensitivity.derivative[0, 0].size
        most = max(min(_MOST_BLOCKS, _MOST_NUMBERS // size), len(support))
        x, log_d = _highest(sensitivity, support, optimum.peaks.x, most)
        for _ in range(_GENERATIONS * varied):
            runs = rng.permutation(problem.layout.size)[: _RUNS_VARIED // 4].tolist()
            parents = rng.permutation(x)[: _RUNS_VARIED // len(runs)]
            changed = np.concatenate(
                [np.concatenate(variations(problem.layout, rng, parents, run, x)) for run in runs]
            )
            others = np.concatenate([x[len(support) :], changed[problem.layout.allows(changed)]])
            x, log_d = _highest(sensitivity, support, others, most)

        draws, count = (
            problem.information.draws,
            int(np.clip(_MOST_NUMBERS // size // len(x), 1, _MOST_DRAWS)),
        )
        few = (
            problem.on_draws(*representatives(draws, draws.weight, count, rng))
            if count < len(draws)
            else problem
        )
        total, prior_weight = few.total(support[None], weights[None]), few.information.draws.weight
        changes = few.contributions(x, np.ones(len(x))) - (total - few.fixed)
        before, after = (
            few.criterion.value_and_derivative(each, prior_weight)[1]
            for each in (total, total + _STEP * changes)
        )
        curvature = changes.reshape(len(x), -1) @ (before - after).reshape(len(x), -1).T / _STEP
        return cls(x, np.exp(log_d), (curvature + curvature.T) / 2, weights)

    def best(self, blocks: int, most: int, rng: np.random.Generator) -> Array:
        """At `most` so many different designs, best first, by tabu search.

        Each chain takes its best exchange, even at a loss, but may not soon undo it.
        """
        chains, bend = np.arange(_CHAINS), self.curvature / blocks
        chosen = rng.choice(len(self.weights), (_CHAINS, blocks), p=self.weights)
        cost = (bend.diagonal()[:, None] + bend.diagonal()) / 2 - bend  # of an exchange, beside its slopes
        np.fill_diagonal(cost, np.inf)
        gradient = self.slope - bend[chosen].sum(axis=1)
        value = np.take_along_axis(self.slope + gradient, chosen, 1).sum(axis=1) / 2
        best, best_value = chosen.copy(), value.copy()
        barred, held = np.zeros(gradient.shape), np.zeros(chosen.shape)  # until which step
        for step in range(min(_STEPS_PER_BLOCK * blocks, _MOST_STEPS) * (len(self.x) > 1)):
            gains = (gradient - (barred > step))[:, None] - cost[chosen]
            slot = (gains.max(axis=2) - gradient[chains[:, None], chosen] - (held > step)).argmax(axis=1)
            old, new = chosen[chains, slot], gains[chains, slot].argmax(axis=1)
            value += gradient[chains, new] - gradient[chains, old] - cost[old, new]
            gradient += bend[old] - bend[new]
            chosen[chains, slot], barred[chains, old] = new, step + rng.integers(*_BARRED, _CHAINS)
            held[chains, slot] = step + rng.integers(1, 2 + blocks // 3, _CHAINS)
            is_better = value > best_value
            best[is_better], best_value[is_better] = chosen[is_better], value[is_better]
        return self.x[best[np.unique(-best_value.round(9), return_index=True)[1][:most]]]


def _highest(sensitivity: Sensitivity, support: Array, others: Array, most: int) -> tuple[Array, Array]:
    """`support`, then the highest of the `others` that are not alike; and their log d."""
    x, own = np.concatenate([support, others]), len(support)
    log_d = sensitivity.at(x[None])[0]
    order = np.append(np.arange(own), own + np.argsort(-log_d[own:], kind="stable"))[: 4 * most]
    first = sensitivity.layout.first_alike(x[order], _SAME_BLOCK)
    kept = order[np.union1d(np.arange(own), first)[:most]]
    return x[kept], log_d[kept]
