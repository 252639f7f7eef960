"""Jobs on real servers, started by the command."""

import io
import json
import signal
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import partial

import httpx
import numpy as np
import psutil
from distributed import Client as DaskClient

import blockopt
from tests.blockopt.service.posts import NPY, TRAINING, npy, study
from tests.processes import LOOPBACK, Cluster, Service, wait_for

ENDLESS = {"block_size": 4, "sigma2": 1, "eta_max": 8, "link": "probit", "trials": 30, "points": 100_000}
SLOW = {"block_size": 2, "sigma2": 1, "eta_max": 8, "link": "probit", "trials": 60, "points": 2000}


class Client(httpx.Client):
    def start(self, path, body):
        return self.post(path, json=body).raise_for_status().json()["id"]

    def job_once(self, id, condition=lambda job: "finished" in job):
        def look():
            job = self.get(f"/jobs/{id}").json()
            return (condition(job) or "finished" in job) and job

        return wait_for(look)


def has_labels(job):
    return job.get("progress", {}).get("done")


@contextmanager
def serving(folder, store, *options):
    with (
        Service(folder / "server", store, "--workers", 1, *options) as server,
        Client(base_url=server.url, timeout=120, trust_env=False) as client,
    ):
        yield server, client


def job_process(server):
    (process,) = psutil.Process(server.pid).children()
    return process


def wait_for_the_end_of(process):
    def has_ended():
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_for(has_ended, 20)


def saved_labels(store):
    """A checkpoint file is a 32-byte digest, and then η in NumPy's format."""
    paths = (store / ".blockopt" / "checkpoints").glob("*/" + 32 * "?")
    return sum(len(np.load(io.BytesIO(path.read_bytes()[32:]))) for path in paths)


def freeze(worker, store):
    """Not in the middle of a write to the queue, which would lock the servers out."""
    with closing(sqlite3.connect(store / ".blockopt" / "jobs.sqlite", timeout=60)) as db:
        db.execute("BEGIN EXCLUSIVE")
        worker.suspend()
        wait_for(lambda: worker.status() == psutil.STATUS_STOPPED)


def keep_predicting(url, surrogate, seed):
    """Each client has its own η, so answers that crossed would show."""
    rng, path = np.random.default_rng(seed), f"/surrogates/{surrogate.record.id}/predict"
    with Client(base_url=url, timeout=120, trust_env=False) as client:
        for _ in range(5):
            few, many = rng.uniform(-10, 10, (3, 2)), rng.uniform(-10, 10, (20_000, 2))
            assert (
                client.post(path, json={"eta": few.tolist()}).json()["q"] == surrogate.predict(few).tolist()
            )
            assert client.post(path, content=npy(many), headers=NPY).content == npy(surrogate.predict(many))


def test_jobs_run_side_by_side_can_be_cancelled_and_outlive_the_server(tmp_path, store, id):
    whole = study(design={"blocks": 3, "starts": 1})
    with serving(tmp_path, store.location, "--max-cost", "inf") as (server, client):
        assert client.base_url.host == LOOPBACK
        endless = client.start("/trainings", ENDLESS)
        assert client.job_once(endless, has_labels)["progress"]["step"].startswith("Labelling")
        trainer, waiting = job_process(server), client.start("/trainings", TRAINING)
        assert trainer.nice() > psutil.Process(server.pid).nice()
        with ThreadPoolExecutor(8) as threads:
            list(threads.map(partial(keep_predicting, server.url, store.load(id)), range(8)))
        assert client.get(f"/jobs/{endless}").json()["status"] == "running"
        singular = client.start("/designs", study(design={"blocks": 1}))
        assert "coefficients" in client.job_once(singular)["error"]
        assert client.get(f"/jobs/{waiting}").json()["status"] == "queued"

        assert client.delete(f"/jobs/{endless}").json()["status"] == "cancelled"
        wait_for_the_end_of(trainer)
        assert client.job_once(waiting)["result"].items() >= {"id": id, "trained": False}.items()
        design = client.job_once(client.start("/designs", whole))

        stopped = client.start("/trainings", ENDLESS)
        started = client.job_once(stopped, has_labels)["started"]
        for child in psutil.Process(server.pid).children():
            child.kill()
        assert client.job_once(stopped, lambda job: job["started"] > started)["status"] == "running"
        children = psutil.Process(server.pid).children()
        server.send_signal(signal.SIGINT)
        assert server.wait(20) == 0
        assert not any(child.is_running() for child in children)
        assert "Traceback" not in server.output

    expected = blockopt.design(whole, warn=print)
    assert design["result"] == json.loads(json.dumps(expected.to_dict()))
    expected.write_runs(tmp_path / "runs.csv")
    with serving(tmp_path, store.location, "--max-time", 0.2) as (server, client):
        assert client.get(f"/jobs/{design['id']}").json() == design
        files = {name: client.get(f"/jobs/{design['id']}/{name}") for name in design["files"]}
        assert files["runs.csv"].content == (tmp_path / "runs.csv").read_bytes()
        assert files["runs.xlsx"].content.startswith(b"PK")
        assert files["report.html"].headers["content-type"].startswith("text/html")
        assert "glmer" in files["report.html"].text
        assert "stopped at the limit of 0.2 seconds" in client.job_once(stopped)["error"]
        assert psutil.Process(server.pid).children() == []


def test_kill_9_loses_no_job_and_no_label_and_a_second_server_takes_over(tmp_path):
    store = tmp_path / "new-store"
    with serving(tmp_path, store) as (first, client):
        training, queued = client.start("/trainings", SLOW), client.start("/trainings", TRAINING)
        wait_for(lambda: saved_labels(store))
        worker = job_process(first)
        freeze(worker, store)  # so that the job is still unfinished however slowly the second server starts
        try:
            with serving(tmp_path, store) as (second, client):
                assert client.start("/trainings", SLOW) == training
                assert psutil.Process(second.pid).children() == []
                saved = saved_labels(store)
                first.kill()
                worker.resume()
                wait_for_the_end_of(worker)
                result = client.job_once(training)["result"]
                assert client.job_once(queued)["status"] == "done"
        finally:
            if worker.is_running():
                worker.kill()

    unbroken = blockopt.train(**SLOW, store=tmp_path / "unbroken").record
    assert result["id"] == unbroken.id
    assert 0 < result["provenance"]["labels_computed"] <= unbroken.provenance["labels_computed"] - saved
    verified = blockopt.Store(store).verify()
    assert (verified.ok, len(verified.intact)) == (True, 2)


def test_a_scheduler_takes_the_jobs_labels(tmp_path):
    with Cluster(tmp_path / "cluster") as cluster:
        cluster.add_workers(1)
        with serving(tmp_path, tmp_path / "store", "--scheduler", cluster.address) as (_, client):
            job = client.job_once(client.start("/trainings", TRAINING))
        with DaskClient(cluster.address, set_as_default=False) as dask:
            (tasks_run,) = dask.run(lambda dask_worker: dask_worker.state.executed_count).values()
    assert tasks_run > 0
    assert job["result"]["id"] == blockopt.train(**TRAINING).id
