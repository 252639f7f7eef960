"""MQL, the method `averaged`, and the surrogate that corrects it: error, cost and efficiency on one core."""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import blockopt
from benchmarks.common import duration, print_table
from benchmarks.per_q import COMPARISON_HEADER, comparison, per_q
from store import Store
from surrogates.approximate.averaged import Averaged
from surrogates.approximate.mql import MarginalQuasiLikelihood
from surrogates.domain import Domain
from surrogates.families import response_of
from surrogates.parameters import PARAMETERS
from surrogates.protocol import Array, Information
from surrogates.runtime import Runtime
from tests.studies import SHIPPED, two_factors
from training import ensure_surrogate

ETA_MAX = 8.0
BETA = (0.5, 2, 1)
# The response, the block size and σ².
CASES: list[tuple[dict[str, Any], int, float]] = [
    ({"link": "probit"}, 8, 1),
    ({"link": "cloglog"}, 8, 2),
    ({"link": "probit", "natural_response": 0.1}, 8, 1),
    ({"trials": 10, "run_sigma2": 0.4}, 4, 1),
    ({"family": "negative-binomial", "theta": 3}, 2, 0.5),
]
POINTS = 1000  # in each region


def ratio_rows() -> Iterator[list[str]]:
    rng, logit = np.random.default_rng(0), response_of()
    for m, sigma2 in ((8, 1), (8, 5), (32, 1), (32, 5)):
        eta = rng.uniform(-3, 3, (2000, m))
        ours, exact = per_q(Averaged(logit), logit.exact(1e-8), eta=eta, sigma2=sigma2)
        yield comparison(f"`averaged` / exact logit Q, blocks of {m}, σ² = {sigma2}", ours, exact)
    yield comparison(
        "`blockopt design`: the bioassay with blocks of 8 and 20 trials / as shipped", *commands()
    )


def commands() -> list[float]:
    """The least processor time of each whole command. The first turn compiles, and stores a surrogate."""

    def seconds(study: Path) -> float:
        command = [sys.executable, "-m", "blockopt", "design", study, "--workers", "1", "--store", "store"]
        before = os.times()
        subprocess.run(command, cwd=study.parent, check=True, capture_output=True)
        after = os.times()
        return after.children_user + after.children_system - before.children_user - before.children_system

    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(shutil.copy(SHIPPED / "bioassay.toml", folder)), Path(folder, "large.toml")
        shutil.copy(SHIPPED / "bioassay_draws.csv", folder)
        text = small.read_text("utf-8").replace("trials = 10", "trials = 20")
        large.write_text(text.replace("block_size = 4", "block_size = 8"), "utf-8")
        return np.min([[seconds(large), seconds(small)] for _ in range(4)], axis=0).tolist()


def truths(domain: Domain) -> list[tuple[Array, Array]]:
    """η and exact Q, on the whole domain and on its centre."""
    rng, exact = np.random.default_rng(2015), domain.response.exact(1e-8)
    regions = (rng.uniform(-limit, limit, (POINTS, domain.block_size)) for limit in (ETA_MAX, ETA_MAX / 4))
    return [(eta, exact.q(eta, domain.sigma2[0])) for eta in regions]


def method_rows(model: dict[str, Any], block_size: int, sigma2: float) -> Iterator[list[str]]:
    domain = Domain(response_of(**model), block_size, (sigma2, sigma2), ETA_MAX)
    prior = {key: value for key, value in model.items() if key in PARAMETERS}
    study = two_factors(
        BETA, sigma2, block_size, prior=prior, **{key: model[key] for key in model.keys() - prior}
    )
    with tempfile.TemporaryDirectory() as folder:
        store = Store(folder)
        record, _ = ensure_surrogate(domain, store, Runtime())
        methods: dict[str, Information] = {
            "mql": MarginalQuasiLikelihood(domain.response),
            "averaged": Averaged(domain.response),
            "surrogate": store.load(record.id),
        }
        results = blockopt.compare(study, list(methods), store=folder, workers=1, warn=lambda _: None).results
    regions, best = truths(domain), max(result.criterion for result in results.values())
    costs = per_q(*methods.values(), eta=regions[0][0], sigma2=sigma2)
    norm = partial(np.linalg.norm, axis=None)
    for (name, method), cost in zip(methods.items(), costs, strict=True):
        yield [
            f"{domain.response}; {block_size}; {sigma2:g}" * (name == "mql"),
            f"`{name}`",
            *(f"{norm(method.q(eta, sigma2) - q) / norm(q):.1e}" for eta, q in regions),
            duration(cost),
            f"{np.exp((results[name].criterion - best) / len(BETA)):.2%}",
        ]


def main() -> None:
    with threadpool_limits(1):
        print_table(COMPARISON_HEADER, ratio_rows(), "Processor time")
        header = ("response; block; σ²", "method", "whole", "centre", "per Q", "efficiency")
        rows = (row for case in CASES for row in method_rows(*case))
        print_table(header, rows, "Error where |η| ≤ 8, and efficiency against the best of the three designs")


if __name__ == "__main__":
    main()
