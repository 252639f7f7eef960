"""The total S of a block of counts: S ~ Poisson(exp(λ + u)), with u ~ N(0, σ²).

An expectation over S is a sum over the small totals, handed over through a smooth window to an
integral over the large ones, where the summand is so smooth that sum and integral agree to
rounding. The work is thus the same for any mean.

Given S, the log-mean has its mode at log μ = λ + σ² r, where r = S − μ, and an offset δ from
the mode has the density exp(−μ (exp δ − 1 − δ) − δ²/2σ²), up to a constant.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from surrogates.compiled.jit import helper, kernel
from surrogates.protocol import Array

_FIRST_INTEGRATED, _LAST_SUMMED = 8, 26  # totals; the window hands over between them
_WINDOW_WIDTH = 1.3  # so that the window is all but 0 and 1 at those ends
_WINDOW_RULE = np.polynomial.legendre.leggauss(40)
_TAIL_RULE = np.polynomial.legendre.leggauss(88)
_SMALLEST_VARIANCE = 1e-150
_LARGEST_LOG_MEAN = 200.0  # nothing changes past here, where the total gives its mean exactly
_NEGLIGIBLE = 1e-16


class Totals(NamedTuple):
    """A rule for expectations over S, with a row for each (λ, σ²)."""

    log_weight: Array
    score: Array  # d log P(S) / dλ
    curvature: Array  # −d² log P(S) / dλ²


def totals(log_mean: Array, sigma2: Array) -> Totals:
    """The rule for each λ and σ², given as vectors."""
    log_mean, sigma2 = log_mean[:, None], np.maximum(sigma2[:, None], _SMALLEST_VARIANCE)
    small = np.arange(_LAST_SUMMED + 1.0)
    log_mode, residual = _modes(small, log_mean, sigma2)
    log_weight = (
        small * log_mode - np.exp(log_mode) - special.gammaln(small + 1) + special.log_ndtr(-_window(small))
    )
    parts = [(log_mode, residual, log_weight)]

    first, last = residual[:, _FIRST_INTEGRATED, None], residual[:, _LAST_SUMMED, None]
    reach = 10 / np.sqrt(sigma2 + 0.25 * np.exp(-np.maximum(log_mean, math.log(_LAST_SUMMED))))
    parts.append(_panel(first, last, _WINDOW_RULE, log_mean, sigma2))
    parts.append(_panel(np.maximum(last, -reach), np.maximum(last, 0) + reach, _TAIL_RULE, log_mean, sigma2))
    log_mode, residual, log_weight = (np.hstack(part) for part in zip(*parts, strict=True))

    mass, shift, curvature = np.empty((3, *log_mode.shape))
    _integrate_offsets(np.exp(log_mode), sigma2[:, 0].copy(), mass, shift, curvature)
    return Totals(log_weight - sigma2 * residual**2 / 2 + np.log(mass), residual - shift, curvature)


def joint_information_of_total(log_mean: Array, sigma2: Array) -> tuple[Array, Array, Array]:
    """The logarithms of the information on λ, good to about 1e-12, and on σ²; and the scores' correlation."""
    rule = totals(log_mean, sigma2)
    scores = np.stack([rule.score, (rule.score**2 - rule.curvature) / 2])  # by the heat equation
    log_terms = rule.log_weight + 2 * np.log(np.maximum(np.abs(scores), 1e-300))
    logs = special.logsumexp(log_terms, axis=2)
    products = np.sign(scores).prod(axis=0) * np.exp((log_terms - logs[..., None]).mean(axis=0))
    return logs[0], logs[1], products.sum(axis=1)


def _modes(total: Array, log_mean: Array, sigma2: Array) -> tuple[Array, Array]:
    """log μ and r for given totals, each by the formula that does not cancel."""
    free = log_mean + sigma2 * total
    pull = special.wrightomega(free + np.log(sigma2))  # σ² μ
    log_mode = np.where(pull < 1, free - pull, np.log(np.maximum(pull, 1) / sigma2))
    return log_mode, np.where(pull < 1, total - np.exp(log_mode), (log_mode - log_mean) / sigma2)


def _panel(
    low: Array, high: Array, rule: tuple[Array, Array], log_mean: Array, sigma2: Array
) -> tuple[Array, Array, Array]:
    """log μ, r and the log weight of Gauss–Legendre nodes in r."""
    half = np.maximum(high - low, 1e-300) / 2
    residual = low + half * (rule[0] + 1)
    log_mode = np.minimum(log_mean + sigma2 * residual, _LARGEST_LOG_MEAN)
    mode = np.exp(log_mode)
    total = np.maximum(mode + residual, _FIRST_INTEGRATED)
    ratio = np.clip(residual / total, -0.01, 0.01)
    deviance = np.where(
        np.abs(ratio) < 0.01,
        total * ratio**2 * np.polyval(1 / np.arange(8.0, 1, -1), ratio),
        total * (np.log(total) - log_mode) - residual,
    )
    stirling = np.polyval([1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12], total**-2) / total
    log_poisson = -deviance - np.log(2 * np.pi * total) / 2 - stirling
    log_step = np.log(half * rule[1]) + np.log1p(sigma2 * mode)  # dS = (1 + σ² μ) dr
    return log_mode, residual, log_poisson + log_step + special.log_ndtr(_window(total))


def _window(total: Array) -> Array:
    """The normal quantile of the share of a total that the integral takes."""
    return (total - (_FIRST_INTEGRATED + _LAST_SUMMED) / 2) / _WINDOW_WIDTH


@helper
def _beyond_linear(x: float) -> float:
    """exp x − 1 − x."""
    if abs(x) < 0.02:
        return x * x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720 + x / 5040)))))
    return math.exp(min(x, 700.0)) - 1 - x


@kernel
def _integrate_offsets(mode: Array, sigma2: Array, mass: Array, shift: Array, curvature: Array) -> None:
    """The trapezoid rule in δ, walked out from the mode until its terms vanish."""
    for row in range(mode.shape[0]):
        precision = 1 / sigma2[row]
        for column in range(mode.shape[1]):
            mu = mode[row, column]
            step = 1 / math.sqrt(1.8 * (mu + precision) + 12)
            count, offsets, excesses, products = 1.0, 0.0, 0.0, 0.0
            for stride in (-step, step):
                offset, density = stride, 1.0
                while density > _NEGLIGIBLE:
                    excess = mu * _beyond_linear(offset)
                    density = math.exp(-excess - offset * offset * precision / 2)
                    count += density
                    offsets += density * offset
                    excesses += density * excess
                    products += density * offset * (excess + mu * offset)
                    offset += stride
            mass[row, column] = count * step * math.sqrt(precision / (2 * math.pi))
            # Integration by parts gives both derivatives without a difference of large numbers.
            shift[row, column] = excesses / count / (1 + mu * sigma2[row])
            curvature[row, column] = (products - offsets * shift[row, column]) / count * precision
