"""One run's log-likelihood and three derivatives, on lanes, for any link."""

from surrogates.compiled.functions import exp, expm1_over_x, log
from surrogates.compiled.jit import helper
from surrogates.compiled.lanes import Lanes, absolute, maximum, minimum, splat, where
from surrogates.compiled.links import cloglog_terms, probit_terms

LINK_CODES = {"logit": 0, "probit": 1, "cloglog": 2, "log": 3}
_LOGIT, _PROBIT, _CLOGLOG, _LOG = LINK_CODES.values()


@helper
def run_terms(link: int, trials: float, y: Lanes, nu: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """A run's log-likelihood ℓ, less a term free of ν, and ℓ′, ℓ″ and ℓ‴."""
    if link == _LOG:  # measured from log y, so that nothing of the size of y cancels
        size = maximum(y, 1.0)
        gap = minimum(nu - log(size), 100.0)
        ratio = exp(gap)
        excess = size * where(absolute(gap) < 0.34, gap * expm1_over_x(gap), ratio - 1.0)
        return y * gap - excess, y - size - excess, 0.0 - size * ratio, 0.0 - size * ratio
    failures = trials - y
    if link == _LOGIT:
        odds = exp(0.0 - absolute(nu))
        likelier = 1.0 / (1.0 + odds)
        p, not_p = where(nu > 0.0, likelier, odds * likelier), where(nu > 0.0, odds * likelier, likelier)
        value = y * minimum(nu, 0.0) - failures * maximum(nu, 0.0) + trials * log(likelier)
        bend = -trials * p * not_p
        return value, y * not_p - failures * p, bend, bend * (not_p - p)
    if link == _PROBIT:
        held = minimum(maximum(nu, -30.0), 30.0)
        log_p, log_not_p, up, down, tilt = probit_terms(held)
        turn = splat(-1.0)
    else:
        held = minimum(maximum(nu, -500.0), 6.0)
        log_p, log_not_p, up, down, tilt = cloglog_terms(held)
        turn = 0.0 - down
    # With tilt = p″/p′ and turn its derivative, up = p′/p and down = p′/(1 − p) obey Riccati equations.
    up2, down2 = up * (tilt - up), down * (tilt + down)
    up3, down3 = up2 * (tilt - 2.0 * up) + up * turn, down2 * (tilt + 2.0 * down) + down * turn
    # Where a probability is below 1e-170, ℓ goes on as a parabola, which leads Newton's method back.
    rise, bend, beyond = y * up - failures * down, y * up2 - failures * down2, nu - held
    value = y * log_p + failures * log_not_p + beyond * (rise + 0.5 * bend * beyond)
    return value, rise + bend * beyond, bend, y * up3 - failures * down3
