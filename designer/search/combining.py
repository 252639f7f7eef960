"""Starts for a whole design, as the best combinations of blocks that nearly earn a place in the optimum.

Near the weighted optimum, Φ is all but quadratic in the weights of any blocks. Its slopes and curvatures are
computed once. An exchange of two blocks then costs a few additions, whatever the method, the criterion, the
layout and the number of draws.
"""

from typing import NamedTuple, Self

import numpy as np

from designer.objective.samples import representatives
from designer.search.lbfgs import Indices
from designer.search.problem import Problem, Sensitivity
from designer.search.weighted import Optimum
from designer.study.layout.moves import variations
from surrogates.compiled.jit import kernel
from surrogates.compiled.lanes import WIDTH, load, maximum, padded, splat, store
from surrogates.protocol import Array

_MOST_BLOCKS = 256  # more only slow the exchanges
_MOST_DRAWS, _MOST_NUMBERS = 32, 1 << 22  # in the information behind the curvatures
_SAME_BLOCK = 0.05  # on the unit scales; a climb tells apart any that are nearer
_RUNS_VARIED, _GENERATIONS = 48, 2  # in each generation of varied blocks
_STEP = 1e-4  # of a weight, in the differences that give the curvatures
_CHAINS, _STEPS_PER_BLOCK, _MOST_STEPS = 16, 32, 1024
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
        count, bend = len(self.x), self.curvature / blocks
        cost = np.full((count, padded(count)), np.inf)  # of an exchange, beside its slopes
        cost[:, :count] = (bend.diagonal()[:, None] + bend.diagonal()) / 2 - bend
        np.fill_diagonal(cost, np.inf)
        steps, designs = min(_STEPS_PER_BLOCK * blocks, _MOST_STEPS) * (count > 1), []
        for _ in range(_CHAINS):
            chosen = rng.choice(len(self.weights), blocks, p=self.weights)
            waits = rng.integers((_BARRED[0], 1), (_BARRED[1], 2 + blocks // 3), (steps, 2))
            best, scratch = chosen.copy(), np.zeros((4, max(padded(count), blocks)))
            _tabu_search(bend, cost, self.slope - bend[chosen].sum(axis=0), waits, chosen, scratch, best)
            designs.append(best)
        values = [self.slope[each].sum() - bend[each][:, each].sum() / 2 for each in designs]
        return self.x[np.array(designs)[np.unique(-np.round(values, 9), return_index=True)[1][:most]]]


@kernel
def _tabu_search(
    bend: Array, cost: Array, gradient: Array, waits: Indices, chosen: Indices, scratch: Array, best: Indices
) -> None:
    """A step for each row of `waits`: how long the block that leaves is barred, and the new one is held."""
    barred, held, offered, highest = scratch[0], scratch[1], scratch[2], scratch[3]
    value = best_value = 0.0
    for step in range(len(waits)):
        for j in range(len(gradient)):
            offered[j] = gradient[j] - (barred[j] > step)  # 1 outweighs any gain
        slot, top = 0, -np.inf
        for i in range(len(chosen)):
            gains = splat(-np.inf)
            for j in range(0, cost.shape[1], WIDTH):
                gains = maximum(gains, load(offered, j) - load(cost, (chosen[i], j)))
            store(highest, 0, gains - (gradient[chosen[i]] + (held[i] > step)))
            for lane in range(WIDTH):
                if highest[lane] > top:
                    slot, top = i, highest[lane]
        old, new = chosen[slot], 0
        for j in range(len(gradient)):
            if offered[j] - cost[old, j] > offered[new] - cost[old, new]:
                new = j
        value += gradient[new] - gradient[old] - cost[old, new]
        for j in range(len(gradient)):
            gradient[j] += bend[old, j] - bend[new, j]
        chosen[slot], barred[old], held[slot] = new, step + waits[step, 0], step + waits[step, 1]
        if value > best_value:
            best_value = value
            for i in range(len(chosen)):
                best[i] = chosen[i]


def _highest(sensitivity: Sensitivity, support: Array, others: Array, most: int) -> tuple[Array, Array]:
    """`support`, then the highest of the `others` that are not alike; and their log d."""
    x, own = np.concatenate([support, others]), len(support)
    log_d = sensitivity.at(x[None])[0]
    order = np.append(np.arange(own), own + np.argsort(-log_d[own:], kind="stable"))[: 4 * most]
    first = sensitivity.layout.first_alike(x[order], _SAME_BLOCK)
    kept = order[np.union1d(np.arange(own), first)[:most]]
    return x[kept], log_d[kept]
