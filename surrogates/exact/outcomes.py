"""Counting a block's outcomes."""

from decimal import Decimal
from typing import NamedTuple

import numpy as np

from surrogates.errors import OutOfReachError
from surrogates.protocol import Array
from surrogates.response import Response

MAX_ENUMERATED_TRIALS = 2_000  # tables by run hold (trials + 1) × nodes entries
_LOG_NONE = -1e4


def count_outcomes(response: Response, block_size: int, limit: int) -> int:
    """For a bounded response: the number of outcomes, or a refusal that says how many there are."""
    outcomes = int(response.outcome_count(block_size))
    remedy = "use smaller blocks or fewer trials, or the method averaged or monte-carlo"
    if outcomes > limit:
        many = f"{outcomes:,}" if outcomes < 10**18 else f"{Decimal(outcomes):.2e}"
        raise OutOfReachError(
            f"a block of {block_size} ({response}) has {many} outcomes, and this method sums at most "
            f"{limit:,}; {remedy}"
        )
    if (most := max(response.trials_in(block_size))) > MAX_ENUMERATED_TRIALS:
        raise OutOfReachError(
            f"a run ({response}) has {most + 1:,} outcomes, and this method takes at most "
            f"{MAX_ENUMERATED_TRIALS:,} trials; {remedy}"
        )
    return outcomes


class RunOutcomes(NamedTuple):
    """The responses of one run that a sum takes, and the logarithm of how many each stands for."""

    values: Array
    log_counts: Array


def run_outcomes(response: Response, block_size: int) -> list[RunOutcomes]:
    """For each run of a bounded response, every response that it can have."""
    return [RunOutcomes(np.arange(n + 1.0), np.zeros(n + 1)) for n in response.trials_in(block_size)]


def every_outcome(response: Response, block_size: int) -> tuple[Array, Array]:
    """A block's outcomes (k, m), and for each the sum of its runs' `log_constant`."""
    y = np.indices([n + 1 for n in response.trials_in(block_size)], np.float64).reshape(block_size, -1).T
    return y, response.log_constant(y).sum(1)


def padded_outcomes(response: Response, runs: list[RunOutcomes]) -> tuple[Array, Array]:
    """The values, and the logarithms of their constants and counts, as (levels, m). Padding has no mass."""
    values = np.zeros((max(len(run.values) for run in runs), len(runs)))
    log_counts = np.full(values.shape, _LOG_NONE)
    for j, run in enumerate(runs):
        values[: len(run.values), j], log_counts[: len(run.values), j] = run
    return values, log_counts + response.log_constant(values)
