"""What every search and check of one study shares, whatever the method and the prior draws."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from designer.criteria import CRITERIA
from designer.criteria.base import Concave, Criterion
from designer.criteria.determinant import Determinant
from designer.criteria.profiled import Profiled
from designer.criteria.regularised import Regularised
from designer.objective.estimability import (
    orthonormal_basis,
    require_defined,
    require_enough_blocks,
    require_estimable_layout,
)
from designer.objective.information import BlockInformation
from designer.objective.pooling import Pooled, PooledInformation
from designer.objective.responses import Responses
from designer.study import Draws, Study
from designer.study.design import Design, Support
from designer.study.estimands import StudyEstimands
from designer.study.layout import BlockLayout
from designer.study.layout.moves import random_blocks
from surrogates.errors import InputError
from surrogates.parameters import RUN_SIGMA2
from surrogates.protocol import Array
from surrogates.response import Response

_PAIRS_PER_TERM = 32  # of random runs; so many all but surely show every term and level
_LEAST_VARIANCE = 1e-6  # of a run's predictor, over the block's trials; it changes Q by less
# Second derivatives of Φ on a factor's unit scale, from a term's own size and from each squared slope of η.
# They only scale the first step of a climb.
_CURVATURE_OF_TERMS, _CURVATURE_OF_WEIGHTS = 4.0, 0.1


@dataclass(frozen=True)
class Objective:
    """A study's criterion, for an experiment that starts with any blocks already run."""

    study: Study
    basis: Array  # (p, p); the terms times this are near orthonormal over the region
    criterion: Criterion
    curvature: Array  # (factors,) a guess at −∂²Φ on each unit scale, for a run in a block of weight 1
    variance_floor: Array  # (r, r); a covariance too small to matter, in any units
    already_run: Design | None

    @classmethod
    def of(cls, study: Study, already_run: Design | None = None) -> "Objective":
        """Refuses a study whose model no design, or none of so few blocks, could estimate."""
        model, region = study.model, study.region
        _require_complete(study)
        require_joint_if_asked(study)
        levels = sum(len(factor.levels or ()) for factor in region.factors)
        # Pairs of runs show how the terms vary within a block, as well as between blocks.
        count = _PAIRS_PER_TERM * (4 + len(model.names) + levels)
        pairs = random_blocks(BlockLayout(region.anywhere, 2, model=model), np.random.default_rng(0), count)
        basis = orthonormal_basis(model, np.concatenate(pairs))
        if already_run:
            require_defined(study, already_run.blocks)
        require_enough_blocks(study, basis, pairs, already_run.blocks if already_run else ())
        if study.layout.rules or region.is_positional.any():
            require_estimable_layout(study, basis, count, already_run.blocks if already_run else ())
        columns = model.lookup.columns_named(study.options.terms)
        criterion = CRITERIA[study.options.criterion].of(basis, columns)

        runs, beta = pairs[:, 0], study.prior.mean().beta
        slopes = model.pullback(runs, beta.repeat(len(runs), axis=0)) * study.layout.scale.slope(runs)
        slopes *= not study.response.link_function.is_linear  # then no weight depends on η
        curvature = _CURVATURE_OF_TERMS + _CURVATURE_OF_WEIGHTS * np.mean(slopes**2, axis=0)
        z, trials = (
            model.effects.matrix(model.matrix(runs)),
            study.response.effective_trials(study.block_size),
        )
        floor = _LEAST_VARIANCE / trials * np.linalg.pinv(z.T @ z / len(z), hermitian=True)
        return cls(study, basis, criterion, curvature / study.block_size, floor, already_run)

    def criterion_at(self, draws: Draws) -> Criterion:
        """As a function of the information on the coefficients, at these draws."""
        return self.criterion.at(StudyEstimands(self.study, draws))

    def scored_at(self, draws: Draws) -> Concave:
        """The same, as a function of the matrices that `information` gives."""
        return self._for_information(self.criterion_at(draws))

    def searched_at(self, draws: Draws, *, is_guarded: bool = False) -> Concave:
        """The same, kept away from singular designs if its optimum may be one; well away, if `is_guarded`."""
        if self.criterion.neglects is None:
            return self.scored_at(draws)
        kept = Regularised(self.criterion_at(draws), Determinant(self.basis))
        return self._for_information(replace(kept, share=self.criterion.guard) if is_guarded else kept)

    def at_each(self, total: Array, draws: Draws) -> Array:
        """Φ at each draw, as if it were the whole prior, from their information (draws, p, p)."""
        criterion, one = self.scored_at(draws), np.ones(1)
        return np.array([criterion.on_draws(i).value(total[i], one) for i in np.arange(len(draws))[:, None]])

    @property
    def new_share(self) -> float:
        """The share of the experiment that is not yet run."""
        new = self.study.options.blocks or 1
        return new / (new + sum((self.already_run and self.already_run.counts) or ()))

    def information(
        self,
        method: Any,
        seconds_per_q: float,
        draws: Draws,
        build: Callable[[Response], Any],
        seeds: int = 1,
    ) -> BlockInformation:
        """Of this study's blocks, by a method of computing Q; a joint one, if σ² is to be estimated.

        `build` makes that method for any other response than the study's own. For `seeds`, see `Responses`.
        """
        study = self.study
        is_varied = study.trials_column is not None or study.prior.uncertain_parameters or seeds > 1
        return (PooledInformation if isinstance(method, Pooled) else BlockInformation)(
            self.study.model,
            self.basis,
            draws,
            method,
            seconds_per_q,
            self.variance_floor if self.study.estimates_variance else None,
            Responses(study.response, study.trials_column, build, seeds) if is_varied else None,
        )

    def design_of(self, new: Support, *, whole: bool = True) -> Design:
        """The blocks already run, and then the new ones; in whole numbers if the study asks for that."""
        blocks, done = self.study.options.blocks, self.already_run
        counts = np.rint(new.weights * blocks) if whole and blocks else None
        if done is None:
            return Design(tuple(new.x), new.weights) if counts is None else Design.whole(list(new.x), counts)
        both = (*done.blocks, *new.x)
        if counts is None:
            weights = np.append((1 - self.new_share) * done.weights, self.new_share * new.weights)
            return Design(both, weights, already_run=len(done.blocks))
        return Design.whole(both, [*(done.counts or ()), *counts], len(done.blocks))

    def _for_information(self, criterion: Concave) -> Concave:
        return Profiled(criterion, len(self.basis)) if self.study.estimates_variance else criterion


def _require_complete(study: Study) -> None:
    """Of what a run sheet could have given, and has not."""
    if names := study.unknown_exposures:
        raise InputError(
            f"[model] formula: the offset needs {names[0]}, which is not in [factors]; give its value in "
            f"each run of a block, as {names[0]} = {{ by_position = [...] }}, or its levels for the search "
            "to choose"
        )
    if (
        RUN_SIGMA2.name in study.response.parameters
        and study.response.is_bounded
        and study.response.trials == 1
    ):
        raise InputError(
            "[prior] run_sigma2: one yes or no cannot show an effect on its run, which only rescales the "
            "coefficients; give [model] trials, or leave out run_sigma2 and (1 | run)"
        )


def require_joint_if_asked(study: Study) -> None:
    if study.estimates_variance and (obstacle := why_variance_is_known(study)):
        raise InputError(f'[design] variance = "estimated": {obstacle}; leave the key out')


def why_variance_is_known(study: Study) -> str | None:
    """What keeps a criterion from allowing for the estimation of this study's variances, if anything."""
    if study.response.outcome_count(study.block_size) == 2:
        return "one yes or no to a block cannot show a block variance"
    return None
