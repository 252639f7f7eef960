"""A block's random effects u ~ N(0, G), which add Z u to the predictors of its runs.

A new kind is a class here, and an entry in `EFFECTS`. A model without any is an intercept with σ² = 0.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from designer.study.draws import Draws
from surrogates.errors import InputError, OutOfReachError
from surrogates.methods import EXACT, MethodKind, Settings, methods_that
from surrogates.protocol import Array, Information, SlopeInformation
from surrogates.response import Response

MAX_RANDOM_EFFECTS = 8
_SLOPE_ACCURACY = 1e-6  # the nodes of a product rule grow as the square of its digits


class RandomEffects(ABC):
    """`terms` is a model matrix, (..., m, p). Q depends on Z G Zᵀ, through what `spread` gives."""

    is_lone_intercept: ClassVar[bool]  # then Q depends on η and σ² alone, as a surrogate's must
    search_accuracy: ClassVar[float]  # of exact Q; far below any difference in efficiency that is printed

    @classmethod
    @abstractmethod
    def of(cls, names: Sequence[str], fixed: Sequence[str]) -> Self | None:
        """From the names of the random and the fixed columns; None if the effects are of another kind."""

    @property
    @abstractmethod
    def names(self) -> tuple[str, ...]:
        """Of the r columns of Z."""

    @property
    def variances(self) -> int:
        """The number of distinct entries of G."""
        return math.comb(len(self.names) + 1, 2)

    @abstractmethod
    def matrix(self, terms: Array) -> Array:
        """Z, as (..., m, r)."""

    @abstractmethod
    def spread(self, terms: Array, draws: Draws, which: slice) -> Array:
        """The second argument of a method's `q`, with a row for each block and then each chosen draw."""

    @abstractmethod
    def pull_back(self, by_spread: Sequence[Array], draws: Draws, which: slice, by_terms: Array) -> None:
        """Add to `by_terms` the gradients in `spread` that a method gave, if it depends on the terms."""

    @abstractmethod
    def method(self, kind: MethodKind, response: Response, settings: Settings) -> Any:
        """That method for these effects, or a refusal."""

    @abstractmethod
    def largest_variance(self, spread: Any) -> float:
        """That a `spread`, of any number of blocks, gives a run."""

    @abstractmethod
    def exact(self, response: Response, block_size: int, spread: Any, is_joint: bool) -> Any:
        """Exact Q for blocks like these, which has no gradient if a search could not afford one."""

    @abstractmethod
    def monte_carlo(self, response: Response, samples: int) -> Any:
        """Q with `replicates`, from random numbers that are the same for every study."""


@dataclass(frozen=True)
class RandomIntercept(RandomEffects):
    """One effect, shared by all the runs of a block. Its spread is its variance σ²."""

    is_lone_intercept = True
    search_accuracy = 1e-6
    names = ("intercept",)

    @classmethod
    def of(cls, names: Sequence[str], fixed: Sequence[str]) -> Self | None:
        return cls() if tuple(names) == cls.names else None

    def matrix(self, terms: Array) -> Array:
        return np.ones((*terms.shape[:-1], 1))

    def spread(self, terms: Array, draws: Draws, which: slice) -> Array:
        return draws.sigma2[None, which].repeat(math.prod(terms.shape[:-2]), axis=0).ravel()

    def pull_back(self, by_spread: Sequence[Array], draws: Draws, which: slice, by_terms: Array) -> None:
        """σ² is the same whatever the settings."""

    def method(self, kind: MethodKind, response: Response, settings: Settings) -> Information:
        return kind.for_intercept(response, settings)

    def largest_variance(self, spread: Any) -> float:
        return float(np.max(spread))

    def exact(self, response: Response, block_size: int, spread: Any, is_joint: bool) -> Information:
        return self.method(EXACT, response, Settings(is_joint=is_joint, largest_variance=float(spread)))

    def monte_carlo(self, response: Response, samples: int) -> Any:
        from surrogates.approximate.monte_carlo import MonteCarlo

        return MonteCarlo(response, samples, 0)


@dataclass(frozen=True)
class RandomSlopes(RandomEffects):
    """Effects on some of the model's `columns`. Their spread is the loadings Z G^½, (m, r)."""

    columns: tuple[int, ...]
    column_names: tuple[str, ...]

    is_lone_intercept = False
    search_accuracy = 1e-5

    @classmethod
    def of(cls, names: Sequence[str], fixed: Sequence[str]) -> Self | None:
        if tuple(names) == RandomIntercept.names:
            return None
        if len(names) > MAX_RANDOM_EFFECTS:
            raise InputError(f"there are {len(names)} random effects, and the limit is {MAX_RANDOM_EFFECTS}")
        for name in names:
            if name not in fixed:
                raise InputError(f"{name} has a random effect but no fixed one; add it to the fixed terms")
        return cls(tuple(map(fixed.index, names)), tuple(names))

    @property
    def names(self) -> tuple[str, ...]:
        return self.column_names

    def matrix(self, terms: Array) -> Array:
        return terms[..., self.columns]

    def spread(self, terms: Array, draws: Draws, which: slice) -> Array:
        loadings = self.matrix(terms)[..., None, :, :] @ draws.covariance_roots[which]
        return loadings.reshape(-1, *loadings.shape[-2:])

    def pull_back(self, by_spread: Sequence[Array], draws: Draws, which: slice, by_terms: Array) -> None:
        (by_loadings,) = by_spread
        by_draw = by_loadings.reshape(*by_terms.shape[:-2], -1, *by_loadings.shape[-2:])
        by_terms[..., self.columns] += (by_draw @ draws.covariance_roots[which].mT).sum(axis=-3)

    def method(self, kind: MethodKind, response: Response, settings: Settings) -> SlopeInformation:
        if kind.for_slopes is None:
            raise InputError(
                f"the method {kind.name} needs a lone random intercept, and this formula has random slopes; "
                f"use auto, or the methods {methods_that(lambda each: each.for_slopes)}"
            )
        return kind.for_slopes(response, settings)

    def largest_variance(self, spread: Any) -> float:
        return float((spread**2).sum(axis=-1).max())

    def exact(self, response: Response, block_size: int, spread: Any, is_joint: bool) -> Any:
        if isinstance(response.trials, tuple):
            block_size = len(response.trials)
        method = self.method(EXACT, response, Settings(_SLOPE_ACCURACY, is_joint=is_joint))
        try:
            method.cost(block_size, spread)
        except OutOfReachError:
            if is_joint:
                raise
            from surrogates.exact.slopes import ProductQuadrature

            return ProductQuadrature(response, _SLOPE_ACCURACY)
        return method

    def monte_carlo(self, response: Response, samples: int) -> Any:
        from surrogates.approximate.monte_carlo import SlopeMonteCarlo

        return SlopeMonteCarlo(response, samples, 0)


EFFECTS: tuple[type[RandomEffects], ...] = (RandomIntercept, RandomSlopes)


def effects_of(names: Sequence[str], fixed: Sequence[str]) -> RandomEffects:
    """The one kind that has random columns of these names."""
    (effects,) = filter(None, (kind.of(names, fixed) for kind in EFFECTS))
    return effects
