"""Scoring a design by exact Q, or by Monte Carlo where that is out of reach."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from designer.criteria.base import Concave
from designer.criteria.inverse import invert
from designer.criteria.profiled import on_coefficients
from designer.objective.definition import Objective
from designer.objective.estimability import require_moderate_counts
from designer.objective.information import BlockInformation
from designer.objective.pooling import pooling
from designer.objective.samples import FEWEST_SCORING_DRAWS, scoring_draws
from designer.study import Draws, Study
from designer.study.definition import estimated_in_words
from designer.study.design import Design
from designer.study.layout import BlockLayout
from designer.study.layout.moves import random_blocks
from surrogates.errors import InputError, OutOfReachError
from surrogates.methods import EXACT, METHODS, MONTE_CARLO
from surrogates.protocol import Array
from surrogates.response import Response
from surrogates.runtime import Runtime

_LONGEST_EXACT_SECONDS, _PATIENCE = 3.0, 10  # nominal, for one block at every draw
_MONTE_CARLO_SECONDS = 0.2  # likewise
_SECONDS_PER_RESPONSE = 1e-4  # in setting up a method, where each draw has parameters of its own
_FEWEST_SIMULATED_DRAWS = 64
_FEWEST_SAMPLES, _MOST_SAMPLES = 256, 1 << 15
_REPLICATES = 16  # of Monte Carlo, for a jackknife of its error
_SEEDS = 16  # of Monte Carlo, that the draws share; each takes some milliseconds to set up
_LEAST_SHARE_LEFT = 1e-5  # of information, once σ² is estimated; less may be the error of its integrals
_TRIAL_RUNS = 256  # at which the size of counts is checked before a search


class Score(NamedTuple):
    """What the check gives a design."""

    value: float  # Φ
    prior_error: float = 0.0  # the standard error that is due to sampling the prior
    outcome_error: float = 0.0  # and that due to simulating outcomes

    @property
    def error(self) -> float:
        return math.hypot(self.prior_error, self.outcome_error)


@dataclass(frozen=True)
class Check:
    """The measure of every design for one study, whichever method found it."""

    objective: Objective
    information: BlockInformation
    is_exact: bool

    @classmethod
    def of(cls, objective: Objective, blocks: Sequence[Array] = ()) -> "Check":
        """It must also serve `blocks`.

        Their size or trials may rule out exact Q, but never change the draws.
        """
        study = objective.study
        draws = _draws(study)
        if study.response.link_function.is_exponential:
            runs = random_blocks(BlockLayout(study.region.anywhere, 1), np.random.default_rng(0), _TRIAL_RUNS)
            require_moderate_counts(study.model, runs[:, 0], draws)
        given = [*blocks, *(objective.already_run.blocks if objective.already_run else ())]
        kinds = {
            (study.response, study.block_size),
            *((study.response_in(block), len(block)) for block in given),
        }
        seconds, size = (
            max(_exact_seconds(study, *kind, given) for kind in kinds),
            max(size for _, size in kinds),
        )
        is_exact = bool(seconds * len(draws) <= _longest_exact_seconds(study))
        if is_exact:
            build = _exact(study, size, given)
        else:
            samples, seconds = _samples(study, kinds, len(draws))
            build = partial(_monte_carlo, study, samples)
        information = objective.information(
            build(study.response), seconds, draws, build, 1 if is_exact else _SEEDS
        )
        return cls(objective, information, is_exact)

    @property
    def name(self) -> str:
        return (EXACT if self.is_exact else MONTE_CARLO).name

    @property
    def draws(self) -> Draws:
        return self.information.draws

    @property
    def criterion(self) -> Concave:
        return self.objective.scored_at(self.draws)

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
        error = _jackknife(self.criterion.value(without_one, self.draws.weight))
        return Score(self._value(total), self._sampling_error(total), error)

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
            self.criterion,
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
                    "the design cannot tell "
                    f"{estimated_in_words(self.objective.study, 'the block variance', 'or')} from the "
                    "coefficients; use larger blocks or more kinds of them, or leave out [design] variance"
                )
        return float(self.criterion.value(total, self.draws.weight))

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
        serial = runtime.serial()

        def of_block(work: tuple[Array, float]) -> Array:
            return work[1] * self.information.replicates(work[0], _REPLICATES, serial)

        replicates = np.zeros(())
        for done, part in enumerate(runtime.split(of_block, zip(blocks, weights, strict=True)), 1):
            runtime.progress("Checking by Monte Carlo, blocks", done, len(blocks))
            replicates = replicates + part
        return replicates


def _jackknife(without_one: Array) -> float:
    """The standard error of an estimate, from its values with each part of the data left out in turn."""
    return float(np.sqrt((len(without_one) - 1) * without_one.var()))


def _draws(study: Study) -> Draws:
    """They depend on the study alone, so a design scores the same wherever it comes from."""
    own = study.response, study.block_size
    draws = scoring_draws(study, seconds := _exact_seconds(study, *own))
    if seconds * len(draws) <= _longest_exact_seconds(study):
        return draws
    affordable = _MONTE_CARLO_SECONDS / _samples(study, {own}, len(draws))[1]
    fewest = 2 ** int(np.log2(np.clip(affordable, _FEWEST_SIMULATED_DRAWS, FEWEST_SCORING_DRAWS)))
    return scoring_draws(study, math.inf, fewest)


def _longest_exact_seconds(study: Study) -> float:
    """Someone who asks for exact Q will wait longer for it."""
    kind = METHODS.get(study.options.method)
    return _LONGEST_EXACT_SECONDS * (_PATIENCE if kind and kind.aims_at_exact else 1)


def _exact(study: Study, block_size: int, given: Sequence[Array]) -> Callable[[Response], Any]:
    """What makes exact Q for a response, in the study's blocks and in those `given`."""
    spread, is_joint = study.widest_spread, study.estimates_variance
    return pooling(
        study,
        partial(study.model.effects.exact, block_size=block_size, spread=spread, is_joint=is_joint),
        given,
    )


def _exact_seconds(study: Study, response: Response, block_size: int, given: Sequence[Array] = ()) -> float:
    """Nominal, and infinite where exact Q is out of reach."""
    try:
        seconds = _exact(study, block_size, given)(response).cost(block_size, study.widest_spread)
    except OutOfReachError:
        return math.inf
    return seconds + _SECONDS_PER_RESPONSE * bool(study.prior.uncertain_parameters)


def _monte_carlo(study: Study, samples: int, response: Response) -> Any:
    if study.estimates_variance:
        from surrogates.approximate.joint_monte_carlo import JointMonteCarlo

        return JointMonteCarlo(response, samples, 0)
    return study.model.effects.monte_carlo(response, samples)


def _samples(study: Study, kinds: set[tuple[Response, int]], draws: int) -> tuple[int, float]:
    """As many as are affordable for blocks of these responses and sizes, and their nominal seconds."""
    samples = _MOST_SAMPLES
    while True:
        seconds = max(
            _monte_carlo(study, samples, each).cost(size, study.widest_spread) for each, size in kinds
        )
        if samples == _FEWEST_SAMPLES or seconds * draws <= _MONTE_CARLO_SECONDS:
            return samples, seconds
        samples //= 2
