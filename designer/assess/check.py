"""Scoring a design by exact Q, or by Monte Carlo where that is out of reach."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from designer.criteria.inverse import invert
from designer.objective.estimability import require_estimable, require_moderate_counts
from designer.objective.frame import Frame
from designer.objective.information import BlockInformation, sandwich
from designer.objective.samples import scoring_draws
from designer.search.candidates import random_blocks
from designer.search.space import Space
from designer.study import Draws
from designer.study.design import Design
from surrogates.errors import InputError, OutOfReachError
from surrogates.exact import exact_information
from surrogates.protocol import Array

_LONGEST_EXACT_SECONDS = 30.0  # nominal, for one block at every draw
_MONTE_CARLO_SECONDS = 1.0
_FEWEST_SAMPLES, _MOST_SAMPLES = 256, 1 << 15
_REPLICATES = 16
_SLOPE_ACCURACY = 1e-6


class Score(NamedTuple):
    value: float  # Φ
    error: float = 0.0  # its Monte Carlo standard error


@dataclass(frozen=True)
class Check:
    frame: Frame
    information: BlockInformation
    is_exact: bool

    @classmethod
    def of(cls, frame: Frame, largest_block: int = 0) -> "Check":
        """The draws depend on the study alone, so a design scores the same wherever it comes from."""
        size = frame.study.block_size
        draws = scoring_draws(frame.study, _exact(frame, size)[1])
        if frame.study.response.family == "poisson":
            runs = random_blocks(Space(frame.study.region, 1), np.random.default_rng(0), 256)[:, 0]
            require_moderate_counts(frame.study.model, runs, draws)
        size = max(size, largest_block, *map(len, frame.already_run.blocks if frame.already_run else ()))
        method, seconds = _exact(frame, size)
        if seconds * len(draws) <= _LONGEST_EXACT_SECONDS:
            return cls(frame, frame.information(method, seconds, draws), is_exact=True)
        return cls(frame, frame.information(*_monte_carlo(frame, size, draws), draws), is_exact=False)

    @property
    def name(self) -> str:
        return "exact" if self.is_exact else "monte-carlo"

    @property
    def draws(self) -> Draws:
        return self.information.draws

    def score(self, design: Design) -> Score:
        """A design that cannot estimate the model is refused."""
        blocks, weights = design.blocks, design.weights
        require_estimable(self.frame.study.model, self.frame.basis, blocks)
        if self.frame.study.response.family == "poisson":
            require_moderate_counts(self.frame.study.model, np.concatenate(blocks), self.draws)
        self.frame.runtime.progress("Checking", 0, None)
        if self.is_exact:
            total = self.information.of_blocks(blocks, weights)
            return Score(self._value(total))
        replicates = self._replicates(blocks, weights)
        total = replicates.mean(axis=0)
        without_one = (_REPLICATES * total - replicates) / (_REPLICATES - 1)
        jackknife = self.frame.criterion.value(without_one, self.draws.weight)
        return Score(self._value(total), float(np.sqrt((_REPLICATES - 1) * jackknife.var())))

    def _value(self, total: Array) -> float:
        singular = np.flatnonzero(invert(total, determinant_only=True).is_singular).tolist()
        if singular:
            raise InputError(self._why_singular(total, singular))
        return float(self.frame.criterion.value(total, self.draws.weight))

    def _why_singular(self, total: Array, singular: list[int]) -> str:
        names, draw = self.frame.study.model.names, singular[0]
        beta = ", ".join(
            f"{name} = {value:.4g}" for name, value in zip(names, self.draws.beta[draw], strict=True)
        )
        where = "" if len(total) == 1 else f" at {len(singular):,} of the prior's {len(total):,} draws"
        return (
            f"the design holds next to no information on some coefficient{where} (as with {beta}), since the "
            "responses are all but certain there; check the prior against the factors' units, or use more "
            "blocks"
        )

    def _replicates(self, blocks: Sequence[Array], weights: Array) -> Array:
        """Independent estimates of the information, (replicates, draws, p, p)."""
        information, runtime = self.information, self.frame.runtime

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


def _exact(frame: Frame, block_size: int) -> tuple[Any, float]:
    """Exact Q and its nominal seconds, which are infinite where it is out of reach."""
    study, columns = frame.study, frame.study.model.random_columns
    try:
        if columns is None:
            method = exact_information(study.response)
            return method, method.cost(block_size, study.prior.sigma2_support[1])
        if len(columns) > 2 or study.response.family != "binomial":
            return None, math.inf
        from surrogates.exact.slopes import ProductQuadrature

        runs = study.region.sample(np.random.default_rng(0), 16, block_size)[None]
        _, loadings = frame.information(None, 0, study.prior.mean()).arguments(
            study.model.matrix(runs), slice(None)
        )
        quadrature = ProductQuadrature(study.response, _SLOPE_ACCURACY)
        return quadrature, quadrature.cost(block_size, loadings)
    except OutOfReachError:
        return None, math.inf


def _monte_carlo(frame: Frame, block_size: int, draws: Draws) -> tuple[Any, float]:
    from surrogates.approximate.monte_carlo import MonteCarlo, SlopeMonteCarlo

    response, columns = frame.study.response, frame.study.model.random_columns
    samples = _MOST_SAMPLES
    while True:
        seconds = SlopeMonteCarlo(response, samples, 0).cost(block_size, len(columns or (0,)))
        if samples == _FEWEST_SAMPLES or seconds * len(draws) <= _MONTE_CARLO_SECONDS:
            return (SlopeMonteCarlo if columns else MonteCarlo)(response, samples, 0), seconds
        samples //= 2
