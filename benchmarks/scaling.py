"""Time and memory of a whole design run at ten times the usual size, and the cost of a first run."""

import os
import subprocess
import sys
import tempfile
import tracemalloc
from collections.abc import Iterator
from functools import partial

import blockopt
from benchmarks.common import best_seconds, duration, print_table, seconds
from tests.studies import SHIPPED, two_factors

PRIOR = [{"uniform": ends} for ends in ([-0.5, 0.5], [3, 5], [0, 10])]


def cost(draws: int = 50, block_size: int = 4, blocks: int | None = None) -> tuple[float, int]:
    design = partial(
        blockopt.design, two_factors(PRIOR, 5, block_size, prior={"draws": draws}), blocks=blocks, workers=1
    )
    elapsed = best_seconds(design, 2)
    tracemalloc.start()
    design()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return elapsed, peak


def growth() -> Iterator[list[str]]:
    # A block of m has m² entries of Q, and so many settings that each costs as much.
    for name, usual, job in (
        ("draws", 50, 10),
        ("draws", 500, 10),
        ("blocks", 6, 10),
        ("block_size", 4, 100),
    ):
        small, large = cost(**{name: usual}), cost(**{name: 10 * usual})
        times = f"{duration(small[0])} to {duration(large[0])} ({large[0] / small[0]:.1f}×)"
        memory = f"{small[1] / 1e6:.1f} to {large[1] / 1e6:.1f} MB ({large[1] / small[1]:.1f}×)"
        yield [f"{name.replace('_', ' ')}, {usual:,} to {10 * usual:,}", f"{job}×", times, memory]


def first_runs() -> Iterator[list[str]]:
    for name in ("example2", "bioassay"):
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-m", "blockopt", "design", str(SHIPPED / f"{name}.toml")]
            empty = os.environ | {"NUMBA_CACHE_DIR": f"{folder}/cache", "BLOCKOPT_STORE": f"{folder}/store"}
            run = partial(subprocess.run, command, env=empty, check=True, capture_output=True)
            yield [name, duration(seconds(run)), duration(best_seconds(run, 3))]


def main() -> None:
    print_table(
        ("size", "the job", "time", "peak memory"),
        growth(),
        "Example 2's model at ten times the size, on one core",
    )
    print_table(
        ("example", "first run", "later runs"), first_runs(), "Whole processes, from an empty cache and store"
    )


if __name__ == "__main__":
    main()
