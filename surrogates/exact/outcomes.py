"""Counting a block's outcomes."""

from decimal import Decimal

import numpy as np

from surrogates.errors import OutOfReachError
from surrogates.protocol import Array
from surrogates.response import Response

MAX_ENUMERATED_TRIALS = 2_000  # tables by run hold (trials + 1) × nodes entries


def count_outcomes(response: Response, block_size: int, limit: int) -> int:
    """For a bounded response: the number of outcomes, or a refusal that says how many there are."""
    outcomes = int(response.outcome_count(block_size))
    remedy = "use smaller blocks or fewer trials, or the method mql or monte-carlo"
    if outcomes > limit:
        many = f"{outcomes:,}" if outcomes < 10**18 else f"{Decimal(outcomes):.2e}"
        raise OutOfReachError(
            f"a block of {block_size} ({response}) has {many} outcomes, and this method sums at most "
            f"{limit:,}; {remedy}"
        )
    if response.largest > MAX_ENUMERATED_TRIALS:
        raise OutOfReachError(
            f"a run ({response}) has {response.largest + 1:,} outcomes, and this method takes at most "
            f"{MAX_ENUMERATED_TRIALS:,} trials; {remedy}"
        )
    return outcomes


def run_outcomes(response: Response) -> tuple[Array, Array]:
    """Each response that one run can have, and its `log_constant`."""
    y = np.arange(response.largest + 1, dtype=np.float64)
    return y, response.log_constant(y)


def every_outcome(response: Response, block_size: int) -> tuple[Array, Array]:
    """A block's outcomes (k, m), and for each the sum of its runs' `log_constant`."""
    values, log_constants = run_outcomes(response)
    y = np.indices(block_size * [len(values)]).reshape(block_size, -1).T
    return values[y], log_constants[y].sum(1)
