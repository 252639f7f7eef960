"""What a search climbs: a design's criterion, and a block's sensitivity."""

from dataclasses import dataclass, replace

import numpy as np

from designer.criteria.base import Concave
from designer.methods.variants import Method, method_for
from designer.objective.definition import Objective
from designer.objective.information import BlockInformation
from designer.objective.pooling import can_pool
from designer.objective.samples import representatives
from designer.search.lbfgs import Indices
from designer.study import Draws
from designer.study.design import Design, Support
from designer.study.layout import BlockLayout
from surrogates.methods import AVERAGED
from surrogates.protocol import Array
from surrogates.runtime import Runtime


@dataclass(frozen=True)
class Problem:
    """Φ of `fixed` + `share` × the information of the blocks to be chosen, by one method on some draws.

    It does its work on `runtime`, so it lasts no longer than one call, and is never kept in a result.
    """

    information: BlockInformation
    criterion: Concave
    layout: BlockLayout
    curvature: Array
    runtime: Runtime
    fixed: Array | float = 0.0  # the information of the blocks already run, per block of the whole experiment
    share: float = 1.0
    scout: BlockInformation | None = None  # a cheap stand-in for `information`; see `scouting`

    @classmethod
    def of(cls, objective: Objective, method: Method, draws: Draws, runtime: Runtime) -> "Problem":
        criterion, draws = objective.searched_at(draws), draws.stratified if method.is_for_search else draws
        information = objective.information(method.information, method.seconds_per_q, draws, method.build)
        layout, done = objective.study.layout_for(method.name), objective.already_run
        problem = cls(information, criterion, layout, objective.curvature, runtime)
        if not done:
            return problem
        if information.is_pooled and not can_pool(objective.study, done.blocks):
            method = method_for(AVERAGED, objective.study)  # its cost was reckoned on pooled blocks alone
        own, share = method.stands_for or method.information, objective.new_share
        anywhere = objective.information(own, method.seconds_per_q, draws, method.build)
        return replace(
            problem, fixed=anywhere.of_blocks(done.blocks, (1 - share) * done.weights, runtime), share=share
        )

    def with_scout(self, objective: Objective, scout: Method | None) -> "Problem":
        if scout is None:
            return self
        draws = self.information.draws
        return replace(
            self, scout=objective.information(scout.information, scout.seconds_per_q, draws, scout.build)
        )

    @property
    def scouted(self) -> "Problem":
        """By its scout's Q, if it has one."""
        return self if self.scout is None else replace(self, information=self.scout, scout=None)

    def serial(self) -> "Problem":
        """For a task, which must not wait on the threads that run it."""
        return replace(self, runtime=self.runtime.serial())

    def on_draws(self, chosen: Indices, weight: Array) -> "Problem":
        """With only those of its draws, and these weights for them."""
        draws = replace(self.information.draws.take(chosen), weight=weight)
        fixed = self.fixed[chosen] if isinstance(self.fixed, np.ndarray) else self.fixed
        return replace(
            self,
            information=replace(self.information, draws=draws),
            scout=self.scout and replace(self.scout, draws=draws),
            fixed=fixed,
            criterion=self.criterion.on_draws(chosen),
        )

    @property
    def relaxed(self) -> "Problem | None":
        """With its fine grids of levels as ranges, if it has any."""
        return None if self.layout.relaxed is None else replace(self, layout=self.layout.relaxed)

    def total(self, x: Array, weights: Array) -> Array:
        """The information of whole experiments, as (designs, draws, p, p)."""
        return self.fixed + self.information.total(x, self.share * weights, self.runtime)

    def total_of(self, design: Design) -> Array:
        """As `total`, for one design that starts with the blocks already run: (draws, p, p)."""
        new = slice(design.already_run, None)
        return self.fixed + self.information.of_blocks(design.blocks[new], design.weights[new], self.runtime)

    def contributions(self, x: Array, weights: Array) -> Array:
        """What each of the blocks (b, m, factors) adds at its weight, as (b, draws, p, p)."""
        return self.information.total(x[:, None], self.share * weights[:, None], self.runtime)

    def value(self, x: Array, weights: Array) -> Array:
        return self.criterion.value(self.total(x, weights), self.information.draws.weight)

    def value_of(self, design: Support) -> float:
        return float(self.value(design.x[None], design.weights[None])[0])

    def value_and_gradients(self, x: Array, weights: Array) -> tuple[Array, Array, Array]:
        value, derivative = self.criterion.value_and_derivative(
            self.total(x, weights), self.information.draws.weight
        )
        by_weight, by_setting = self.information.sensitivity_and_gradient(
            x, self.share * derivative, self.runtime
        )
        return value, by_setting * weights[..., None, None], by_weight

    def sensitivity(self, design: Support) -> "Sensitivity":
        """How much any block would add to a design."""
        total = self.total(design.x[None], design.weights[None])
        value, derivative = self.criterion.value_and_derivative(total, self.information.draws.weight)
        importance = np.maximum(np.sum(derivative * total, axis=(0, 2, 3)), 1e-300)
        base = float(np.sum(derivative * self.fixed))
        return Sensitivity(self, self.share * derivative, max(base, 1e-300), float(value[0]), importance)

    @property
    def seconds_per_block(self) -> float:
        return self.information.seconds_per_block(self.layout.size)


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
    def layout(self) -> BlockLayout:
        return self.problem.layout

    @property
    def curvature(self) -> Array:
        return self.problem.curvature

    def serial(self) -> "Sensitivity":
        return replace(self, problem=self.problem.serial())

    @property
    def scouted(self) -> "Sensitivity":
        return self if self.problem.scout is None else replace(self, problem=self.problem.scouted)

    def thinned(self, count: int, rng: np.random.Generator) -> "Sensitivity":
        """An estimate from `count` of the draws, whose peaks lie near these."""
        chosen, share = representatives(self.problem.information.draws, self.importance, count, rng)
        problem = self.problem.on_draws(chosen, share)
        derivative = self.derivative[:, chosen] * (share / self.importance[chosen])[:, None, None]
        return replace(self, problem=problem, derivative=derivative, importance=share)

    def at(self, x: Array) -> Array:
        """log d for blocks of shape (s, choices, m, factors)."""
        return np.log(
            self.base
            + np.maximum(self.problem.information.sensitivity(x, self.derivative, self.problem.runtime), 0)
        )

    def value(self, x: Array, weights: Array) -> Array:
        return self.at(x)[:, 0]

    def value_and_gradients(self, x: Array, weights: Array) -> tuple[Array, Array, Array]:
        d, gradient = self.problem.information.sensitivity_and_gradient(
            x, self.derivative, self.problem.runtime
        )
        d = self.base + np.maximum(d, 0)
        return np.log(d[:, 0]), gradient / d[..., None, None], weights
