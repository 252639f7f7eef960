"""A run's log-likelihood with a normal effect e = τ x integrated out, and three derivatives, on lanes.

The trapezoid rule walks out from the mode of x. With g the log-likelihood given e, the derivatives are
cumulants over the posterior of x, in either of two forms:

    ℓ′ = E g′,      ℓ″ = E g″ + Var g′,        ℓ‴ = E g‴ + 3 Cov(g′, g″) + κ₃(g′);
    ℓ′ = E x / τ,   ℓ″ = (Var x − 1) / τ²,     ℓ‴ = κ₃(x) / τ³.

The first cancels where the data fix e closely, and the second where they hardly bear on it.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

from surrogates.compiled.functions import exp, log
from surrogates.compiled.jit import helper, substituted
from surrogates.compiled.lanes import Lanes, absolute, load, maximum, splat, sqrt, total, where
from surrogates.compiled.likelihoods import Parameters, Terms, run_terms

_MOST_STEPS = 300  # of Newton's method, and nodes on each side
_NORMAL_PEAK = 0.3989422804014327
# The step is 1/√(a × the precision of x + b τ²), as in `exact.quadrature`, for an error near 1e-10.
_NORMAL_TERM, _LINK_TERM = 1.4, 8.0
_NEGLIGIBLE = 1e-11


@cache
def run_effect_terms_for(terms: Callable[..., Any]) -> Callable[..., Any]:
    """From the `run_terms` given e. Its parameters are τ, a steepness, and then those of `terms`.

    The steepness is 1, or more where a likelihood can end at an edge that is sharper than exp(−exp ν).
    """
    return helper(substituted(_run_effect_terms, run_terms, terms))


def _run_effect_terms(parameters: Parameters, y: Lanes, nu: Lanes) -> Terms:
    tau, steepness, inner = load(parameters, 0), load(parameters, 1), parameters[2:]
    mode, height, slope, precision = _mode(inner, y, nu, tau)
    step = 1.0 / sqrt(_NORMAL_TERM * precision + _LINK_TERM * steepness * tau * tau)
    is_sharp = precision > 2.0
    mass = first = second = third = bends = twists = products = splat(0.0)
    for side in (1, -1):
        for k in range(side < 0, _MOST_STEPS):
            offset = step * (side * k)
            x = mode + offset
            value, rise, bend, twist = run_terms(inner, y, nu + tau * x)
            density, moved = exp(value - 0.5 * x * x - height), where(is_sharp, offset, rise - slope)
            mass += density
            first += density * moved
            second += density * moved * moved
            third += density * moved * moved * moved
            bends += density * bend
            twists += density * twist
            products += density * bend * moved
            if total(where(density > _NEGLIGIBLE, 1.0, 0.0)) == 0:
                break
    share, per_tau = 1.0 / mass, 1.0 / where(is_sharp, tau, 1.0)
    mean, bends = first * share, bends * share
    variance = second * share - mean * mean
    skew = third * share - mean * (3.0 * variance + mean * mean)
    twist = twists * share + 3.0 * (products * share - bends * mean) + skew
    return (
        height + log(mass * step * _NORMAL_PEAK),
        where(is_sharp, (mode + mean) * per_tau, slope + mean),
        where(is_sharp, (variance - 1.0) * per_tau * per_tau, bends + variance),
        where(is_sharp, skew * per_tau * per_tau * per_tau, twist),
    )


@helper
def _mode(parameters: Parameters, y: Lanes, nu: Lanes, tau: Lanes) -> Terms:
    """Newton's method, halving any step that descends. Returns x, its log posterior, g′ and its precision."""
    x, step, best, slope, precision = splat(0.0), splat(0.0), splat(-1e300), splat(0.0), splat(1.0)
    for _ in range(_MOST_STEPS):
        trial = x + step
        value, rise, bend, _twist = run_terms(parameters, y, nu + tau * trial)
        height = value - 0.5 * trial * trial
        is_better = height > best - 1e-9 * (1.0 + absolute(best))
        x, best, slope = (
            where(is_better, trial, x),
            where(is_better, height, best),
            where(is_better, rise, slope),
        )
        precision = where(is_better, 1.0 + tau * tau * maximum(0.0 - bend, 0.0), precision)
        newton = (tau * slope - x) / precision
        moving = where(is_better, where(newton * newton * precision > 0.01, 1.0, 0.0), 1.0)
        step = where(is_better, moving * newton, 0.5 * step)
        if total(moving) == 0:
            break
    return x, best, slope, precision
