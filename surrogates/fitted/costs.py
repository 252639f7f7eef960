"""Nominal seconds per Q on one core, from operation counts. Importing this compiles nothing."""

from surrogates.domain import Domain

MAX_SPLINE_BLOCK = 4


def spline_cost(domain: Domain, degree: int) -> float:
    m = domain.block_size
    coefficients = (degree + 1) ** (m + domain.has_sigma2_input) * m * (m + 1) // 2
    return 22e-9 * m + 0.12e-9 * coefficients


def kriging_cost(domain: Domain, points: int) -> float:
    m = domain.block_size
    return 40e-9 * m * m + points * (1.4e-9 + 0.045e-9 * m * (m + 5) / 2)
