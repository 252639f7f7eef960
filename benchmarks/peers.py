"""Blocked and split-plot quadratics for a measurement, against pyoptex, which is installed under build/."""

import json
import subprocess
import sys
import time
from collections.abc import Iterator
from itertools import combinations
from pathlib import Path

import numpy as np

import blockopt
from benchmarks.common import duration, print_table
from tests.studies import measured_quadratic

PEER, SEEDS = "pyoptex==1.2.1", range(5)
STARTS = (10, 100)  # its default, and ten times that
HERE = Path(__file__).parent


def peers_python() -> Path:
    """An environment of its own, so that its requirements cannot change ours."""
    folder = HERE.parent / "build" / "pyoptex"
    if not (python := folder / "bin" / "python").exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    subprocess.run([python, "-m", "pip", "install", "-q", PEER], check=True, capture_output=True)
    return python


def log_det(runs: list[list[float]]) -> float:
    """Per block, for both sides' designs: blocks of four runs in turn, with both variances 1."""
    x = np.array(runs, float).T
    terms = np.array([np.ones(x.shape[1]), *x, *x**2, *(a * b for a, b in combinations(x, 2))]).T
    blocks = terms.reshape(-1, 4, terms.shape[1])
    return float(np.linalg.slogdet((blocks.mT @ np.linalg.inv(np.eye(4) + 1) @ blocks).mean(0)).logabsdet)


def ours(is_split: bool, seed: int) -> tuple[float, float]:
    start = time.perf_counter()
    result = blockopt.design(measured_quadratic(2 * is_split), seed=seed, workers=1, warn=str)
    runs = [list(run.values()) for block in result.blocks for run in block.count * list(block.runs)]
    return time.perf_counter() - start, log_det(runs)


def rows() -> Iterator[list[str]]:
    command, pipe = [peers_python(), HERE / "pyoptex_driver.py"], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, text=True) as peer:

        def theirs(is_split: bool, starts: int, seed: int) -> tuple[float, float]:
            print(json.dumps([is_split, starts, seed]), file=peer.stdin, flush=True)
            seconds, runs = json.loads(peer.stdout.readline())
            return seconds, log_det(runs)

        for name, is_split in (("blocked", False), ("split-plot", True)):
            ours(is_split, 0), theirs(is_split, 1, 0)  # to warm both
            turns = [[ours(is_split, seed), *(theirs(is_split, n, seed) for n in STARTS)] for seed in SEEDS]
            yield [name, *(f"{value:.3f} in {duration(seconds)}" for seconds, value in np.median(turns, 0))]


def main() -> None:
    header = ("study", "blockopt", *(f"pyoptex, {count} starts" for count in STARTS))
    print_table(header, rows(), f"Log determinants against {PEER}: medians of five seeds, on one core")


if __name__ == "__main__":
    main()
