"""How near each compiled kernel is to the core's limits, and whether its loops are vectorised.

Only the operations that the mathematics needs are counted, with a multiply-add as one.
"""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numba
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.common import best_seconds, duration, print_table
from benchmarks.per_q import per_q
from benchmarks.serving import CENTRES, ROWS, logit_labels, trained, uniform
from benchmarks.surrogates import BIOASSAY, LOGIT
from surrogates.domain import Domain
from surrogates.exact import DEFAULT_ACCURACY, collapsed, exact_information, halves_kernel
from surrogates.exact.quadrature import COUNT, Trapezoid
from surrogates.families import response_of
from surrogates.fitted import lookup, radial
from surrogates.protocol import Information
from surrogates.runtime import Runtime
from training import kriging


class Work(NamedTuple):
    """What one Q takes."""

    name: str
    method: Information
    domain: Domain
    kernel: Any
    operations: float
    bytes_moved: float


def nodes(domain: Domain) -> float:
    rules = Trapezoid(domain.response, DEFAULT_ACCURACY).rules(
        uniform(domain, ROWS), np.full(ROWS, domain.sigma2[0])
    )
    return rules[:, COUNT].mean()


def works() -> Iterator[Work]:
    for m in (4, 12):
        domain = Domain(response_of(), m, (5.0, 5.0), 5.0)
        # A node takes m for its polynomial, 6 for its weight, and 2 for each of the 2m + 1 totals.
        operations = nodes(domain) * (5 * m + 8) + (m + 1) * m * (1.5 * m + 15)
        exact = exact_information(domain.response)
        yield Work(
            f"exact logit, m = {m}", exact, domain, collapsed._information, operations, 8 * m * (m + 1)
        )
    operations = 11**4 * (5 * nodes(BIOASSAY) + 14)
    exact = exact_information(BIOASSAY.response)
    yield Work(
        "exact probit, bioassay",
        exact,
        BIOASSAY,
        halves_kernel._information,
        operations,
        8 * 5 * 11**4,
    )
    entries, corners = 10, 4**4
    spline, operations = trained(BIOASSAY)[0], entries * (corners + 64 + 16)
    yield Work(
        "spline, bioassay", spline, BIOASSAY, lookup.specialised(4, 3), operations, 4 * entries * corners
    )
    # A centre takes 8 for the distance, 11 for its root and φ, and 10 for the sums. 8 rows share a read.
    yield Work(
        "`wendland`, 2,000 labels",
        kriging.fit(*logit_labels(), kriging.best_wendland, Runtime())[0],
        LOGIT,
        radial.add_sums,
        29 * CENTRES,
        (4 + entries) * CENTRES,
    )


def vector_share(kernel: Any) -> float:
    """Of the additions and multiplications in the optimised code. Cached code is opaque, so compile anew."""
    fresh = numba.jit(**kernel.targetoptions)(kernel.py_func)
    fresh.compile(kernel.signatures[0])
    types = re.findall(r"= f(?:add|sub|mul) [a-z ]*?(<|double)", fresh.inspect_llvm(fresh.signatures[0]))
    return types.count("<") / len(types)


def rows() -> Iterator[list[str]]:
    square, stream = np.ones((500, 500)), np.ones(1 << 19)
    for work in works():
        peak = len(square) ** 3 / best_seconds(lambda: square @ square, 30)
        bandwidth = stream.nbytes / best_seconds(lambda: stream @ stream, 200)  # from the last-level cache
        (elapsed,) = per_q(work.method, eta=uniform(work.domain, ROWS), sigma2=work.domain.sigma2[0])
        yield [
            work.name,
            duration(elapsed),
            f"{work.operations / elapsed / 1e9:.1f} of {peak / 1e9:.1f}",
            f"{work.bytes_moved / elapsed / 1e9:.1f} of {bandwidth / 1e9:.1f}",
            f"{vector_share(work.kernel):.0%}",
        ]


def main() -> None:
    header = ("kernel", "time per Q", "10⁹ operations/s, of BLAS's", "GB/s, of BLAS's", "vector instructions")
    with threadpool_limits(1):
        print_table(header, rows(), "Nearness to the limits")


if __name__ == "__main__":
    main()
