"""Time and peak memory of `blockopt predict`, as a whole process, as the number of rows grows.

The baseline is the plain script: read all of η with NumPy, compute Q in one call, and save it.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from benchmarks.common import duration, print_table

SIZES = (10**5, 10**6, 10**7)

# A child's peak starts from its parent's, so even the input is made in a child.
_MAKE = """
import sys, numpy as np
eta = np.random.default_rng(0).uniform(-8, 8, (int(sys.argv[2]), 4))
np.save(sys.argv[1], eta) if sys.argv[1].endswith(".npy") else np.savetxt(sys.argv[1], eta, "%.6f", ",")
"""
_PLAIN = """
import os, sys, numpy as np
from surrogates.exact import exact_information
from surrogates.families import response_of
eta = np.load(sys.argv[1]) if sys.argv[1].endswith(".npy") else np.loadtxt(sys.argv[1], delimiter=",")
with open(sys.argv[2], "wb") as out:
    np.save(out, exact_information(response_of()).q(eta, 5.0))
    os.fsync(out.fileno())
"""


def measured(*arguments: object) -> tuple[float, float]:
    """The seconds and the peak resident megabytes of a Python process."""
    start = time.perf_counter()
    with subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{arguments} failed")
    return time.perf_counter() - start, usage.ru_maxrss / (1 << (20 if sys.platform == "darwin" else 10))


def predicted(eta: Path, out: Path, *options: object) -> tuple[float, float]:
    out.unlink(missing_ok=True)
    return measured("-m", "blockopt", "predict", eta, "--out", out, "--method=exact", "--sigma2=5", *options)


def rows(folder: Path, sizes: Sequence[int]) -> Iterator[list[str]]:
    out = folder / "q.npy"
    measured("-c", _MAKE, folder / "eta.npy", 10)
    predicted(folder / "eta.npy", out)  # compiles
    for eta in (folder / "eta.npy", folder / "eta.csv"):
        for size in sizes:
            measured("-c", _MAKE, eta, size)
            one, _ = predicted(eta, out, "--workers=1")
            ours, memory = predicted(eta, out)
            out.unlink()
            plain, plain_memory = measured("-c", _PLAIN, eta, out)
            times = map(duration, (one, ours, plain))
            yield [
                eta.suffix,
                f"{size:,}",
                *times,
                f"{plain / ours:.2f}×",
                f"{memory:,.0f} MB",
                f"{plain_memory:,.0f} MB",
            ]


def main() -> None:
    header = (
        "input",
        "rows",
        "one worker",
        "all cores",
        "plain script",
        "speed-up",
        "peak memory",
        "plain script's",
    )
    with tempfile.TemporaryDirectory() as folder:
        print_table(header, rows(Path(folder), SIZES), "Streaming exact logit Q, blocks of 4, σ² = 5")


if __name__ == "__main__":
    main()
