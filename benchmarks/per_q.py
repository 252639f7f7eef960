"""The processor time of one Q, which other work on the machine hardly moves."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks.common import duration
from surrogates.protocol import Array, Information

COMPARISON_HEADER = ("work", "time", "baseline", "ratio")
_TURNS = 12  # the first compiles
_NOMINAL_SECONDS, _LEAST_ROWS = 0.02, 16  # of a batch, where Q is dear


def least_processor_seconds(*calls: Callable[[], object]) -> list[float]:
    """Of each call, over several turns."""

    def seconds(call: Callable[[], object]) -> float:
        began = time.process_time()
        call()
        return time.process_time() - began

    return np.min([list(map(seconds, calls)) for _ in range(_TURNS)], axis=0).tolist()


def per_q(*methods: Information, eta: Array, sigma2: float) -> list[float]:
    """Seconds for each method, on as many rows of η as it can afford."""
    batches = [
        eta[: max(_LEAST_ROWS, int(_NOMINAL_SECONDS / method.cost(eta.shape[1], sigma2)))]
        for method in methods
    ]
    calls = (partial(method.q, rows, sigma2) for method, rows in zip(methods, batches, strict=True))
    return [each / len(rows) for each, rows in zip(least_processor_seconds(*calls), batches, strict=True)]


def comparison(work: str, ours: float, baseline: float) -> list[str]:
    """A row under `COMPARISON_HEADER`."""
    return [work, duration(ours), duration(baseline), f"{ours / baseline:.2f}"]
