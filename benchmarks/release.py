"""Whole calls against the first release: warm, in process, on every core, and taking turns.

`python -m benchmarks.release quadratic counts` runs the studies whose names hold those words.
"""

import io
import json
import math
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from benchmarks.common import duration, print_table
from designer.io.studyfile import load_study
from tests import studies

RELEASE = "6ab5d75"
ROOT = Path(__file__).parents[1]
STUDIES = {
    "7 treatments in 7 blocks of 3": studies.treatments(7, 3, 7),
    "13 treatments in 13 blocks of 4": studies.treatments(13, 4, 13),
    "16 treatments in 20 blocks of 4": studies.treatments(16, 4, 20),
    "50 treatments in 30 blocks of 5": studies.treatments(50, 5, 30),
    "quadratic in 5 factors, 12 blocks of 4": studies.quadratic_on_levels(),
    "7 factors with interactions, 40 runs": studies.interactions(),
    "7 factors at 5 levels, 16 runs": studies.seven_factors(),
    "4 factors, 16 runs": studies.four_factors(),
    "Example 2": studies.shipped("example2"),
    "Example 2, 6 blocks": studies.shipped("example2", blocks=6),
    **{f"`{name}`": studies.shipped(name) for name in ("bioassay", "counts", "dose-response", "split-plot")},
    "8 factors, 20 terms, blocks of 8": studies.eight_factors(),
}
_LONG, _TURNS = 10.0, 4  # a call of so many seconds is timed twice; once, if compiling is a small part of it
_DESIGNER = """
import json, sys, time, blockopt
for line in sys.stdin:
    start = time.perf_counter()
    result = blockopt.design(json.loads(line), store=sys.argv[1], warn=str)
    seconds = time.perf_counter() - start
    print(json.dumps([seconds, result.criterion, result.efficiency_bound]), flush=True)
"""


def released_source() -> Path:
    """Kept under build/, so that its kernels are compiled once."""
    folder = ROOT / "build" / RELEASE
    if not folder.exists():
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
            tar.extractall(folder, filter="data")
    return folder


@contextmanager
def designer(source: Path) -> Iterator[Callable[[dict[str, Any]], list[float]]]:
    """A process that imports blockopt from `source`. It answers with seconds, criterion and bound."""
    with tempfile.TemporaryDirectory() as store:
        command, pipe = [sys.executable, "-c", _DESIGNER, store], subprocess.PIPE
        with subprocess.Popen(command, cwd=source, stdin=pipe, stdout=pipe, text=True) as process:

            def design(study: dict[str, Any]) -> list[float]:
                print(json.dumps(study), file=process.stdin, flush=True)
                return json.loads(process.stdout.readline())

            yield design


def rows(names: Sequence[str]) -> Iterator[list[str]]:
    with designer(ROOT) as now, designer(released_source()) as then:
        for name in names:
            ours, theirs = [now(STUDIES[name])], [then(STUDIES[name])]
            for _ in range(_TURNS):
                for design, timings in ((now, ours), (then, theirs)):
                    if timings[-1][0] < _LONG or (len(timings) < 2 and timings[0][0] < 4 * _LONG):
                        timings.append(design(STUDIES[name]))
            (seconds, criterion, bound), (old_seconds, old_criterion, _) = min(ours), min(theirs)
            terms = len(load_study(STUDIES[name]).model.names)
            yield [
                name,
                f"{criterion:.6f}",
                f"{bound:.4f}",
                f"{math.exp((criterion - old_criterion) / terms):.3%}",
                duration(seconds),
                duration(old_seconds),
                f"{old_seconds / seconds:.3g}×",
            ]


def main(words: Sequence[str] = ("",)) -> None:
    header = (
        "study",
        "criterion",
        "bound",
        "efficiency against the release's",
        "time",
        "the release's",
        "speed-up",
    )
    names = [name for name in STUDIES if any(word in name for word in words)]
    print_table(header, rows(names), f"Against {RELEASE}")


if __name__ == "__main__":
    main(sys.argv[1:] or ("",))
