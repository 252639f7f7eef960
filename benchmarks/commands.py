"""The time that a user waits for a whole command, beside the first release: on a first run, and later."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.common import RATIO_HEADER, best_in_turn, print_table, ratio_row, seconds
from benchmarks.release import RELEASE, ROOT, released_source

REPORT, SIMULATE = ("--report", "{}/report.html"), ("--simulate", "200")
_FIRST_RUNS = 2


def design(source: Path, folder: str, example: str, *options: str) -> None:
    """With its compiled code and its store in `folder`."""
    command = [sys.executable, "-m", "blockopt", "design", f"blockopt/_studies/{example}.toml"]
    command += [option.format(folder) for option in options]
    environment = os.environ | {"NUMBA_CACHE_DIR": f"{folder}/cache", "BLOCKOPT_STORE": f"{folder}/store"}
    subprocess.run(command, cwd=source, env=environment, check=True, capture_output=True)


def rows(root: str) -> Iterator[list[str]]:
    sources = ROOT, released_source()
    for name, *arguments in (
        ("Example 2", "example2"),
        ("`bioassay`, which trains a surrogate once", "bioassay"),
        ("`dose-response`, with a report and 200 simulations", "dose-response", *REPORT, *SIMULATE),
    ):
        firsts = []
        for _ in range(_FIRST_RUNS):
            folders = [tempfile.mkdtemp(dir=root) for _ in sources]
            calls = [partial(design, *each, *arguments) for each in zip(sources, folders, strict=True)]
            firsts.append(list(map(seconds, calls)))
        yield ratio_row(f"{name}: first run", *map(min, zip(*firsts, strict=True)))
        yield ratio_row(f"{name}: later runs", *best_in_turn(*calls, repeats=3))
    for example in ("example2", "counts", "dose-response"):
        calls = [
            partial(design, source, folder, example, *options)
            for source, folder in zip(sources, folders, strict=True)
            for options in (REPORT, ())
        ]
        ours, plain, theirs, their_plain = best_in_turn(*calls, repeats=2)
        yield ratio_row(f"what `--report` adds to `{example}`", ours - plain, theirs - their_plain)


def main() -> None:
    with tempfile.TemporaryDirectory() as root:
        print_table(RATIO_HEADER, rows(root), f"Whole commands, against {RELEASE}")


if __name__ == "__main__":
    main()
