"""Counting a block's outcomes."""

import math
from decimal import Decimal

import numpy as np

from surrogates.errors import OutOfReachError
from surrogates.protocol import Array
from surrogates.response import Response

MAX_ENUMERATED_TRIALS = 2_000  # tables by run hold (trials + 1) × nodes entries


def count_outcomes(response: Response, block_size: int, limit: int) -> int:
    """(trials + 1)ᵐ, or a refusal that says how many there are."""
    outcomes: int = (response.trials + 1) ** block_size
    remedy = "use smaller blocks or fewer trials, or the method mql or monte-carlo"
    if outcomes > limit:
        many = f"{outcomes:,}" if outcomes < 10**18 else f"{Decimal(outcomes):.2e}"
        raise OutOfReachError(
            f"a block of {block_size} ({response}) has {many} outcomes, and this method sums at most "
            f"{limit:,}; {remedy}"
        )
    if response.trials > MAX_ENUMERATED_TRIALS:
        raise OutOfReachError(
            f"a run ({response}) has {response.trials + 1:,} outcomes, and this method takes at most "
            f"{MAX_ENUMERATED_TRIALS:,} trials; {remedy}"
        )
    return outcomes


def log_binomials(trials: int) -> Array:
    """log C(trials, y), for y from 0 to trials."""
    log_factorials = np.array([math.lgamma(y + 1) for y in range(trials + 1)])
    return log_factorials[-1] - log_factorials - log_factorials[::-1]
