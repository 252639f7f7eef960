"""The error of each kind of surrogate, on fresh points that its training never saw. It takes minutes."""

import tempfile
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.common import duration, print_table
from store import Store
from surrogates.domain import Domain
from surrogates.exact import exact_information
from surrogates.families import response_of
from surrogates.runtime import Runtime, local_runtime
from training import ensure_surrogate

LOGIT = Domain(response_of(), 4, (5.0, 5.0), 20.0)
BIOASSAY = Domain(response_of("binomial", "probit", 10), 4, (1.0, 1.0), 8.0)

# By name: the domain, the fresh points in each region, and each training's options with its target.
CASES: dict[str, tuple[Domain, int, list[tuple[dict[str, Any], float | None]]]] = {
    "logit": (
        LOGIT,
        20_000,
        [
            ({"recipe": "paper"}, None),
            ({"kind": "wendland", "points": 2000}, 5e-3),
            ({"kind": "gp", "points": 2000}, 5e-3),
            ({"kind": "wendland", "points": 20_000}, None),
            ({"kind": "wendland", "tolerance": 1e-3}, 1e-3),
            ({"kind": "gp", "tolerance": 1e-3}, 1e-3),
            ({"fill": "kriging"}, 1e-3),
            ({"points": 2000}, None),
            ({}, 2e-4),
        ],
    ),
    "bioassay": (BIOASSAY, 4000, [({}, 1e-3), ({"fill": "kriging"}, 1e-3)]),
    "σ² 1 to 10": (
        Domain(response_of(), 4, (1.0, 10.0), 20.0),
        20_000,
        [({}, 1e-3), ({"kind": "wendland", "tolerance": 1e-2}, 1e-2)],
    ),
    "blocks of 8": (Domain(response_of(), 8, (5.0, 5.0), 20.0), 20_000, [({}, 2e-2)]),
}


def rows(runtime: Runtime) -> Iterator[list[str]]:
    for name, (domain, count, trainings) in CASES.items():
        rng, exact = np.random.default_rng(2015), exact_information(domain.response)
        regions = [
            (rng.uniform(-limit, limit, (count, domain.block_size)), rng.uniform(*domain.sigma2, count))
            for limit in (domain.eta_max, domain.eta_max / 4)
        ]
        truths = list(runtime.split(lambda points, exact=exact: exact.q(*points), regions))
        for options, target in trainings:
            with tempfile.TemporaryDirectory() as folder:
                store, began = Store(folder), time.perf_counter()
                record, _ = ensure_surrogate(domain, store, runtime, **options)
                elapsed, fitted = time.perf_counter() - began, store.load(record.id)
            predicted = [fitted.q(*points) for points in regions]
            errors = [
                np.linalg.norm(q - truth) / np.linalg.norm(truth)
                for q, truth in zip(predicted, truths, strict=True)
            ]
            eigenvalues = np.linalg.eigvalsh(np.concatenate(predicted))
            yield [
                name,
                " ".join(f"`--{key} {value}`" for key, value in options.items()) or f"none ({record.kind})",
                f"{record.points:,}",
                *(f"{error:.1e}" for error in (*errors, record.error)),
                "" if target is None else f"{target:.0e}, {'met' if max(errors) <= target else 'missed'}",
                f"{eigenvalues.min() / eigenvalues.max():.0e}",
                duration(elapsed),
            ]


def main() -> None:
    header = (
        "domain",
        "options",
        "labels",
        "whole",
        "centre",
        "stored",
        "target",
        "least eigenvalue",
        "training",
    )
    with local_runtime() as runtime:
        print_table(
            header, rows(runtime), "Error of surrogates; the least eigenvalue is relative to the largest"
        )


if __name__ == "__main__":
    main()
