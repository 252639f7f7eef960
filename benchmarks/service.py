"""The HTTP service: large batches against the library, then latency and memory under load.

The server is a process of its own, on loopback.
"""

import argparse
import io
import json
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from http.client import HTTPConnection, HTTPException
from pathlib import Path

import numpy as np
import psutil

import blockopt
from benchmarks.common import RATIO_HEADER, best_seconds, duration, print_table, ratio_row
from tests.processes import Service, wait_for

DOMAIN = {"block_size": 4, "sigma2": 5, "eta_max": 20}
LONG_TRAINING = {
    "block_size": 4,
    "sigma2": 1,
    "eta_max": 8,
    "link": "probit",
    "trials": 30,
    "points": 500_000,
}
CLIENTS = 8


class Client(HTTPConnection):
    """The standard library's, since its own share of the time is the least."""

    def __init__(self, url):
        super().__init__(url.removeprefix("http://"), timeout=120)

    def ask(self, method, path, document=None):
        body = None if document is None else json.dumps(document).encode()
        return json.load(self._answer(method, path, body, "application/json"))

    def predict_json(self, id, eta):
        return np.array(self.ask("POST", f"/surrogates/{id}/predict", {"eta": eta.tolist()})["q"])

    def predict_npy(self, id, eta):
        np.save(body := io.BytesIO(), eta)
        answer = self._answer("POST", f"/surrogates/{id}/predict", body.getbuffer(), "application/x-npy")
        np.lib.format.read_magic(answer)
        shape, _, dtype = np.lib.format.read_array_header_1_0(answer)
        q = np.empty(shape, dtype)
        answer.readinto(q.data.cast("B"))
        return q

    def _answer(self, method, path, body, media_type):
        self.request(method, path, body, {"Content-Type": media_type})
        answer = self.getresponse()
        if answer.status >= 300:
            raise HTTPException(answer.read().decode())
        return answer


def random_eta(rows, seed=0):
    return np.random.default_rng(seed).uniform(-20, 20, (rows, 4))


def throughput_row(url, surrogate, rows):
    eta = random_eta(rows)
    in_process = best_seconds(partial(surrogate.predict, eta))
    with closing(Client(url)) as client:
        over_http = partial(client.predict_npy, surrogate.record.id, eta)
        assert np.array_equal(over_http(), surrogate.predict(eta))
        work = f"{surrogate.record.kind}, {rows:,} rows as .npy, against in-process"
        return ratio_row(work, best_seconds(over_http), in_process)


def keep_asking(url, surrogate, until, number):
    """The seconds that each request took, and how many failed or differed from the library."""
    is_small = number % 2 == 0
    eta = random_eta(1 if is_small else 10_000, number)
    expected, timings, errors = surrogate.predict(eta), [], 0
    with closing(Client(url)) as client:
        predict = client.predict_json if is_small else client.predict_npy
        while (start := time.perf_counter()) < until:
            try:
                errors += not np.array_equal(predict(surrogate.record.id, eta), expected)
            except (OSError, HTTPException):
                errors += 1
                client.close()
            timings.append(time.perf_counter() - start)
    return timings, errors


def latency_row(load, request, outcomes):
    timings = np.concatenate([timings for timings, _ in outcomes])
    percentiles = map(duration, np.percentile(timings, [50, 99]))
    return [load, request, f"{len(timings):,}", sum(errors for _, errors in outcomes), *percentiles]


def soak(server, surrogate, seconds):
    """Each client's outcome, and the server's resident megabytes at each quarter of the time."""
    with closing(Client(server.url)) as client:
        job = f"/jobs/{client.ask('POST', '/trainings', LONG_TRAINING)['id']}"
        wait_for(lambda: client.ask("GET", job).get("progress", {}).get("done"))
    process, megabytes = psutil.Process(server.pid), []
    ask = partial(keep_asking, server.url, surrogate, time.perf_counter() + seconds)
    with ThreadPoolExecutor(CLIENTS) as threads:
        outcomes = threads.map(ask, range(CLIENTS))
        for _ in range(4):
            time.sleep(seconds / 4 - 0.05)
            megabytes.append(process.memory_info().rss >> 20)
    with closing(Client(server.url)) as client:
        assert client.ask("DELETE", job)["status"] == "cancelled", "the training did not last"
    return list(outcomes), megabytes


def main(seconds=60):
    with tempfile.TemporaryDirectory() as folder:
        store = blockopt.Store(Path(folder, "store"))
        spline = store.load(blockopt.train(**DOMAIN, store=store).id)
        kriging = store.load(blockopt.train(**DOMAIN, kind="wendland", points=2000, store=store).id)
        with Service(Path(folder, "server"), store.location, "--max-cost", "inf") as server:
            alone = partial(keep_asking, server.url, spline)
            batches = ((spline, 100_000), (spline, 1_000_000), (kriging, 100_000))
            rows = (throughput_row(server.url, *batch) for batch in batches)
            print_table(RATIO_HEADER, rows, "Service: large batches")
            small, large = ([alone(time.perf_counter() + 3, number)] for number in (0, 1))
            outcomes, megabytes = soak(server, spline, seconds)
    busy = f"{CLIENTS} clients and a training, {seconds:g} s"
    rows = [
        latency_row("1 client", "1 row, JSON", small),
        latency_row("1 client", "10,000 rows, .npy", large),
        latency_row(busy, "1 row, JSON", outcomes[::2]),
        latency_row(busy, "10,000 rows, .npy", outcomes[1::2]),
    ]
    header = ("load", "request", "requests", "errors", "median", "99th percentile")
    print_table(header, rows, "Service: latency")
    header = [f"after {seconds * quarter / 4:g} s" for quarter in (1, 2, 3, 4)]
    print_table(
        header, [[f"{size} MB" for size in megabytes]], "Service: the server's memory under that load"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60, help="of the load with eight clients")
    main(parser.parse_args().seconds)
