"""Exact Q, design runs and start-up, each against its baseline in the same run."""

import math
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import blockopt
from benchmarks.baselines import Enumeration, ReachedError, largest_error, papers_search
from benchmarks.common import RATIO_HEADER, best_in_turn, best_seconds, print_table, ratio_row
from designer.criteria.determinant import Determinant
from designer.io.studyfile import load_study
from designer.methods.variants import method_for
from designer.objective.definition import Objective
from designer.search.stages import search
from surrogates.exact import exact_information
from surrogates.families import response_of
from surrogates.methods import EXACT
from surrogates.protocol import Array
from surrogates.runtime import Runtime
from tests.studies import DATA, EXAMPLE2_OPTIMUM, SHIPPED

SEEDS = range(20)


def exact_q() -> Iterator[list[str]]:
    """Each side gets the cheapest rule that has an error of 1e-8 at the same points."""
    rng = np.random.default_rng(0)
    for m, rows in ((4, 2000), (12, 20)):
        eta = rng.uniform(-5, 5, (2000, m))
        probe = eta[: max(rows // 4, 20)]
        truth, baseline = Enumeration(5, 201, 10).q(probe), Enumeration.cheapest(probe, 5, 1e-8)
        methods = (exact_information(response_of(), asked) for asked in np.geomspace(1e-5, 1e-8, 13))
        exact = next(method for method in methods if largest_error(method.q(probe, 5), truth) <= 1e-8)
        for name, theirs in (("tuned", baseline.q), ("broadcast", baseline.q_as_written)):
            assert largest_error(theirs(probe), truth) <= 1e-8
            ours, other = best_in_turn(partial(exact.q, eta, 5), partial(theirs, eta[:rows]), repeats=20)
            work = f"exact logit Q, m = {m} / {name} NumPy enumeration"
            yield ratio_row(work, ours / len(eta), other / rows)

    for response, m, rows in (
        (response_of(), 4, 20_000),
        (response_of(), 12, 5000),
        (response_of("binomial", "probit", 10), 4, 100),
    ):
        method, eta, a = exact_information(response), rng.uniform(-5, 5, (rows, m)), np.ones((rows, m, m))
        calls = partial(method.q_and_gradient, eta, 5, a), partial(method.q, eta, 5)
        both, alone = (each / rows for each in best_in_turn(*calls, repeats=9))
        yield ratio_row(f"Q with its gradient ({response}, m = {m}) / Q alone", both, alone)


@dataclass(frozen=True)
class Watched(Determinant):
    """Ends our search as the baseline's is ended: at the first design that reaches the goal."""

    goal: float

    def value_and_derivative(self, information: Array, prior_weight: Array) -> tuple[Array, Array]:
        value, derivative = super().value_and_derivative(information, prior_weight)
        if value[0] >= self.goal:
            raise ReachedError
        return value, derivative


def example2() -> Iterator[list[str]]:
    """Means over seeds. Neither search reads a file."""
    path, goal = SHIPPED / "example2.toml", EXAMPLE2_OPTIMUM + 3 * math.log(0.9995)
    study, beta = load_study(path), np.loadtxt(DATA / "example2_draws.csv", delimiter=",", skiprows=1)
    runs = np.insert(np.random.default_rng(0).uniform(-1, 1, (50, 4, 2)), 0, 1, 2)
    enumeration = Enumeration.cheapest(np.vecdot(runs, beta[:, None]), 5, 1e-6)

    def our_search(seed: int) -> None:
        objective = Objective.of(study.with_options(seed=seed))
        watched = Watched(objective.basis, (goal - objective.criterion.reported(0)) / 3)
        try:
            search(replace(objective, criterion=watched), method_for(EXACT, study), Runtime())
        except ReachedError:
            return
        raise AssertionError("the search fell short")

    calls = (
        our_search,
        partial(papers_search, enumeration, beta, goal),
    )
    timings = [best_in_turn(*(partial(call, seed) for call in calls), repeats=1) for seed in SEEDS]
    ours, theirs = np.mean(timings, axis=0)
    yield ratio_row("Example 2 to 99.95% / the paper's procedure", ours, theirs)


def bioassay(store: Path) -> Iterator[list[str]]:
    design = partial(blockopt.design, SHIPPED / "bioassay.toml", store=store)
    stored = best_seconds(partial(design, method="surrogate", workers=1))
    one, two = best_in_turn(*(partial(design, method="exact", workers=n) for n in (1, 2)), repeats=2)
    yield ratio_row("the bioassay from a stored surrogate, check included / with `exact`", stored, one)
    yield ratio_row("the bioassay with `exact`: two cores / one", two, one)
    predict = partial(
        blockopt.predict, np.random.default_rng(0).uniform(-5, 5, (200_000, 12)), method="exact", sigma2=5
    )
    one, two = best_in_turn(*(partial(predict, workers=n) for n in (1, 2)))
    yield ratio_row("200,000 logit Q at m = 12: two cores / one", two, one)


def start_up() -> Iterator[list[str]]:
    def process(*command: object) -> float:
        return best_seconds(
            partial(subprocess.run, list(map(str, command)), check=True, capture_output=True), 9
        )

    command = Path(sys.executable).with_name("blockopt")
    ours, bare = (
        process(command, "design", SHIPPED / "example2.toml"),
        process(sys.executable, "-c", "import numba, scipy.optimize, zarr"),
    )
    yield ratio_row(
        "`blockopt design` on Example 2 / importing numba, scipy.optimize, zarr",
        ours,
        bare,
    )
    ours, bare = process(command, "--help"), process(sys.executable, "-c", "import click")
    yield ratio_row("`blockopt --help` / importing click", ours, bare)


def rows() -> Iterator[list[str]]:
    with threadpool_limits(1), tempfile.TemporaryDirectory() as store:
        yield from exact_q()
        yield from example2()
        yield from bioassay(Path(store))
    yield from start_up()


def main() -> None:
    print_table(RATIO_HEADER, rows(), "Side by side")


if __name__ == "__main__":
    main()
