"""Time and memory of a whole design run at ten times the usual size."""

import tracemalloc
from collections.abc import Iterator
from functools import partial

import blockopt
from benchmarks.common import best_seconds, duration, print_table
from tests.studies import clusters, treatments, two_factors

PRIOR = [{"uniform": ends} for ends in ([-0.5, 0.5], [3, 5], [0, 10])]


def example2(draws: int = 50, block_size: int = 4, **design: int) -> dict:
    return two_factors(PRIOR, 5, block_size, prior={"draws": draws}, design=design)


# Each has its usual size, and how much larger the job is at ten times that.
CASES = (
    ("draws", 50, 10, lambda n: example2(draws=n)),
    ("draws", 500, 10, lambda n: example2(draws=n)),
    ("blocks", 6, 10, lambda n: example2(blocks=n)),
    ("blocks of 4, for 20 treatments", 12, 10, lambda n: treatments(20, 4, n)),
    ("treatments, in as many blocks of 4", 10, 1000, lambda n: treatments(n, 4, n)),  # p² for each block
    ("runs in a block", 4, 100, lambda n: example2(block_size=n)),  # the entries of Q
    ("people in a cluster, which has one arm", 20, 10, clusters),
    ("people in a cluster, which has both arms", 20, 10, partial(clusters, per_block=False)),
)


def cost(study: dict) -> tuple[float, int]:
    design = partial(blockopt.design, study, workers=1, warn=str)
    elapsed = best_seconds(design, 1)

    def forget_untouched(step: str, *_: object) -> None:
        """A run starts by freeing a large block that it never touches; see `local_runtime`."""
        if not steps:
            tracemalloc.reset_peak()
        steps.append(step)

    steps: list[str] = []
    tracemalloc.start()
    design(progress=forget_untouched)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return elapsed, peak


def growth() -> Iterator[list[str]]:
    for name, usual, job, study_of in CASES:
        small, large = cost(study_of(usual)), cost(study_of(10 * usual))
        times = f"{duration(small[0])} to {duration(large[0])} ({large[0] / small[0]:.1f}×)"
        memory = f"{small[1] / 1e6:.1f} to {large[1] / 1e6:.1f} MB ({large[1] / small[1]:.1f}×)"
        yield [f"{usual:,} to {10 * usual:,} {name}", f"{job:,}×", times, memory]


def main() -> None:
    print_table(("size", "the job", "time", "peak memory"), growth(), "At ten times the size, on one core")


if __name__ == "__main__":
    main()
