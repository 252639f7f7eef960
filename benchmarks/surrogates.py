"""The error of each kind of surrogate, on fresh points that its training never saw. It takes minutes."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.common import print_table
from store import Store
from surrogates.domain import Domain
from surrogates.exact import exact_information
from surrogates.families import response_of
from surrogates.runtime import Runtime
from training import ensure_surrogate

LOGIT = Domain(response_of(), 4, (5.0, 5.0), 20.0)
BIOASSAY = Domain(response_of("binomial", "probit", 10), 4, (1.0, 1.0), 8.0)
RUN_EFFECT = Domain(response_of(trials=10, run_sigma2=0.4), 4, (1.0, 1.0), 8.0)


def probit(block_size: int) -> Domain:
    return Domain(response_of(link="probit"), block_size, (1.0, 1.0), 8.0)


# The domain, the fresh points in each region, and the options of each training.
CASES: list[tuple[Domain, int, list[dict[str, Any]]]] = [
    (LOGIT, 20_000, [{}, {"kind": "wendland"}, {"kind": "gp"}, {"recipe": "paper"}]),
    (replace(LOGIT, sigma2=(1.0, 10.0)), 20_000, [{}]),
    (BIOASSAY, 4000, [{}]),
    (RUN_EFFECT, 4000, [{}]),
    (probit(8), 4000, [{"points": 1000}, {"tolerance": 1e-3}]),
    (probit(12), 4000, [{"points": 1000}]),
]


def rows() -> Iterator[list[str]]:
    for domain, count, trainings in CASES:
        rng, exact = np.random.default_rng(2015), exact_information(domain.response)
        regions = [
            (rng.uniform(-limit, limit, (count, domain.block_size)), rng.uniform(*domain.sigma2, count))
            for limit in (domain.eta_max, domain.eta_max / 4)
        ]
        truths = [exact.q(*points) for points in regions]
        for options in trainings:
            with tempfile.TemporaryDirectory() as folder:
                store = Store(folder)
                record, _ = ensure_surrogate(domain, store, Runtime(), **options)
                fitted = store.load(record.id)
            errors = [
                np.linalg.norm(fitted.q(*points) - truth) / np.linalg.norm(truth)
                for points, truth in zip(regions, truths, strict=True)
            ]
            yield [
                str(domain).replace("|", r"\|") * (options is trainings[0]),
                " ".join(f"`--{key} {value}`" for key, value in options.items()) or "none",
                f"{record.points:,}",
                *(f"{error:.1e}" for error in (*errors, record.error)),
            ]


def main() -> None:
    print_table(("domain", "options", "labels", "whole", "centre", "stated"), rows(), "Error of surrogates")


if __name__ == "__main__":
    main()
