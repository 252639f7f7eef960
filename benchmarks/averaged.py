"""MQL, the method `averaged`, and the surrogate that corrects it: error, cost and efficiency on one core."""

import tempfile
import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import blockopt
from benchmarks.common import RATIO_HEADER, duration, print_table, ratio_row
from store import Store
from store.record import labels_in_words
from surrogates.approximate.averaged import Averaged
from surrogates.approximate.monte_carlo import MonteCarlo
from surrogates.approximate.mql import MarginalQuasiLikelihood
from surrogates.domain import Domain
from surrogates.errors import OutOfReachError
from surrogates.families import response_of
from surrogates.parameters import PARAMETERS
from surrogates.protocol import Array, Information
from surrogates.runtime import Runtime
from tests.studies import two_factors
from training import ensure_surrogate

ETA_MAX = 8.0
BETA = (0.5, 2, 1)
# The response, the block size and σ².
CASES: list[tuple[dict[str, Any], int, float]] = [
    ({"link": "probit"}, 8, 1),
    ({"link": "cloglog"}, 12, 2),
    ({"link": "probit", "natural_response": 0.1}, 8, 1),
    ({"trials": 10, "run_sigma2": 0.4}, 4, 1),
    ({"link": "probit", "trials": 20}, 8, 1),
    ({"family": "negative-binomial", "theta": 3}, 6, 0.5),
    ({"link": "probit"}, 32, 1),
]
EXACT_POINTS, SIMULATED_POINTS, SAMPLES = 1000, 40, 1 << 15  # in each region; and of the truth, if simulated


def per_q(*methods: Information, eta: Array, sigma2: float) -> list[float]:
    """The least processor time of each in several turns, of which the first compiles."""

    def seconds(method: Information) -> float:
        rows = eta[: max(20, int(0.01 / method.cost(eta.shape[1], sigma2)))]
        began = time.process_time()
        method.q(rows, sigma2)
        return (time.process_time() - began) / len(rows)

    return np.min([list(map(seconds, methods)) for _ in range(12)], axis=0).tolist()


def ratio_rows() -> Iterator[list[str]]:
    rng, logit = np.random.default_rng(0), response_of()
    for m, sigma2 in ((8, 1), (8, 5), (32, 1), (32, 5)):
        ours, exact = per_q(
            Averaged(logit), logit.exact(1e-8), eta=rng.uniform(-3, 3, (2000, m)), sigma2=sigma2
        )
        work = f"`averaged` / exact logit Q, blocks of {m}, σ² = {sigma2}"
        yield ratio_row(work, ours, exact, 3, at_most=True)
    domain = Domain(response_of(trials=10, run_sigma2=0.4), 4, (1.0, 1.0), ETA_MAX)
    with tempfile.TemporaryDirectory() as folder:
        store = Store(folder)
        fitted = store.load(ensure_surrogate(domain, store, Runtime())[0].id)
    eta = rng.uniform(-ETA_MAX, ETA_MAX, (2000, 4))
    ours, exact = per_q(fitted, domain.response.exact(1e-8), eta=eta, sigma2=1)
    yield ratio_row(f"spline / exact Q: {domain.response}, blocks of 4", ours, exact, 500)


def truths(domain: Domain) -> list[tuple[Array, Array]]:
    """η and Q, on the whole domain and on its centre."""
    rng, m, sigma2 = np.random.default_rng(2015), domain.block_size, domain.sigma2[0]
    truth: Information = domain.response.exact(1e-8)
    try:
        truth.cost(m, sigma2)
        count = EXACT_POINTS
    except OutOfReachError:
        truth, count = MonteCarlo(domain.response, SAMPLES, 1), SIMULATED_POINTS
    regions = (rng.uniform(-limit, limit, (count, m)) for limit in (ETA_MAX, ETA_MAX / 4))
    return [(eta, truth.q(eta, sigma2)) for eta in regions]


def method_rows(model: dict[str, Any], block_size: int, sigma2: float) -> Iterator[list[str]]:
    domain = Domain(response_of(**model), block_size, (sigma2, sigma2), ETA_MAX)
    prior = {key: value for key, value in model.items() if key in PARAMETERS}
    study = two_factors(
        BETA, sigma2, block_size, prior=prior, **{key: model[key] for key in model.keys() - prior}
    )
    with tempfile.TemporaryDirectory() as folder:
        store, began = Store(folder), time.process_time()
        record, _ = ensure_surrogate(domain, store, Runtime())
        training = f"{duration(time.process_time() - began)}, {labels_in_words(record)}"
        methods: dict[str, Information] = {
            "mql": MarginalQuasiLikelihood(domain.response),
            "averaged": Averaged(domain.response),
            "surrogate": store.load(record.id),
        }
        results = blockopt.compare(study, list(methods), store=folder, workers=1, warn=lambda _: None).results
    regions, best = truths(domain), max(result.criterion for result in results.values())
    costs = per_q(*methods.values(), eta=regions[0][0].repeat(50, axis=0)[:2000], sigma2=sigma2)
    norm = partial(np.linalg.norm, axis=None)
    for (name, method), cost in zip(methods.items(), costs, strict=True):
        yield [
            f"{domain.response}; {block_size}; {sigma2:g}" * (name == "mql"),
            f"`{name}`",
            *(f"{norm(method.q(eta, sigma2) - q) / norm(q):.1e}" for eta, q in regions),
            duration(cost),
            f"{np.exp((results[name].criterion - best) / len(BETA)):.2%}",
            training * (name == "surrogate"),
        ]


def main() -> None:
    with threadpool_limits(1):
        print_table(RATIO_HEADER, ratio_rows(), "Per Q")
        header = ("response; block; σ²", "method", "whole", "centre", "per Q", "efficiency", "training")
        rows = (row for case in CASES for row in method_rows(*case))
        print_table(header, rows, "Error where |η| ≤ 8, and efficiency against the best of the three designs")


if __name__ == "__main__":
    main()
