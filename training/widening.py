"""The domain to train for a study: its needs, with room for other studies."""

from dataclasses import replace

from surrogates.domain import Domain
from surrogates.exact.limits import MAX_SIGMA2
from training.grid import training_facts
from training.plan import MAX_ETA

_ETA_MAXES = (8, 12, 20, 30, 50, MAX_ETA)
_VARIANCES = (0, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50, 100, 200, 500, MAX_SIGMA2)


def generous_domain(needed: Domain) -> Domain:
    """Round a study's needs outward, so that other studies often fit. Past the limits, leave them."""
    low, high = needed.sigma2
    if needed.has_sigma2_input:
        low = max(value for value in _VARIANCES if value <= low)
        high = next((value for value in _VARIANCES if value >= high), high)
    least = max(needed.eta_max, training_facts(needed.response).least_eta_max)
    eta_max = next((value for value in _ETA_MAXES if value >= least), least)
    return replace(needed, sigma2=(float(low), float(high)), eta_max=float(eta_max))
