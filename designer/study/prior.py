"""What is believed of the coefficients and of the block variance."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from designer.study.distributions import Distribution
from surrogates.attenuation import attenuation
from surrogates.protocol import Array


@dataclass(frozen=True, eq=False)
class Draws:
    """Coefficients (n, p) on the conditional scale, variances (n,), and weights (n,) that sum to 1."""

    beta: Array
    sigma2: Array
    weight: Array
    covariance: Array | None = None  # (n, r, r), with random slopes
    is_sequence: bool = False  # whether each aligned run of 2ᵏ draws is an even sample by itself

    def __len__(self) -> int:
        return len(self.weight)

    def take(self, indices: NDArray[np.intp]) -> "Draws":
        weight, covariance = (
            self.weight[indices],
            None if self.covariance is None else self.covariance[indices],
        )
        return Draws(self.beta[indices], self.sigma2[indices], weight / weight.sum(), covariance)

    def first(self, count: int) -> "Draws":
        return replace(self.take(np.arange(min(count, len(self)))), is_sequence=self.is_sequence)


class Rows(NamedTuple):
    """Draws as the user gave them."""

    beta: Array
    weight: Array
    sigma2: Array | None


@dataclass(frozen=True, eq=False)
class Prior:
    coefficients: tuple[Distribution, ...] | Rows
    variance: Distribution  # unless the rows have their own
    covariance: Array | None = None
    marginal_link: str | None = None  # if the coefficients are given on the marginal scale
    draws: int | None = None

    @cached_property
    def fixed(self) -> Draws | None:
        """The draws that define the criterion, if the study settles them."""
        given = self.coefficients
        if self.variance.is_known and not isinstance(given, Rows) and all(each.is_known for each in given):
            return self.mean()
        if self.draws is not None:
            ranks = _sobol(self._dimension, self.draws, 0).argsort(axis=0).argsort(axis=0)
            return self._at((ranks + 0.5) / self.draws)  # a Latin hypercube, whatever the number
        if isinstance(given, Rows) and self.variance.is_known:
            return self._draws(
                given.beta, self.variance.mean if given.sigma2 is None else given.sigma2, given.weight
            )
        return None

    def sample(self, count: int, seed: int) -> Draws:
        """Quasi-random draws. The first 2ᵏ of them are as even as the whole."""
        return self._at(_sobol(self._dimension, count, seed))

    def mean(self) -> Draws:
        given = self.coefficients
        if not isinstance(given, Rows):
            return self._draws(np.array([[each.mean for each in given]]), self.variance.mean, np.ones(1))
        sigma2 = self.variance.mean if given.sigma2 is None else given.weight @ given.sigma2
        return self._draws(given.weight[None] @ given.beta, sigma2, np.ones(1))

    @property
    def sigma2_support(self) -> tuple[float, float]:
        given = self.coefficients
        if isinstance(given, Rows) and given.sigma2 is not None:
            return float(given.sigma2.min()), float(given.sigma2.max())
        return self.variance.support

    @property
    def _dimension(self) -> int:
        return 1 + (1 if isinstance(self.coefficients, Rows) else len(self.coefficients))

    def _at(self, u: Array) -> Draws:
        given, sigma2, weight = (
            self.coefficients,
            self.variance.quantile(u[:, -1]),
            np.full(len(u), 1 / len(u)),
        )
        if isinstance(given, Rows):
            rows = np.searchsorted(np.cumsum(given.weight)[:-1], u[:, 0], "right")
            beta, sigma2 = given.beta[rows], sigma2 if given.sigma2 is None else given.sigma2[rows]
        else:
            beta = np.stack([each.quantile(u[:, j]) for j, each in enumerate(given)], axis=1)
        return replace(self._draws(beta, sigma2, weight), is_sequence=True)

    def _draws(self, beta: Array, sigma2: Array | float, weight: Array) -> Draws:
        sigma2 = np.full(len(beta), sigma2, np.float64)
        if self.marginal_link is not None:
            beta = beta / attenuation(self.marginal_link, sigma2)[:, None]
        covariance = None if self.covariance is None else self.covariance[None].repeat(len(beta), axis=0)
        return Draws(beta, sigma2, weight, covariance)


def _sobol(dimension: int, count: int, seed: int) -> Array:
    from scipy.stats import qmc

    return qmc.Sobol(dimension, rng=seed).random_base2((count - 1).bit_length())[:count]
