"""How good the designs are: against the best known."""

import math
import tempfile
import time
from collections.abc import Iterator

import blockopt
from benchmarks.common import duration, print_table
from tests import studies
from tests.studies import BIOASSAY_OPTIMUM, EXAMPLE2_OPTIMUM, shipped

FOUR_FACTOR_BEST = -2.878 - 5 * math.log(16)  # per block


def timed(study: dict, **options: object) -> tuple[blockopt.Result, float]:
    start = time.perf_counter()
    return blockopt.design(study, warn=str, **options), time.perf_counter() - start


def known_optima(store: str) -> Iterator[list[str]]:
    cases = [
        ("Example 2, `exact`", shipped("example2", method="exact"), EXAMPLE2_OPTIMUM),
        ("Example 2, `surrogate`", shipped("example2", method="surrogate"), EXAMPLE2_OPTIMUM),
        *(
            (f"Example 2, {n} blocks", shipped("example2", blocks=n), best)
            for n, best in studies.EXAMPLE2_WHOLE.items()
        ),
        ("bioassay, stored surrogate", shipped("bioassay"), BIOASSAY_OPTIMUM),
        ("four factors, 16 runs", studies.four_factors(), FOUR_FACTOR_BEST),
    ]
    for name, study, best in cases:
        result = blockopt.design(study, store=store, warn=str)
        yield [name, f"{math.exp((result.criterion - best) / len(result._findings.study.model.names)):.3%}"]


def local_optima() -> Iterator[list[str]]:
    for seed in range(3):
        runs = [(case, *timed(case["study"], method="exact", seed=seed)) for case in studies.local_cases()]
        least = min(math.exp((result.criterion - case["criterion"]) / case["p"]) for case, result, _ in runs)
        bound = min(result.efficiency_bound for _, result, _ in runs)
        yield [
            str(seed),
            str(len(runs)),
            f"{least:.3%}",
            f"{bound:.4f}",
            duration(sum(run[2] for run in runs)),
        ]


def main() -> None:
    with tempfile.TemporaryDirectory() as store:
        header = ("study", "of the best known")
        print_table(header, known_optima(store), "Designs, on default settings")
    header = ("seed", "cases", "least efficiency", "least bound", "time for all")
    print_table(header, local_optima(), "The local optima of Examples 1 and 3, with `exact`")


if __name__ == "__main__":
    main()
