"""What every search and check of one study shares, whatever the method and the prior draws."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from designer.criteria.criterion import Criterion, Determinant, Estimable, SubsetDeterminant, Trace
from designer.methods.variants import Method
from designer.objective.estimability import orthonormal_basis, require_defined, require_enough_blocks
from designer.objective.information import BlockInformation
from designer.search.candidates import random_blocks
from designer.search.problem import Problem
from designer.search.space import Space, Support
from designer.study import Draws, Study
from designer.study.design import Design
from surrogates.protocol import Array
from surrogates.runtime import Runtime


@dataclass(frozen=True)
class Frame:
    study: Study
    space: Space
    basis: Array  # the terms times this are near orthonormal over the region
    criterion: Criterion
    curvature: Array
    already_run: Design | None
    runtime: Runtime

    @classmethod
    def of(cls, study: Study, runtime: Runtime, already_run: Design | None = None) -> "Frame":
        options, names = study.options, study.model.names
        space = Space(study.region, study.block_size, options.repeats)
        levels = sum(len(factor.levels or ()) for factor in study.region.factors)
        # Pairs of runs show how the terms vary within a block, as well as between blocks.
        pairs = random_blocks(
            Space(study.region, 2), np.random.default_rng(0), 32 * (4 + len(names) + levels)
        )
        basis = orthonormal_basis(study.model, np.concatenate(pairs))
        if already_run:
            require_defined(study, already_run.blocks)
        require_enough_blocks(study, basis, pairs, already_run.blocks if already_run else ())
        random_blocks(space, np.random.default_rng(0), 1 if options.repeats else 64)  # may refuse

        criterion: Criterion = Determinant(basis)
        if options.criterion == "A":
            criterion = Trace(basis)
        elif options.criterion == "Ds":
            criterion = SubsetDeterminant.of(basis, list(map(study.model.column_named, options.terms)))

        runs, beta = pairs[:, 0], study.prior.mean().beta
        slopes = study.model.pullback(runs, beta.repeat(len(runs), axis=0)) * space.stretch(runs)
        curvature = (4 + 0.1 * np.mean(slopes**2, axis=0)) / study.block_size
        return cls(study, space, basis, criterion, curvature, already_run, runtime)

    def information(self, method: Any, seconds_per_q: float, draws: Draws) -> BlockInformation:
        return BlockInformation(self.study.model, self.basis, draws, method, seconds_per_q, self.runtime)

    def problem(self, method: Method, draws: Draws) -> Problem:
        """The choice of the blocks not yet run."""
        criterion = self.criterion
        if self.study.options.criterion != "D":
            criterion = Estimable(criterion, Determinant(self.basis))
        information = self.information(method.information, method.seconds_per_q, draws)
        problem = Problem(
            information, criterion, replace(self.space, is_ordered=method.is_ordered), self.curvature
        )
        if not self.already_run:
            return problem
        blocks, weights = self.already_run.blocks, (1 - self.share) * self.already_run.weights
        fixed = self.information(method.stands_for or method.information, method.seconds_per_q, draws)
        return replace(problem, fixed=fixed.of_blocks(blocks, weights), share=self.share)

    def total(self, method: Method, draws: Draws, design: Design) -> Array:
        """A design's information by the method, as (draws, p, p)."""
        problem, done = self.problem(method, draws), design.already_run
        return problem.fixed + problem.information.of_blocks(design.blocks[done:], design.weights[done:])

    def design_of(self, new: Support, *, whole: bool = True) -> Design:
        """The blocks already run, and then the new ones."""
        blocks, done = self.study.options.blocks, self.already_run
        counts = np.rint(new.weights * blocks) if whole and blocks else None
        if done is None:
            return Design(tuple(new.x), new.weights) if counts is None else Design.whole(list(new.x), counts)
        both = (*done.blocks, *new.x)
        if counts is None:
            weights = np.append((1 - self.share) * done.weights, self.share * new.weights)
            return Design(both, weights, already_run=len(done.blocks))
        return Design.whole(both, [*(done.counts or ()), *counts], len(done.blocks))

    @property
    def share(self) -> float:
        """The new blocks' share of the experiment."""
        new = self.study.options.blocks or 1
        return new / (new + sum((self.already_run and self.already_run.counts) or ()))
