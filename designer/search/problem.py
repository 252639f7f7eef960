"""The two things that a search climbs: a design's criterion, and a block's sensitivity."""

from dataclasses import dataclass, replace

import numpy as np

from designer.criteria.criterion import Criterion
from designer.objective.information import BlockInformation
from designer.objective.samples import representatives
from designer.search.space import Space, Support
from surrogates.protocol import Array
from surrogates.runtime import Runtime


@dataclass(frozen=True)
class Problem:
    """Φ of `fixed` + `share` × the information of the blocks to be chosen."""

    information: BlockInformation
    criterion: Criterion
    space: Space
    curvature: Array
    fixed: Array | float = 0.0  # the information of the blocks already run, per block of the whole experiment
    share: float = 1.0

    def total(self, x: Array, weights: Array) -> Array:
        return self.fixed + self.information.total(x, self.share * weights)

    def value(self, x: Array, weights: Array) -> Array:
        return self.criterion.value(self.total(x, weights), self.information.draws.weight)

    def value_of(self, design: Support) -> float:
        return float(self.value(design.x[None], design.weights[None])[0])

    def value_and_gradients(self, x: Array, weights: Array) -> tuple[Array, Array, Array]:
        value, derivative = self.criterion.value_and_derivative(
            self.total(x, weights), self.information.draws.weight
        )
        by_weight, by_setting = self.information.sensitivity_and_gradient(x, self.share * derivative)
        return value, by_setting * weights[..., None, None], by_weight

    def sensitivity(self, design: Support) -> "Sensitivity":
        total = self.total(design.x[None], design.weights[None])
        value, derivative = self.criterion.value_and_derivative(total, self.information.draws.weight)
        importance = np.maximum(np.sum(derivative * total, axis=(0, 2, 3)), 1e-300)
        base = float(np.sum(derivative * self.fixed))
        return Sensitivity(self, self.share * derivative, max(base, 1e-300), float(value[0]), importance)

    @property
    def seconds_per_block(self) -> float:
        return self.information.seconds_per_block(self.space.block_size)

    def on(self, runtime: Runtime) -> "Problem":
        return replace(self, information=replace(self.information, runtime=runtime))


@dataclass(frozen=True)
class Sensitivity:
    """log d(ζ) at one design, as a function of designs of one block ζ.

    No design's Φ exceeds `design_value` + max log d. On the log scale, a block with next to no
    information still has a gradient.
    """

    problem: Problem
    derivative: Array
    base: float  # what the blocks already run add to d
    design_value: float
    importance: Array  # each draw's share of d, over the design's own blocks

    @property
    def space(self) -> Space:
        return self.problem.space

    @property
    def curvature(self) -> Array:
        return self.problem.curvature

    def thinned(self, count: int, rng: np.random.Generator) -> "Sensitivity":
        """An estimate from `count` of the draws, whose peaks lie near these."""
        information = self.problem.information
        chosen, share = representatives(information.draws, self.importance, count, rng)
        problem = replace(
            self.problem, information=replace(information, draws=information.draws.take(chosen))
        )
        derivative = self.derivative[:, chosen] * (share / self.importance[chosen])[:, None, None]
        return replace(self, problem=problem, derivative=derivative, importance=share)

    def at(self, x: Array) -> Array:
        """log d for blocks of shape (s, choices, m, factors)."""
        return np.log(self.base + np.maximum(self.problem.information.sensitivity(x, self.derivative), 0))

    def value(self, x: Array, weights: Array) -> Array:
        return self.at(x)[:, 0]

    def value_and_gradients(self, x: Array, weights: Array) -> tuple[Array, Array, Array]:
        d, gradient = self.problem.information.sensitivity_and_gradient(x, self.derivative)
        d = self.base + np.maximum(d, 0)
        return np.log(d[:, 0]), gradient / d[..., None, None], weights
