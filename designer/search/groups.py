"""One group of starts for a whole design: where they come from, and how each is improved.

A start alternates a climb of all its settings with coordinate exchange (Meyer and Nachtsheim, 1995).
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from designer.search.annealing import Annealing
from designer.search.climb import Climbed, climb
from designer.search.combining import Combinations
from designer.search.exchange import exchange_runs, take_best
from designer.search.lbfgs import Indices
from designer.search.peaks import MOST_RUNS_SWEPT
from designer.search.problem import Problem
from designer.search.weighted import Optimum
from designer.study.layout.moves import random_blocks
from surrogates.protocol import Array

GROUP = 4  # starts that climb in step
FINISH = 30  # a winner is climbed this many times as finely
_MIXED_GROUPS = 2  # have random starts beside an annealed one, lest its stand-in mislead
_MOST_SWEEPS = 8  # over all the blocks of a start
_WHOLE_BLOCKS_TRIED = 8  # in each block's place


@dataclass(frozen=True)
class Groups:
    """Starts are improved on `rough`, which has fewer prior draws, and a winner is finished on `problem`.

    Each group depends only on the seed and its own number.
    """

    problem: Problem
    rough: Problem
    optimum: Optimum
    blocks: int
    seed: int
    tolerance: float
    enough: float  # a Φ that no whole design beats by much
    annealing: Annealing | None

    def combined(self, number: int) -> Climbed:
        """From the best combination of the optimum's blocks and peaks."""
        rng = np.random.default_rng([self.seed, number, 1])
        return self.improved(self._combination(number, rng)[None], None, rng)

    def mixed(self, number: int) -> Climbed:
        """From a combination, an annealed design if there is one, and random starts."""
        rng, annealing = np.random.default_rng([self.seed, number]), self.annealing
        annealed = annealing.annealed(rng, self.enough) if annealing else None
        if annealing is None or annealed is None:
            return self.improved(np.array([self._combination(number, rng), *self._random(rng)]), None, rng)
        if annealing.stand_in.is_faithful:  # then no exchange betters it
            x, weights = annealed[None], self._equal_weights(1)
            return Climbed(x, weights, self.problem.value(x, weights))
        starts = [annealed, self._combination(number, rng)]
        if number < _MIXED_GROUPS or not annealing.stand_in.has_every_draw:
            starts += list(self._random(rng)[1:])
        return self.improved(np.array(starts), None, rng)

    def improved(self, x: Array, weights: Array | None, rng: np.random.Generator) -> Climbed:
        """The best design that these starts lead to. By default their blocks have equal weights."""
        weights = self._equal_weights(len(x)) if weights is None else weights
        rough, support = self.rough, self.optimum.design.x
        donors = np.concatenate([support, self.optimum.peaks.x[: len(support)]])
        x, weights, value = climb(rough, x, weights, self.tolerance)
        active = np.arange(len(x))
        for _ in range(_MOST_SWEEPS):
            moved, swept = _sweep(rough, x[active], weights[active], value[active], donors, rng)
            gain = swept - value[active]
            # Gains dwindle from sweep to sweep, so a start that is far behind cannot win.
            goes_on = (gain > 10 * self.tolerance) & (swept + 3 * gain >= max(swept.max(), value.max()))
            x[active], value[active], active = moved, swept, active[goes_on]
            if len(active) == 0:
                break
            x[active], _weights, value[active] = climb(rough, x[active], weights[active], self.tolerance)
        scouted = self.problem.scouted
        winner = [scouted.value(x, weights).argmax()]
        x, weights, value = climb(scouted, x[winner], weights[winner], self.tolerance / FINISH)
        return Climbed(x, weights, value if scouted is self.problem else self.problem.value(x, weights))

    def _combination(self, number: int, rng: np.random.Generator) -> Array:
        """A climb varies continuous settings anyway, and varied blocks may crowd out better ones."""
        varied = number % 2 == 1 or not self.rough.layout.region.is_continuous.any()
        x = Combinations.around(self.rough, self.optimum, rng, varied=varied).best(self.blocks, GROUP, rng)
        top = climb(self.rough, x, self._equal_weights(len(x)), self.tolerance)
        return top.x[top.value.argmax()]

    def _random(self, rng: np.random.Generator) -> Array:
        """All but one of a group. The last is a random rounding of the optimum."""
        (support, weights), blocks = self.optimum.design, self.blocks
        x = random_blocks(self.rough.layout, rng, (GROUP - 1) * blocks).reshape(
            -1, blocks, *support.shape[1:]
        )
        x[-1] = support.repeat(apportion(rng.dirichlet(2 * blocks * weights + 0.1), blocks), axis=0)
        return x

    def _equal_weights(self, designs: int) -> Array:
        return np.full((designs, self.blocks), 1 / self.blocks)


def apportion(weights: Array, blocks: int) -> Indices:
    """Whole counts that sum to `blocks`, by the largest remainders."""
    shares = weights / weights.sum() * blocks
    counts = np.floor(shares).astype(int)
    counts[np.argsort(counts - shares, kind="stable")[: blocks - counts.sum()]] += 1
    return counts


def _sweep(
    problem: Problem, x: Array, weights: Array, value: Array, donors: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """For each block in turn, try a block of the weighted optimum in its place, then changes to its runs."""
    x, total = x.copy(), problem.total(x, weights)
    most_runs = MOST_RUNS_SWEPT if problem.information.is_pooled else None
    for slot in range(x.shape[1]):
        rest = total - problem.contributions(x[:, slot], weights[:, slot])
        score = partial(_value_with, problem, rest, weights[:, slot])
        choices = donors[rng.random((len(x), len(donors))).argsort()[:, :_WHOLE_BLOCKS_TRIED]]
        block, value = take_best(score, problem.layout, x[:, slot], value, choices)
        x[:, slot], value = exchange_runs(score, problem.layout, rng, block, value, donors, most_runs)
        total = rest + problem.contributions(x[:, slot], weights[:, slot])
    return x, value


def _value_with(problem: Problem, rest: Array, weight: Array, blocks: Array, starts: Indices) -> Array:
    """Φ with each of `blocks` beside the information of the other blocks of its start."""
    total = rest[starts]
    total += problem.contributions(blocks, weight[starts])
    return problem.criterion.value(total, problem.information.draws.weight)
