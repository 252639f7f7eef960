"""Labelling on one Dask worker and on two, each a process with one thread, on loopback."""

import tempfile
import time
from pathlib import Path

import blockopt
from benchmarks.common import RATIO_HEADER, print_table, ratio_row
from tests.processes import Cluster

DOMAIN = {"block_size": 4, "sigma2": 1, "eta_max": 8, "link": "probit", "trials": 10, "fill": "labels"}
POINTS = 24_000
REPEATS = 2


def labelling(folder, **where):
    """The least time from the first label asked for to the last one saved, and the surrogate's record."""
    timings = []
    for _ in range(REPEATS):
        moments = []

        def note(step, done, total, moments=moments):
            if step.startswith("Labelling"):
                moments.append(time.perf_counter())

        store = tempfile.mkdtemp(dir=folder)
        record = blockopt.train(
            **DOMAIN, points=POINTS, store=store, progress=note, workers=1, **where
        ).record
        timings.append(moments[-1] - moments[0])
    return min(timings), record


def main():
    with tempfile.TemporaryDirectory() as folder, Cluster(Path(folder, "cluster")) as cluster:
        here, record = labelling(folder)
        cluster.add_workers(1)
        one, on_one = labelling(folder, scheduler=cluster.address)
        cluster.add_workers(1)
        two, on_two = labelling(folder, scheduler=cluster.address)
    assert record.id == on_one.id == on_two.id
    rows = [
        ratio_row("two workers, against one", two, one),
        ratio_row("one worker, against one thread without Dask", one, here),
    ]
    print_table(
        RATIO_HEADER, rows, f"Cluster: {record.provenance['labels_computed']:,} labels ({record.domain})"
    )


if __name__ == "__main__":
    main()
