"""A real scheduler and worker processes, started as the docs say."""

import shutil
import socket
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from distributed import Client

import blockopt
from blockopt import _cluster
from blockopt._cli import main
from blockopt._runtime import open_runtime
from store import Store
from surrogates.families import response_of
from tests.processes import LOOPBACK, Cluster

ROOT = Path(__file__).parents[2]
TRAINING = {"block_size": 2, "sigma2": 1, "eta_max": 8, "link": "probit", "trials": 10, "points": 300}
STUDY = {
    "model": {"formula": "x1 + x2", "block_size": 2},
    "factors": {"x1": {"range": [-1, 1]}, "x2": {"range": [-1, 1]}},
    "prior": {"sigma2": 5, "coefficients": {"intercept": 0.2, "x1": 4, "x2": 3}},
}


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster")) as cluster:
        cluster.workers = cluster.add_workers(2)
        yield cluster


@pytest.fixture
def client(cluster):
    with Client(cluster.address, set_as_default=False) as client:
        yield client


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr("training.labels._CHUNK_ROWS", (400, 400))


def tasks_run(client):
    return client.run(lambda dask_worker: dask_worker.state.executed_count)


def keep_workers_out_of(client, folder):
    def forbid(folder):
        def hook(event, arguments):
            if event in ("open", "os.listdir", "os.scandir") and str(arguments[0]).startswith(folder):
                raise PermissionError(f"a worker reached for {arguments[0]}")

        sys.addaudithook(hook)

    client.run(forbid, str(folder))


def test_both_workers_label_without_the_store_and_give_the_same_surrogate(
    cluster, client, tmp_path, small_chunks
):
    keep_workers_out_of(client, tmp_path)
    before = tasks_run(client)
    there = blockopt.train(**TRAINING, store=tmp_path / "there", scheduler=cluster.address)
    ran = [count - before[worker] for worker, count in tasks_run(client).items()]
    assert min(ran) > 0
    assert sum(ran) >= there.record.provenance["labels_computed"] / 400
    assert there.id == blockopt.train(**TRAINING, store=tmp_path / "here").id  # a digest of every array


@pytest.mark.parametrize(
    "call",
    [
        lambda **where: [blockopt.design(STUDY, blocks=3, starts=8, **where)],
        lambda **where: [blockopt.design(STUDY, blocks=3, starts=8, method="surrogate", **where)],
        lambda **where: blockopt.compare(STUDY, ["mql", "exact"], **where).results.values(),
    ],
    ids=["starts", "starts on a surrogate", "comparison"],
)
def test_searches_reach_the_workers_and_end_as_they_do_here(call, cluster, client, tmp_path):
    keep_workers_out_of(client, tmp_path)
    blockopt.train(STUDY)
    before = sum(tasks_run(client).values())
    warnings = []
    there = [result.to_dict() for result in call(scheduler=cluster.address, workers=2, warn=warnings.append)]
    assert sum(tasks_run(client).values()) >= before + 3
    assert there == [result.to_dict() for result in call(workers=1, warn=warnings.append)]


def test_a_refusal_on_a_worker_keeps_its_type(cluster):

    with open_runtime(1, cluster.address) as runtime, pytest.raises(blockopt.InputError, match="gamma"):
        list(runtime.spread(response_of, ["binomial", "gamma"]))


def test_a_worker_with_other_libraries_is_warned_of(cluster, client):
    def claim_numpy(number):
        _cluster._installation()["numpy"] = number

    client.run(claim_numpy, "1.0")
    try:
        with pytest.warns(blockopt.BlockoptWarning, match="numpy 1.0, not"), open_runtime(1, cluster.address):
            pass
    finally:
        client.run(claim_numpy, np.__version__)


def test_killing_a_worker_loses_no_label(cluster, tmp_path, small_chunks):
    def kill_one(step, done, total):
        if done and cluster.workers[0].poll() is None:
            cluster.workers[0].kill()
            cluster.workers[0].wait()

    there = blockopt.train(**TRAINING, store=tmp_path / "there", scheduler=cluster.address, progress=kill_one)
    assert cluster.workers[0].poll() is not None
    here = blockopt.train(**TRAINING, store=tmp_path / "here")
    assert blockopt.Store(tmp_path / "there").verify().intact == (here.id,)
    labels = [Store(tmp_path / name).labels(there.id).q for name in ("there", "here")]
    assert np.array_equal(*labels)


def test_a_cluster_with_no_workers_then_a_wrong_one_then_no_scheduler(tmp_path, monkeypatch):
    altered = tmp_path / "altered"
    for package in ("blockopt", "designer", "training", "store", "surrogates"):
        shutil.copytree(ROOT / package, altered / package, ignore=shutil.ignore_patterns("__pycache__"))
    with (altered / "surrogates" / "links.py").open("a") as file:
        file.write("# another commit\n")

    with Cluster(tmp_path / "cluster") as cluster:
        steps, warnings = [], []

        def add_wrong_worker(step, done, total):
            steps.append(step)
            if len(steps) == 1:
                cluster.add_workers(1, PYTHONPATH=str(altered))

        with (
            open_runtime(1, cluster.address, add_wrong_worker, warnings.append) as runtime,
            pytest.raises(
                blockopt.BlockoptError, match=r"worker on .* has blockopt \S+, not .*same blockopt"
            ),
        ):
            list(runtime.spread(abs, [-1]))
        assert steps[0] == "Waiting for a Dask worker"
        assert [" has no workers" in warning for warning in warnings] == [True]

        with pytest.raises(blockopt.BlockoptError, match=r"worker at tcp:\S+ has blockopt"):
            blockopt.train(**TRAINING, scheduler=cluster.address)

        monkeypatch.setattr(_cluster._Cluster, "check_installations", lambda _: None)
        monkeypatch.setattr(_cluster, "CONNECT_SECONDS", 1)
        with open_runtime(1, cluster.address) as runtime:
            cluster.scheduler.kill()
            with pytest.raises(blockopt.BlockoptError, match="has stopped answering"):
                list(runtime.spread(abs, range(20)))


@pytest.mark.parametrize("is_listening", [False, True], ids=["closed", "mute"])
def test_an_unreachable_scheduler_is_a_clear_error(is_listening, monkeypatch):
    monkeypatch.setattr(_cluster, "CONNECT_SECONDS", 0.5)
    with socket.socket() as ours:
        ours.bind((LOOPBACK, 0))
        if is_listening:
            ours.listen()
        address = f"tcp://{LOOPBACK}:{ours.getsockname()[1]}"
        domain = ["--block-size", "2", "--sigma2", "1", "--eta-max", "5"]
        result = CliRunner().invoke(main, ["train", *domain, "--scheduler", address])
    assert result.exit_code == 1
    assert f"no Dask scheduler answered at {address}" in result.stderr


@pytest.mark.parametrize("address", ["", " ", f"tcp://{LOOPBACK}:port", "pigeon://", 8786])
def test_a_malformed_address_is_bad_input(address):
    with pytest.raises(blockopt.InputError, match=r"such as tcp://127\.0\.0\.1:8786"):
        blockopt.train(**TRAINING, scheduler=address)


def test_a_missing_extra_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(blockopt.InputError, match=r'pip install "\.\[cluster\]"'):
        blockopt.train(**TRAINING, scheduler="pigeon://")
