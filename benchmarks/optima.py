"""How good the designs are: against the best known, and against a much harder look for a better one."""

import math
import tempfile
import time
from collections.abc import Iterator

import numpy as np

import blockopt
from benchmarks.common import duration, print_table
from designer.assess.reference import exact_sensitivity
from designer.search.peaks import Effort, find_peaks
from surrogates.runtime import local_runtime
from tests import studies
from tests.studies import BIOASSAY_OPTIMUM, EXAMPLE2_OPTIMUM, shipped

FOUR_FACTOR_BEST = -2.878 - 5 * math.log(16)  # per block


def timed(study: dict, **options: object) -> tuple[blockopt.Result, float]:
    start = time.perf_counter()
    return blockopt.design(study, **options), time.perf_counter() - start


def audited_bound(result: blockopt.Result) -> float:
    """The bound, after a look for peaks from 1,000 starts on at least 64 draws."""
    findings = result._findings
    reference = findings.reference
    with local_runtime() as runtime:
        sensitivity = exact_sensitivity(findings.check, reference.design, runtime)
        effort = Effort(starts=1000, exchanging=1.0, fewest_draws=64)
        peaks = find_peaks(sensitivity, reference.peaks.x[:50], np.random.default_rng(99), effort, 1e-7)
    return min(
        result.efficiency_bound, math.exp(findings.score.value - sensitivity.design_value - peaks.log_d[0])
    )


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
        *((f"`{name}` example", shipped(name), None) for name in ("counts", "dose-response", "split-plot")),
    ]
    for _, study, _ in cases[:-2]:
        blockopt.design(study, store=store)  # compiles, and trains
    for name, study, best in (
        *cases,
        ("8 factors, 20 terms, blocks of 8, 200 draws", studies.eight_factors(), None),
    ):
        result, elapsed = timed(study, store=store)
        p = len(result._findings.study.model.names)
        share = "" if best is None else f"{math.exp((result.criterion - best) / p):.3%}"
        audit = "" if result.surrogate and "bioassay" in name else f"{audited_bound(result):.4f}"
        yield [
            name,
            f"{result.criterion:.6f}",
            share,
            f"{result.efficiency_bound:.4f}",
            audit,
            duration(elapsed),
        ]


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
        header = ("study", "criterion", "of the best known", "bound", "bound, audited", "time")
        print_table(header, known_optima(store), "Designs, on default settings")
    header = ("seed", "cases", "least efficiency", "least bound", "time for all")
    print_table(header, local_optima(), "The local optima of Examples 1 and 3, with `exact`")


if __name__ == "__main__":
    main()
