"""Inverse links on lanes, accurate in both tails."""

import math

import numpy as np
from numpy.polynomial import chebyshev

from surrogates.compiled.functions import exp, expm1_over_x, log, polynomial
from surrogates.compiled.jit import inlined
from surrogates.compiled.lanes import Lanes, absolute, maximum, minimum, splat, where

_Terms = tuple[Lanes, Lanes, Lanes, Lanes, Lanes, Lanes]
_LOG_NORMAL_PEAK = -0.5 * math.log(2 * math.pi)
_PROBIT_REACH = 36.0  # the normal density underflows soon after
_PIVOT = 4.0  # the x that maps to t = 0


def _mills_series(degree: int = 22) -> tuple[float, ...]:
    """(x + 4) Φ(−x) / φ(x), as a polynomial in t = (x − 4) / (x + 4), in which it is nearly flat."""

    def scaled_ratio(t: float) -> float:
        x = _PIVOT * (1 + t) / (1 - t)
        return (x + _PIVOT) * math.erfc(x / math.sqrt(2)) / 2 / math.exp(_LOG_NORMAL_PEAK - x * x / 2)

    domain = (-1, (_PROBIT_REACH - _PIVOT) / (_PROBIT_REACH + _PIVOT))
    fit = chebyshev.Chebyshev.interpolate(np.vectorize(scaled_ratio), degree, domain)
    return tuple(fit.convert(kind=np.polynomial.Polynomial).coef[::-1].tolist())


_MILLS_SERIES = _mills_series()


def link_terms(x: Lanes) -> _Terms:
    """For a probability p(x): log p, log(1 − p), p′/p, p′/(1 − p), p″/p′ and that ratio's derivative.

    Kernels call this placeholder, for which `substituted` puts a link's own function.
    """
    raise NotImplementedError


@inlined
def logit_terms(x: Lanes) -> _Terms:
    odds = exp(0.0 - absolute(x))
    likelier = 1.0 / (1.0 + odds)
    p, not_p = where(x > 0.0, likelier, odds * likelier), where(x > 0.0, odds * likelier, likelier)
    excess = log(likelier)
    return excess + minimum(x, 0.0), excess - maximum(x, 0.0), not_p, p, not_p - p, -2.0 * p * not_p


@inlined
def probit_terms(x: Lanes) -> _Terms:
    size = minimum(absolute(x), _PROBIT_REACH)
    inverse = 1.0 / (size + _PIVOT)
    mills = polynomial(_MILLS_SERIES, (size - _PIVOT) * inverse) * inverse
    log_density = _LOG_NORMAL_PEAK - 0.5 * size * size
    density = exp(log_density)
    bulk = 1.0 - density * mills
    log_tail, log_bulk = log_density + log(mills), log(bulk)
    tail_rate, bulk_rate = 1.0 / mills, density / bulk
    is_high = x > 0.0
    return (
        where(is_high, log_bulk, log_tail),
        where(is_high, log_tail, log_bulk),
        where(is_high, bulk_rate, tail_rate),
        where(is_high, tail_rate, bulk_rate),
        where(is_high, 0.0 - size, size),
        splat(-1.0),
    )


@inlined
def cloglog_terms(x: Lanes) -> _Terms:
    hazard = exp(minimum(maximum(x, -600.0), 6.5))
    not_p = exp(0.0 - hazard)
    p = where(hazard < 0.34, hazard * expm1_over_x(0.0 - hazard), 1.0 - not_p)
    return log(p), 0.0 - hazard, hazard * not_p / p, hazard, 1.0 - hazard, 0.0 - hazard
