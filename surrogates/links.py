"""Link functions and log-likelihood derivatives, in NumPy, finite for every finite predictor.

Up to a constant, a run with predictor ν has the log-likelihood y a(ν) + f b(ν). For a binomial
response a = log p, b = log(1 − p), and f counts the failures. For a Poisson one a = ν, b = −exp ν
and f = 1.
"""

import math

import numpy as np
from scipy import special

from surrogates.errors import InputError
from surrogates.protocol import Array
from surrogates.response import Response

MAX_LOG_MEAN = 600.0  # leaves room to multiply Q by a model matrix
_LARGEST_EXPONENT = 100.0  # a likelihood has long been 0 by here


def link_terms(link: str, nu: Array, order: int) -> tuple[list[Array], list[Array]]:
    """a(ν) and b(ν), each followed by its derivatives up to `order`, which is at most 2."""
    a, b = _TERMS[link](nu, order)
    return a[: order + 1], b[: order + 1]


def log_likelihood(response: Response, y: Array, nu: Array, order: int) -> list[Array]:
    """Each run's log-likelihood without its constant, followed by its derivatives in ν up to `order`."""
    failures = 1.0 if response.family == "poisson" else response.trials - y
    return [y * a + failures * b for a, b in zip(*link_terms(response.link, nu, order), strict=True)]


def weights(response: Response, eta: Array) -> tuple[Array, Array]:
    """The weight w = (dμ/dη)² / Var y of a generalized linear model, and d log w / dη."""
    if response.link == "log":
        return poisson_means(eta), np.ones_like(eta)
    if response.link == "logit":
        odds = np.exp(-np.abs(eta))
        likelier = 1 / (1 + odds)
        return response.trials * odds * likelier**2, np.copysign(2 * likelier - 1, -eta)
    (_, rise), (_, fall) = link_terms(response.link, eta, 1)
    density_slope = -eta if response.link == "probit" else 1 + fall
    return -response.trials * rise * fall, 2 * density_slope - rise - fall


def poisson_means(log_means: Array) -> Array:
    if log_means.max(initial=0) > MAX_LOG_MEAN:
        raise InputError(
            f"a Poisson mean is exp({log_means.max():.6g}), and the limit is exp({MAX_LOG_MEAN:g}); "
            "check the units of the coefficients, and σ²"
        )
    return np.exp(log_means)


def _logit(nu: Array, order: int) -> tuple[list[Array], list[Array]]:
    excess = np.log1p(np.exp(-np.abs(nu)))
    a, b = [np.minimum(nu, 0) - excess], [np.minimum(-nu, 0) - excess]
    if order == 0:
        return a, b
    p, q = np.exp(a[0]), np.exp(b[0])
    return [*a, q, -p * q], [*b, -p, -p * q]


def _probit(nu: Array, order: int) -> tuple[list[Array], list[Array]]:
    # One scaled error function gives both tails.
    exponent = -0.5 * nu**2
    mills, bell = 0.5 * special.erfcx(np.abs(nu) * math.sqrt(0.5)), np.exp(exponent)
    tail, is_low = mills * bell, nu < 0
    log_tail, log_rest = np.log(mills) + exponent, np.log1p(-tail)
    a, b = [np.where(is_low, log_tail, log_rest)], [np.where(is_low, log_rest, log_tail)]
    if order >= 1:
        peak = 1 / math.sqrt(2 * math.pi)
        steep, gentle = peak / mills, peak * bell / (1 - tail)
        a.append(np.where(is_low, steep, gentle))
        b.append(-np.where(is_low, gentle, steep))
    if order == 2:
        for terms in (a, b):
            terms.append(-terms[1] * (nu + terms[1]))
    return a, b


def _cloglog(nu: Array, order: int) -> tuple[list[Array], list[Array]]:
    held = np.clip(nu, -700.0, _LARGEST_EXPONENT)
    rate = np.exp(held)
    p = -np.expm1(-rate)
    a = [np.log(p) + np.minimum(nu - held, 0)]
    if order >= 1:
        a.append(rate * np.exp(-rate) / p)
    if order == 2:
        # 1 − a′ cancels at a low rate, where its series does not.
        bend = np.where(rate < 1e-4, -rate / 2 - rate**2 / 12, 1 - rate - a[1])
        a.append(a[1] * bend)
    return a, 3 * [-rate]


def _log(nu: Array, _: int) -> tuple[list[Array], list[Array]]:
    return [nu, np.ones_like(nu), np.zeros_like(nu)], 3 * [-np.exp(np.minimum(nu, _LARGEST_EXPONENT))]


_TERMS = {"logit": _logit, "probit": _probit, "cloglog": _cloglog, "log": _log}
