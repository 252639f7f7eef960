"""Scoring a design by exact Q, or by Monte Carlo where that is out of reach."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from designer.criteria.inverse import invert
from designer.criteria.profiled import on_coefficients
from designer.objective.definition import Objective
from designer.objective.estimability import require_moderate_counts
from designer.objective.information import BlockInformation, sandwich
from designer.objective.samples import scoring_draws
from designer.study import Draws, Study
from designer.study.design import Design
from designer.study.layout import BlockLayout
from designer.study.layout.moves import random_blocks
from surrogates.errors import InputError, OutOfReachError
from surrogates.methods import EXACT, MONTE_CARLO
from surrogates.protocol import Array
from surrogates.runtime import Runtime

_LONGEST_EXACT_SECONDS = 30.0  # nominal, for one block at every draw
_MONTE_CARLO_SECONDS = 1.0  # likewise
_FEWEST_SAMPLES, _MOST_SAMPLES = 256, 1 << 15
_REPLICATES = 16  # of Monte Carlo, for a jackknife of its error
_LEAST_SHARE_LEFT = 1e-5  # of information, once σ² is estimated; less may be the error of its integrals
_TRIAL_RUNS = 256  # at which the size of counts is checked before a search


class Score(NamedTuple):
    """What the check gives a design."""

    value: float  # Φ
    error: float = 0.0  # its standard error, from simulated outcomes and from a sample of the prior


@dataclass(frozen=True)
class Check:
    """The measure of every design for one study, whichever method found it."""

    objective: Objective
    information: BlockInformation
    is_exact: bool

    @classmethod
    def of(cls, objective: Objective, largest_block: int = 0) -> "Check":
        """The draws depend on the study alone, so a design scores the same wherever it comes from."""
        size = objective.study.block_size
        draws = scoring_draws(objective.study, _exact(objective.study, size)[1])
        if objective.study.response.link_function.is_exponential:
            runs = random_blocks(
                BlockLayout(objective.study.region, 1), np.random.default_rng(0), _TRIAL_RUNS
            )[:, 0]
            require_moderate_counts(objective.study.model, runs, draws)
        size = max(
            size, largest_block, *map(len, objective.already_run.blocks if objective.already_run else ())
        )
        method, seconds = _exact(objective.study, size)
        if objective.study.estimates_variance and method is None:
            raise OutOfReachError(
                f'blocks of {size} have too many outcomes for [design] variance = "estimated"; '
                "leave the key out"
            )
        if seconds * len(draws) <= _LONGEST_EXACT_SECONDS or objective.study.estimates_variance:
            return cls(objective, objective.information(method, seconds, draws), is_exact=True)
        return cls(
            objective,
            objective.information(*_monte_carlo(objective.study, size, draws), draws),
            is_exact=False,
        )

    @property
    def name(self) -> str:
        return (EXACT if self.is_exact else MONTE_CARLO).name

    @property
    def draws(self) -> Draws:
        return self.information.draws

    def score(self, design: Design, runtime: Runtime) -> Score:
        """A design without information on some coefficient is refused."""
        blocks, weights = design.blocks, design.weights
        if self.objective.study.response.link_function.is_exponential:
            require_moderate_counts(self.objective.study.model, np.concatenate(blocks), self.draws)
        runtime.progress("Checking", 0, None)
        if self.is_exact:
            total = self.information.of_blocks(blocks, weights, runtime)
            return Score(self._value(total), self._sampling_error(total))
        replicates = self._replicates(blocks, weights, runtime)
        total = replicates.mean(axis=0)
        without_one = (_REPLICATES * total - replicates) / (_REPLICATES - 1)
        error = _jackknife(self.objective.scored_criterion.value(without_one, self.draws.weight))
        return Score(self._value(total), math.hypot(error, self._sampling_error(total)))

    @property
    def is_sampled(self) -> bool:
        """Whether the draws only stand for the prior, and do not define the criterion."""
        return self.objective.study.prior.fixed is None

    def _sampling_error(self, total: Array) -> float:
        """A jackknife over stretches of the Sobol sequence, each of which is an even sample by itself."""
        if not self.is_sampled:
            return 0.0
        stretch, criterion = (
            np.arange(len(total)) * _REPLICATES // len(total),
            self.objective.scored_criterion,
        )
        weights = (self.draws.weight * (stretch != left_out) for left_out in range(_REPLICATES))
        return _jackknife(np.array([criterion.value(total, weight / weight.sum()) for weight in weights]))

    def _value(self, total: Array) -> float:
        p = len(self.objective.basis)
        known = invert(total[:, :p, :p], determinant_only=True)
        singular = np.flatnonzero(known.is_singular).tolist()
        if singular:
            raise InputError(self._why_singular(total, singular))
        if self.information.variances:
            shares = np.linalg.eigvals(np.linalg.solve(total[:, :p, :p], on_coefficients(total, p))).real
            if shares.min() < _LEAST_SHARE_LEFT:
                raise InputError(
                    "the design cannot tell the block variance from the coefficients; use larger blocks or "
                    "more kinds of them, or leave out [design] variance"
                )
        return float(self.objective.scored_criterion.value(total, self.draws.weight))

    def _why_singular(self, total: Array, singular: list[int]) -> str:
        names, draw = self.objective.study.model.names, singular[0]
        beta = ", ".join(
            f"{name} = {value:.4g}" for name, value in zip(names, self.draws.beta[draw], strict=True)
        )
        where = "" if len(total) == 1 else f" at {len(singular):,} of the prior's {len(total):,} draws"
        return (
            f"the design holds next to no information on some coefficient{where} (as with {beta}), since the "
            "responses are all but certain there; check the prior against the factors' units, or use more "
            "blocks"
        )

    def _replicates(self, blocks: Sequence[Array], weights: Array, runtime: Runtime) -> Array:
        """Independent estimates of the information, (replicates, draws, p, p)."""
        information = self.information

        def of_block(work: tuple[Array, float]) -> Array:
            terms = information.model.matrix(work[0][None, None])
            q = information.method.replicates(*information.arguments(terms, slice(None)), _REPLICATES)
            total = sandwich(terms @ information.basis, q, np.array([[work[1]]]))
            return total.reshape(_REPLICATES, -1, *total.shape[2:])

        replicates = np.zeros(())
        for done, part in enumerate(runtime.split(of_block, zip(blocks, weights, strict=True)), 1):
            runtime.progress("Checking by Monte Carlo, blocks", done, len(blocks))
            replicates = replicates + part
        return replicates


def _jackknife(without_one: Array) -> float:
    """The standard error of an estimate, from its values with each part of the data left out in turn."""
    return float(np.sqrt((len(without_one) - 1) * without_one.var()))


def _exact(study: Study, block_size: int) -> tuple[Any, float]:
    """Exact Q and its nominal seconds, which are infinite where it is out of reach."""
    try:
        method = study.model.effects.exact(
            study.response, block_size, study.widest_spread, study.estimates_variance
        )
        return method, method.cost(block_size, study.widest_spread)
    except OutOfReachError:
        return None, math.inf


def _monte_carlo(study: Study, block_size: int, draws: Draws) -> tuple[Any, float]:
    """With as many samples as are affordable."""
    samples = _MOST_SAMPLES
    while True:
        method = study.model.effects.monte_carlo(study.response, samples)
        seconds = method.cost(block_size, study.widest_spread)
        if samples == _FEWEST_SAMPLES or seconds * len(draws) <= _MONTE_CARLO_SECONDS:
            return method, seconds
        samples //= 2
