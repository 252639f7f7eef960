"""Nominal seconds per Q on one core, from operation counts. Importing this compiles nothing."""

from surrogates.domain import Domain
from surrogates.exact.limits import MAX_SIGMA2
from surrogates.methods import AVERAGED, Settings

MAX_SPLINE_BLOCK = 4  # a grid's nodes grow as the m-th power of its cells

# Empirical seconds for each operation. They need only rank the methods.
_SPLINE_PER_RUN = 22e-9  # to sort, warp and place one η
_SPLINE_PER_COEFFICIENT = 0.12e-9
_KRIGING_PER_ENTRY = 40e-9  # to encode and decode one entry of Q
_CORRECTION_PER_RUN, _CORRECTION_PER_ENTRY = 60e-9, 6e-9  # the same for a correction, beside its baseline
_KRIGING_PER_CENTRE = 1.4e-9  # one value of the radial function
_KRIGING_PER_TERM = 0.045e-9  # of a centre's distance, and of its share in each output


def spline_cost(domain: Domain, degree: int) -> float:
    m = domain.block_size
    coefficients = (degree + 1) ** (m + domain.has_sigma2_input) * m * (m + 1) // 2
    return _SPLINE_PER_RUN * m + _SPLINE_PER_COEFFICIENT * coefficients


def kriging_cost(domain: Domain, points: int) -> float:
    return _KRIGING_PER_ENTRY * domain.block_size**2 + _sums_cost(domain.block_size, points)


def correction_cost(domain: Domain, points: int) -> float:
    m = domain.block_size
    baseline = AVERAGED.for_intercept(domain.response, Settings()).cost(m, min(domain.sigma2[1], MAX_SIGMA2))
    return baseline + m * (_CORRECTION_PER_RUN + _CORRECTION_PER_ENTRY * m) + _sums_cost(m, points)


def _sums_cost(m: int, points: int) -> float:
    return points * (_KRIGING_PER_CENTRE + _KRIGING_PER_TERM * m * (m + 5) / 2)
