"""The efficiency bound, against an audit that shares none of the product's search for peaks."""

from collections.abc import Callable, Iterator

import numpy as np
from threadpoolctl import threadpool_limits

import blockopt
from benchmarks.common import print_table
from designer.io.studyfile import load_study
from tests import audit, studies

FIRST, COUNT = 1000, 300  # cases that played no part in tuning the search
DEAR_COUNT = 24
KINDS = {
    "probit, 1 trial": {"link": "probit"},
    "cloglog, 4 trials": {"link": "cloglog", "trials": 4},
    "logit, 4 trials, run variance 0.5": {"trials": 4, "prior": {"run_sigma2": 0.5}},
    "probit, 4 trials, natural response 0.1": {
        "link": "probit",
        "trials": 4,
        "prior": {"natural_response": 0.1},
    },
}


def small_studies(case_of: Callable[[int], audit.Case], count: int) -> Iterator[list[object]]:
    excesses: dict[str, list[float]] = {"searched": [], "proved": []}
    for number in range(FIRST, FIRST + count):
        try:
            result, bound = audit.audited(case_of(number), polished=8)
        except blockopt.InputError:  # its responses are all but certain
            continue
        excesses[result.bound_basis].append(100 * (result.efficiency_bound - bound))
    for basis, points in excesses.items():
        counts = (int(np.sum(np.array(points) > limit)) for limit in (0.01, 0.1))
        yield [basis, len(points), *counts, f"{max(points, default=0):.3f}"]


def estimated_bounds() -> Iterator[list[object]]:
    """Studies small enough for exact Q, at which `averaged` is at its worst."""
    rng = np.random.default_rng(0)
    for name, model in KINDS.items():
        pairs = []
        for sigma2 in (0.25, 1, 2, 5):
            for size in (2, 4):
                beta = rng.uniform([-1, 1, 0.5], [1, 4, 3]).tolist()
                pairs.append(audit.estimated_and_exact(studies.two_factors(beta, sigma2, size, **model)))
        bounds, truths = np.transpose(pairs)
        excess = 100 * (bounds - truths)
        yield [name, len(pairs), f"{truths.min():.4f}", f"{bounds.min():.4f}", f"{excess.max():.2f}"]


def eight_factors() -> Iterator[list[object]]:
    study = load_study(studies.eight_factors())
    factors = {f"x{i}": audit.ranged(f"x{i}", -1, 1, square=i <= 3) for i in range(1, 9)}
    products = tuple(tuple(name.split(":")) for name in study.model.names if ":" in name)
    case = audit.Case(factors, 8, 1.0, {}, products=products)
    order = [study.model.names.index(name) for name in case.columns(np.zeros((1, 8)))]
    case.beta = study.prior.fixed.beta[:, order]
    for seed in range(2):
        result, bound = audit.audited(case, seed, starts=200, sweeps=6, ticks=3)
        yield [seed, f"{result.efficiency_bound:.4f}", f"{bound:.4f}"]


def main() -> None:
    with threadpool_limits(1):
        header = ("basis", "studies", "too high by 0.01 points", "by 0.1", "worst, in points")
        print_table(header, small_studies(audit.random_case, COUNT), "Random small studies")
        print_table(header, small_studies(audit.dear_case, DEAR_COUNT), "The same, with many trials")
        header = ("response", "studies", "least efficiency", "least bound", "most too high, in points")
        print_table(header, estimated_bounds(), "Estimated bounds")
        print_table(("seed", "bound", "by the audit"), eight_factors(), "8 factors, 20 terms")


if __name__ == "__main__":
    main()
