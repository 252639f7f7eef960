"""One run's log-likelihood and three derivatives, on lanes."""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeAlias

from surrogates.compiled.functions import exp, expm1_over_x, log
from surrogates.compiled.jit import helper, substituted
from surrogates.compiled.lanes import Lanes, absolute, load, maximum, minimum, splat, where
from surrogates.compiled.links import link_terms
from surrogates.protocol import Array

Parameters: TypeAlias = Array  # (k) lanes; a response says what each is
Terms: TypeAlias = tuple[Lanes, Lanes, Lanes, Lanes]


def run_terms(parameters: Parameters, y: Lanes, nu: Lanes) -> Terms:
    """A run's log-likelihood ℓ, less a term free of ν, and ℓ′, ℓ″ and ℓ‴.

    Kernels call this placeholder, for which `substituted` puts a response's own function.
    """
    raise NotImplementedError


@helper
def poisson_terms(parameters: Parameters, y: Lanes, nu: Lanes) -> Terms:
    """Measured from log y, so that nothing of the size of y cancels."""
    size = maximum(y, 1.0)
    gap = minimum(nu - log(size), 100.0)
    ratio = exp(gap)
    excess = size * where(absolute(gap) < 0.34, gap * expm1_over_x(gap), ratio - 1.0)
    return y * gap - excess, y - size - excess, 0.0 - size * ratio, 0.0 - size * ratio


@helper
def gaussian_terms(parameters: Parameters, y: Lanes, nu: Lanes) -> Terms:
    weight = load(parameters, 0)
    return -0.5 * weight * (y - nu) * (y - nu), weight * (y - nu), 0.0 - weight, splat(0.0)


@helper
def negative_binomial_terms(parameters: Parameters, y: Lanes, nu: Lanes) -> Terms:
    """Those of y yeses and θ noes, with the odds μ/θ."""
    theta, log_odds = load(parameters, 0), nu - load(parameters, 1)
    odds = exp(0.0 - absolute(log_odds))
    likelier, is_high = 1.0 / (1.0 + odds), log_odds > 0.0
    p, not_p = where(is_high, likelier, odds * likelier), where(is_high, odds * likelier, likelier)
    # A large y or θ would magnify what 1 + odds loses in rounding, so that is put back.
    excess = log(1.0 + odds) + (odds - ((1.0 + odds) - 1.0)) * likelier
    value = y * minimum(log_odds, 0.0) - theta * maximum(log_odds, 0.0) - (y + theta) * excess
    bend = (0.0 - y - theta) * p * not_p
    return value, y * not_p - theta * p, bend, bend * (not_p - p)


@helper
def logistic_terms(parameters: Parameters, y: Lanes, nu: Lanes) -> Terms:
    """`_binomial_terms` for the logit link, in fewer operations."""
    trials = load(parameters, 0)
    failures, odds = trials - y, exp(0.0 - absolute(nu))
    likelier = 1.0 / (1.0 + odds)
    p, not_p = where(nu > 0.0, likelier, odds * likelier), where(nu > 0.0, odds * likelier, likelier)
    value = y * minimum(nu, 0.0) - failures * maximum(nu, 0.0) + trials * log(likelier)
    bend = (0.0 - trials) * p * not_p
    return value, y * not_p - failures * p, bend, bend * (not_p - p)


@cache
def binomial_terms_for(terms: Callable[..., Any]) -> Callable[..., Any]:
    """The binomial `run_terms` with a link's `terms`. Its parameters are the trials and the link's range."""
    return helper(substituted(_binomial_terms, link_terms, terms))


def _binomial_terms(parameters: Parameters, y: Lanes, nu: Lanes) -> Terms:
    trials, low, high = load(parameters, 0), load(parameters, 1), load(parameters, 2)
    failures, held = trials - y, minimum(maximum(nu, low), high)
    log_p, log_not_p, up, down, tilt, turn = link_terms(held)
    # With tilt = p″/p′ and turn its derivative, up = p′/p and down = p′/(1 − p) obey Riccati equations.
    up2, down2 = up * (tilt - up), down * (tilt + down)
    up3, down3 = up2 * (tilt - 2.0 * up) + up * turn, down2 * (tilt + 2.0 * down) + down * turn
    # Outside the link's range, ℓ goes on as a parabola, which leads Newton's method back.
    rise, bend, beyond = y * up - failures * down, y * up2 - failures * down2, nu - held
    value = y * log_p + failures * log_not_p + beyond * (rise + 0.5 * bend * beyond)
    return value, rise + bend * beyond, bend, y * up3 - failures * down3


@cache
def natural_response_terms_for(terms: Callable[..., Any]) -> Callable[..., Any]:
    """As `binomial_terms_for`, with two more parameters: the natural response c, and log(1 − c)."""
    return helper(substituted(_natural_response_terms, link_terms, terms))


def _natural_response_terms(parameters: Parameters, y: Lanes, nu: Lanes) -> Terms:
    """Below the link's range ℓ is flat, and above it a parabola."""
    trials, low, high = load(parameters, 0), load(parameters, 1), load(parameters, 2)
    natural, log_rest = load(parameters, 3), load(parameters, 4)
    failures, held = trials - y, minimum(maximum(nu, low), high)
    log_p, log_not_p, up, down, tilt, turn = link_terms(held)
    treated = exp(log_rest + log_p)
    up *= treated / (natural + treated)
    up2, down2 = up * (tilt - up), down * (tilt + down)
    up3, down3 = up2 * (tilt - 2.0 * up) + up * turn, down2 * (tilt + 2.0 * down) + down * turn
    rise, bend, beyond = y * up - failures * down, y * up2 - failures * down2, maximum(nu - held, 0.0)
    value = y * log(natural + treated) + failures * (log_rest + log_not_p)
    return (
        value + beyond * (rise + 0.5 * bend * beyond),
        rise + bend * beyond,
        bend,
        y * up3 - failures * down3,
    )
