"""What is believed of the coefficients and of the block variance."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from designer.study.distributions import Distribution
from designer.study.draws import Draws
from surrogates.protocol import Array
from surrogates.response import Link


class GivenDraws(NamedTuple):
    """Draws as the user gave them."""

    beta: Array
    weight: Array
    sigma2: Array | None


@dataclass(frozen=True, eq=False)
class Prior:
    """Independent distributions or given draws for the coefficients, with σ² or a known covariance G."""

    coefficients: tuple[Distribution, ...] | GivenDraws
    variance: Distribution  # unless the rows have their own
    covariance: Array | None = None
    marginal_link: Link | None = None  # if the coefficients are given on the marginal scale
    draws: int | None = None  # how many the study asks for

    @cached_property
    def fixed(self) -> Draws | None:
        """The draws that define the criterion, if the study settles them."""
        given = self.coefficients
        if (
            self.variance.is_known
            and not isinstance(given, GivenDraws)
            and all(each.is_known for each in given)
        ):
            return self.mean()
        if self.draws is not None:
            ranks = _sobol(self._dimension, self.draws, 0).argsort(axis=0).argsort(axis=0)
            return self._at((ranks + 0.5) / self.draws)  # a Latin hypercube, whatever the number
        if isinstance(given, GivenDraws) and self.variance.is_known:
            return self._draws(
                given.beta, self.variance.mean if given.sigma2 is None else given.sigma2, given.weight
            )
        return None

    def sample(self, count: int, seed: int) -> Draws:
        """Quasi-random draws. The first 2ᵏ of them are as even as the whole."""
        return self._at(_sobol(self._dimension, count, seed))

    def mean(self) -> Draws:
        """One draw, at which standard errors and power are given."""
        given = self.coefficients
        if not isinstance(given, GivenDraws):
            return self._draws(np.array([[each.mean for each in given]]), self.variance.mean, np.ones(1))
        sigma2 = self.variance.mean if given.sigma2 is None else given.weight @ given.sigma2
        return self._draws(given.weight[None] @ given.beta, sigma2, np.ones(1))

    @property
    def sigma2_support(self) -> tuple[float, float]:
        given = self.coefficients
        if isinstance(given, GivenDraws) and given.sigma2 is not None:
            return float(given.sigma2.min()), float(given.sigma2.max())
        return self.variance.support

    @property
    def _dimension(self) -> int:
        return 1 + (1 if isinstance(self.coefficients, GivenDraws) else len(self.coefficients))

    def _at(self, u: Array) -> Draws:
        """The draws at points of the unit cube, whose last axis is that of σ²."""
        given, sigma2, weight = (
            self.coefficients,
            self.variance.quantile(u[:, -1]),
            np.full(len(u), 1 / len(u)),
        )
        if isinstance(given, GivenDraws):
            rows = np.searchsorted(np.cumsum(given.weight)[:-1], u[:, 0], "right")
            beta, sigma2 = given.beta[rows], sigma2 if given.sigma2 is None else given.sigma2[rows]
        else:
            beta = np.stack([each.quantile(u[:, j]) for j, each in enumerate(given)], axis=1)
        return replace(self._draws(beta, sigma2, weight), is_sequence=True)

    def _draws(self, beta: Array, sigma2: Array | float, weight: Array) -> Draws:
        sigma2 = np.full(len(beta), sigma2, np.float64)
        if self.marginal_link is not None:
            beta = beta / self.marginal_link.attenuation(sigma2)[:, None]
        covariance = (
            sigma2[:, None, None]
            if self.covariance is None
            else self.covariance[None].repeat(len(beta), axis=0)
        )
        return Draws(beta, covariance, weight)


def _sobol(dimension: int, count: int, seed: int) -> Array:
    from scipy.stats import qmc

    return qmc.Sobol(dimension, rng=seed).random_base2((count - 1).bit_length())[:count]
