"""What is believed of the coefficients, of the block variance and of the response's own parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from designer.study.distributions import Distribution
from designer.study.draws import Draws
from designer.study.guesses import Guesses
from surrogates.parameters import RUN_SIGMA2
from surrogates.protocol import Array
from surrogates.response import Link

_STANDARD_NORMAL = Distribution("normal", (0.0, 1.0))


class GivenDraws(NamedTuple):
    """Draws as the user gave them."""

    beta: Array
    weight: Array
    covariance: Array | None  # G for each draw, (n, r, r)
    parameters: Mapping[str, Array] = MappingProxyType({})  # those of the response that they have, each (n,)

    @property
    def sigma2(self) -> Array | None:
        """The variance of the first random effect, (n,)."""
        return None if self.covariance is None else self.covariance[:, 0, 0]


class Estimates(NamedTuple):
    """A fit's coefficients (p,), and the covariance (p, p) of their errors."""

    mean: Array
    covariance: Array

    def marginals(self) -> tuple[Distribution, ...]:
        deviations = np.sqrt(np.diag(self.covariance).clip(0))
        pairs = zip(self.mean.tolist(), deviations.tolist(), strict=True)
        return tuple(Distribution("normal", pair) for pair in pairs)

    def correlation_root(self) -> Array | None:
        """The symmetric root of the correlation matrix; None if the errors are independent."""
        if not np.triu(self.covariance, 1).any():
            return None
        scale = np.sqrt(np.diag(self.covariance).clip(0)) + 1e-100
        values, vectors = np.linalg.eigh(self.covariance / scale / scale[:, None])
        return vectors * np.sqrt(values.clip(0)) @ vectors.T


@dataclass(frozen=True, eq=False)
class Prior:
    """Distributions or given draws for the coefficients, with σ² or a known covariance G."""

    coefficients: tuple[Distribution, ...] | GivenDraws
    variance: Distribution  # unless the rows have their own
    covariance: Array | None = None
    marginal_link: Link | None = None  # if the coefficients are given on the marginal scale
    draws: int | None = None  # how many the study asks for
    correlation_root: Array | None = None  # of normal coefficients; without it they are independent
    parameters: Mapping[str, Distribution] = field(default_factory=dict)  # those that no rows have
    guesses: Guesses | None = None  # then `coefficients` are what they take, and not yet β

    @cached_property
    def fixed(self) -> Draws | None:
        """The draws that define the criterion, if the study settles them."""
        given = self.coefficients
        are_known = self.variance.is_known and not self._uncertain
        if are_known and not isinstance(given, GivenDraws) and all(each.is_known for each in given):
            return self.mean()
        if self.draws is not None:
            ranks = _sobol(self._dimension, self.draws, 0).argsort(axis=0).argsort(axis=0)
            return self._at((ranks + 0.5) / self.draws)  # a Latin hypercube, whatever the number
        if isinstance(given, GivenDraws) and are_known:
            return self._draws(
                given.beta, self.variance.mean, given.weight, given.covariance, given.parameters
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
        own = None if given.covariance is None else np.tensordot(given.weight[None], given.covariance, 1)
        parameters = {
            name: (given.weight[None] @ values).clip(values.min(), values.max())
            for name, values in given.parameters.items()
        }
        return self._draws(given.weight[None] @ given.beta, self.variance.mean, np.ones(1), own, parameters)

    @property
    def uncertain_parameters(self) -> list[str]:
        """Those of the response that differ between draws."""
        given = self.coefficients.parameters if isinstance(self.coefficients, GivenDraws) else {}
        return [*self._uncertain, *(name for name, values in given.items() if np.ptp(values) > 0)]

    @property
    def sigma2_support(self) -> tuple[float, float]:
        given = self.coefficients
        if isinstance(given, GivenDraws) and given.sigma2 is not None:
            return float(given.sigma2.min()), float(given.sigma2.max())
        return self.variance.support

    @property
    def _uncertain(self) -> list[str]:
        return [name for name, each in self.parameters.items() if not each.is_known]

    @property
    def _dimension(self) -> int:
        return (
            1
            + len(self._uncertain)
            + (1 if isinstance(self.coefficients, GivenDraws) else len(self.coefficients))
        )

    def _at(self, u: Array) -> Draws:
        """The draws at points of the unit cube, whose last axes are those of σ² and any parameters."""
        given, own = self.coefficients, None
        u, rest = np.split(u, [u.shape[1] - len(self._uncertain)], axis=1)
        parameters = {
            name: self.parameters[name].quantile(rest[:, k]) for k, name in enumerate(self._uncertain)
        }
        if isinstance(given, GivenDraws):
            rows = np.searchsorted(np.cumsum(given.weight)[:-1], u[:, 0], "right")
            beta, own = given.beta[rows], None if given.covariance is None else given.covariance[rows]
            parameters |= {name: values[rows] for name, values in given.parameters.items()}
        elif self.correlation_root is None:
            beta = np.stack([each.quantile(u[:, j]) for j, each in enumerate(given)], axis=1)
        else:
            means, deviations = np.transpose([each.parameters for each in given])
            beta = means + deviations * (_STANDARD_NORMAL.quantile(u[:, :-1]) @ self.correlation_root)
        sigma2, weight = self.variance.quantile(u[:, -1]), np.full(len(u), 1 / len(u))
        return replace(self._draws(beta, sigma2, weight, own, parameters), is_sequence=True)

    def _draws(
        self,
        beta: Array,
        sigma2: Array | float,
        weight: Array,
        own: Array | None = None,
        parameters: Mapping[str, Array] | None = None,
    ) -> Draws:
        """`own` is G for each draw, if the given draws have it.

        Any `parameters` left out are at their means.
        """
        means = {name: np.full(len(beta), each.mean) for name, each in self.parameters.items()}
        parameters = {**means, **(parameters or {})}
        if own is not None:
            covariance = own
        elif self.covariance is not None:
            covariance = self.covariance[None].repeat(len(beta), axis=0)
        else:
            covariance = np.full(len(beta), sigma2, np.float64)[:, None, None]
        draws = Draws(beta, covariance, weight, parameters=parameters)
        if self.guesses is not None:
            return replace(draws, beta=self.guesses.coefficients(beta, draws))
        return draws if self.marginal_link is None else replace(draws, beta=beta / self.attenuation(draws))

    def attenuation(self, draws: Draws) -> Array:
        """The coefficients on the study's scale over the conditional ones, (n, 1)."""
        if self.marginal_link is None:
            return np.ones((len(draws), 1))
        return self.marginal_link.attenuation(draws.sigma2 + draws.parameters.get(RUN_SIGMA2.name, 0.0))[
            :, None
        ]


def _sobol(dimension: int, count: int, seed: int) -> Array:
    from scipy.stats import qmc

    return qmc.Sobol(dimension, rng=seed).random_base2((count - 1).bit_length())[:count]
