"""Exact Q for counts with a random intercept.

Given the block's total, the counts are multinomial and free of the block effect. So Q has the form
of `surrogates.shares`, with the marginal means as weights, and I the information that the total
holds on λ = log Σ exp η.

One value of I takes 0.1 ms. It is smooth in λ and log σ², so that plane is cut into tiles, and a
tile gets a Chebyshev series for log I when a row first falls in it.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from surrogates.compiled.jit import helper, kernel
from surrogates.exact.limits import DEFAULT_ACCURACY, check_accuracy, check_variances
from surrogates.exact.poisson_total import joint_information_of_total
from surrogates.links.log import Log
from surrogates.protocol import Array, OnePass
from surrogates.shares import from_shares, linear_information, nominal_cost

_TILE_WIDTH = 3.0  # in λ / √(1 + σ²); a tile's height in log σ² is 1
_TILES_IN_A_BAND = 4096  # more than the range of λ can fill
_NODE_COUNTS = ((14, 10), (20, 14), (32, 24), (56, 44))  # in λ and log σ², until a series converges
_NOISE = 1e-12  # of the values that a series is fitted to
_VARIANCE_ACCURACY = 1e-9  # the score in σ² holds a second derivative, and so more noise
_LEAST_TOTAL = 1e-300
_INFORMATION = 0  # the first of a tile's quantities


@dataclass(frozen=True)
class ExactPoisson(OnePass):
    """`accuracy` bounds the relative error of I, and so of every eigenvalue of Q, down to about 1e-11."""

    accuracy: float = DEFAULT_ACCURACY

    def __post_init__(self) -> None:
        check_accuracy(self.accuracy)

    def cost(self, block_size: int, sigma2: float) -> float:
        return nominal_cost(block_size) + 2e-7

    def _evaluate(self, eta: Array, sigma2: Array, a: Array) -> tuple[Array, Array]:
        check_variances(sigma2)
        means = Log().mean(eta + sigma2[:, None] / 2)
        return from_shares(means, *self._total_information(np.einsum("nm->n", means), sigma2), a)

    def _total_information(self, total: Array, sigma2: Array) -> tuple[Array, Array]:
        """I and dI/dλ."""
        return _interpolated(_INFORMATION, total, sigma2, self.accuracy, *linear_information(total, sigma2))


@dataclass(frozen=True)
class JointPoisson(OnePass):
    """The information on η and σ². The total holds all of that on σ²: D alone, and C with λ.

    So the last row is (C π, D). The tiles hold D, and the correlation ρ = C / √(I D).
    """

    accuracy: float = DEFAULT_ACCURACY

    def __post_init__(self) -> None:
        check_accuracy(self.accuracy)

    @property
    def variances(self) -> int:
        return 1

    def cost(self, block_size: int, sigma2: float) -> float:
        return 3 * ExactPoisson().cost(block_size, sigma2)

    def _evaluate(self, eta: Array, sigma2: Array, a: Array) -> tuple[Array, Array]:
        check_variances(sigma2)
        (n, m), means = eta.shape, Log().mean(eta + sigma2[:, None] / 2)
        total = np.maximum(np.einsum("nm->n", means), _LEAST_TOTAL)
        accuracy = max(self.accuracy, _VARIANCE_ACCURACY)
        (information, slope), (own, own_slope), (raised, rho_slope) = (
            _interpolated(quantity, total, sigma2, accuracy if quantity else self.accuracy, *limit)
            for quantity, limit in enumerate(_limits(total, sigma2))
        )
        root, shares = np.sqrt(information) * np.sqrt(own), means / total[:, None]
        cross, joint = (raised - 2) * root, np.empty((n, m + 1, m + 1))
        joint[:, :m, :m], gradient = from_shares(
            means, information, slope, np.ascontiguousarray(a[:, :m, :m])
        )
        joint[:, m, :m] = joint[:, :m, m] = cross[:, None] * shares
        joint[:, m, m] = own
        if len(a):
            cross_slope = rho_slope * root + cross * (slope / information + own_slope / own) / 2
            along = np.vecdot(a[:, m, :m], shares)
            in_total = 2 * along * (cross_slope - cross) + a[:, m, m] * own_slope
            gradient += shares * (2 * cross[:, None] * a[:, m, :m] + in_total[:, None])
        return joint, gradient


def _limits(total: Array, sigma2: Array) -> list[tuple[Array, Array]]:
    """I, D and 2 + ρ, each with its slope in λ, where counts are rare or vast or σ² is 0."""
    information, slope = linear_information(total, sigma2)
    share = information / total  # 1 / (1 + σ² t), which is also d log I / dλ
    own = information * (information / 2 + share / 4)
    own_slope = information * share * (information + share / 2 - 1 / 4)
    rho = share / np.sqrt(2 * information + share)
    rho_slope = rho * (3 * share / 2 - 1 - own_slope / own / 2)  # C = I × share / 2
    return [(information, slope), (own, own_slope), (2 + rho, rho_slope)]


def _interpolated(
    quantity: int, total: Array, sigma2: Array, accuracy: float, value: Array, slope: Array
) -> tuple[Array, Array]:
    """Overwrite the limiting `value` of a quantity and its `slope` in λ, in the rows that lie in a tile."""
    places = np.empty((len(total), 3))
    _locate(total, sigma2, places)
    for key in np.unique(places[:, 0]):
        if key < np.inf:
            series = _series(quantity, int(key), max(accuracy, 10 * _NOISE))
            _interpolate(series, key, places, sigma2, np.empty(series.shape[1]), value, slope)
    return value, slope


@lru_cache(maxsize=4096)
def _series(quantity: int, key: int, accuracy: float) -> Array:
    """A tile's Chebyshev coefficients of a logarithm, with degrees in log σ² down and in λ across."""
    for counts in _NODE_COUNTS:
        across, down = (np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(n), n - 1)) for n in counts)
        series = down @ _at_nodes(key, counts)[quantity] @ across.T
        if max(np.abs(series[-1]).sum(), np.abs(series[:, -2:]).sum() / 2) < accuracy:
            break
    return series


@lru_cache(maxsize=512)
def _at_nodes(key: int, counts: tuple[int, int]) -> Array:
    """log I, log D and log(2 + ρ) at a tile's Chebyshev points."""
    band, column = divmod(key, _TILES_IN_A_BAND)
    x, v = (chebyshev.chebpts1(count) for count in counts)
    sigma2 = np.exp(band + (v + 1) / 2)
    log_mean = np.outer(_TILE_WIDTH * np.sqrt(1 + sigma2), column - _TILES_IN_A_BAND // 2 + (x + 1) / 2)
    log_information, log_own, rho = joint_information_of_total(log_mean.ravel(), sigma2.repeat(len(x)))
    return np.reshape([log_information, log_own, np.log(2 + rho)], (3, *log_mean.shape))


@kernel
def _locate(total: Array, sigma2: Array, places: Array) -> None:
    """Each row's tile and its place there, in [−1, 1]². The tile is ∞ where the linear model's I is exact."""
    for row in range(len(total)):
        variance = sigma2[row]
        log_mean, level = np.log(total[row]) - variance / 2, np.log(variance)
        is_rare, is_large = log_mean + 1.5 * variance < -32, log_mean + level - 8 * np.sqrt(variance) > 32
        if variance < 1e-13 or is_rare or is_large:
            places[row, 0] = np.inf
            continue
        x = log_mean / (_TILE_WIDTH * np.sqrt(1 + variance))
        band, column = np.floor(level), np.floor(x)
        places[row, 0] = band * _TILES_IN_A_BAND + column + _TILES_IN_A_BAND // 2
        places[row, 1], places[row, 2] = 2 * (x - column) - 1, 2 * (level - band) - 1


@helper
def _fix_variance(series: Array, v: float, section: Array) -> None:
    for j in range(len(section)):
        section[j] = 0.0
    term, before = 1.0, v
    for i in range(len(series)):
        for j in range(len(section)):
            section[j] += term * series[i, j]
        term, before = 2 * v * term - before, term


@kernel
def _interpolate(
    series: Array, key: float, places: Array, sigma2: Array, section: Array, information: Array, slope: Array
) -> None:
    """Overwrite the exponential of a series, and its slope in λ, for the rows in one tile."""
    fixed = np.inf
    for row in range(len(places)):
        if places[row, 0] != key:
            continue
        x, v = places[row, 1], places[row, 2]
        if v != fixed:
            _fix_variance(series, v, section)
            fixed = v
        value, derivative = 0.0, 0.0
        term, before, rate, rate_before = 1.0, x, 0.0, 1.0
        for coefficient in section:
            value += coefficient * term
            derivative += coefficient * rate
            rate, rate_before = 2 * term + 2 * x * rate - rate_before, rate
            term, before = 2 * x * term - before, term
        information[row] = np.exp(value)
        slope[row] = information[row] * derivative * 2 / (_TILE_WIDTH * np.sqrt(1 + sigma2[row]))
