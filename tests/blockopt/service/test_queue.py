"""What is admitted, and what the queue keeps. Nothing runs these jobs."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import blockopt
from blockopt._service.job_queue import JobQueue
from tests.blockopt.service.posts import JSON, STUDY, TRAINING, study

DEAR = {"link": "probit", "trials": 10, "block_size": 6}
VAGUE = {"draws": 5000, "coefficients": {"intercept": {"normal": [0, 1]}, "x1": 1, "x2": 1}}


def post(client, path="/designs", body=STUDY):
    answer = client.post(path, json=body)
    assert answer.status_code == 202, answer.text
    assert answer.headers["location"] == f"/jobs/{answer.json()['id']}"
    return answer.json()["id"]


def test_equal_trainings_share_a_job_until_it_finishes(client):
    first = post(client, "/trainings", TRAINING)
    restated = {"eta_max": 10.0, "link": "logit", "sigma2": [5, 5], "block_size": 2, "seed": 0}
    assert post(client, "/trainings", restated) == first
    assert post(client, "/trainings", TRAINING | {"seed": 1}) != first
    assert post(client, "/trainings", STUDY) == post(
        client, "/trainings", study(model={"formula": "x2 + x1"})
    )
    assert client.delete(f"/jobs/{first}").json()["status"] == "cancelled"
    assert post(client, "/trainings", TRAINING) != first
    assert post(client) != post(client)


def test_a_posted_study_is_trained_to_its_own_tolerance(client):
    id = post(client, "/trainings", study(design={"tolerance": 1e-4}))
    assert client.get(f"/jobs/{id}/request.json").json()["tolerance"] == 1e-4


@pytest.mark.parametrize("path", ["/designs", "/trainings"])
def test_a_posted_study_can_name_no_file(path, client, tmp_path):
    draws = tmp_path / "draws.csv"
    draws.write_text("intercept,x1,x2\n0,4,3\n")
    for name in (str(draws), draws.as_uri()):
        answer = client.post(path, json=STUDY | {"prior": {"sigma2": 5, "file": name}})
        assert (answer.status_code, "can name no file" in answer.text) == (422, True)
    assert client.post(path, json=str(draws)).status_code == 422
    for key in ("store", "scheduler", "study"):
        assert "unknown key" in client.post(path, json=STUDY | {key: str(tmp_path)}).text


@pytest.mark.parametrize(
    ("path", "body", "cause"),
    [
        ("/designs", study(model={"blocksize": 2}), "[model] blocksize is an unknown key; did you mean"),
        ("/designs", study(model={"formula": "x1 + x3"}), "[model] formula"),
        ("/designs", study(model=DEAR, prior=VAGUE, design={"method": "exact"}), "--max-cost"),
        (
            "/designs",
            study(model={"family": "poisson"}, design={"method": "surrogate"}),
            "needs no surrogate",
        ),
        ("/designs", study(prior=VAGUE | {"draws": 10_001}), "limit is 10,000"),
        ("/designs?blocks=12", STUDY, "give it in the body"),
        ("/trainings", TRAINING | {"points": 30_000, "recipe": "paper"} | DEAR, "one core"),
        ("/trainings", TRAINING | {"points": 100, "tolerance": 0.1}, "points fixes the number"),
        ("/trainings", TRAINING | {"block_size": 33}, "limit is 32"),
        ("/trainings", TRAINING | {"sigma2": [2, 1]}, "σ² is 2 to 1"),
        ("/trainings", TRAINING | {"trials": 1.5}, "trials is 1.5"),
        ("/trainings", TRAINING | STUDY, "'block_size' is an unknown key"),
        ("/trainings", {"block_size": 2}, "sigma2 is missing"),
    ],
)
def test_a_bad_or_dear_job_is_refused_before_it_is_queued(path, body, cause, client):
    answer = client.post(path, json=body)
    assert answer.status_code == 422
    assert cause in answer.json()["detail"]
    assert client.get("/jobs").json() == {"jobs": []}


def test_auto_is_admitted_where_exact_would_be_too_dear(client):
    assert post(client, body=study(model=DEAR, prior=VAGUE))


def test_a_surrogate_costs_its_training_only_if_it_is_not_stored(connect, store, id):
    client = connect(max_cost=0.05)
    jobs = {"/trainings": TRAINING, "/designs": study(design={"method": "surrogate"})}
    assert [client.post(path, json=body).status_code for path, body in jobs.items()] == [202, 202]
    store.remove(id)
    assert ["--max-cost" in client.post(path, json=body).text for path, body in jobs.items()] == [True, True]


def test_a_repeated_key_or_a_long_body_is_refused(client):
    twice = json.dumps(STUDY).replace('"x2": {', '"x1": {')
    assert "'x1' is given 2 times" in client.post("/designs", content=twice, headers=JSON).text
    assert client.post("/designs", content=bytes(5 << 20), headers=JSON).status_code == 413
    assert "over 100,000 values" in client.post("/designs", json=study(prior={"rows": 100_000 * [0]})).text


def test_the_queue_and_the_history_are_bounded(client, monkeypatch):
    monkeypatch.setattr("blockopt._service.settings.MAX_UNFINISHED_JOBS", 4)
    monkeypatch.setattr("blockopt._service.settings.MAX_FINISHED_JOBS", 2)
    training, *designs = post(client, "/trainings", TRAINING), post(client), post(client), post(client)
    full = client.post("/designs", json=STUDY)
    assert (full.status_code, "retry-after" in full.headers) == (429, True)
    assert post(client, "/trainings", TRAINING) == training
    for id in (*designs, designs[-1]):
        client.delete(f"/jobs/{id}")
    assert [job["id"] for job in client.get("/jobs").json()["jobs"]] == [designs[2], designs[1], training]
    assert client.get(f"/jobs/{designs[0]}/request.json").status_code == 404


def test_whoever_ends_a_job_first_decides(client, queue):
    cancelled, done = post(client), post(client)
    assert queue.start(cancelled)
    client.delete(f"/jobs/{cancelled}")
    queue.succeed(cancelled, {"late": True}, {"report.html": b""})
    queue.requeue(cancelled)
    assert not queue.start(cancelled)
    assert (queue.job(cancelled).status, queue.job(cancelled).files) == ("cancelled", ["request.json"])
    assert "is cancelled, and has only request.json" in client.get(f"/jobs/{cancelled}/report.html").text
    queue.succeed(done, {"bound": None}, {})
    assert client.delete(f"/jobs/{done}").json()["result"] == {"bound": None}


def test_a_job_that_keeps_dying_fails_but_an_orderly_stop_is_not_held_against_it(client, queue):
    id = post(client)
    for interruption in (None, None, None, "it died", "it died", "it died again"):
        assert queue.start(id)
        queue.requeue(id, interruption)
    assert queue.job(id).status == "failed"
    assert "interrupted 3 times, last because it died again" in queue.job(id).error


def test_jobs_in_format_1_are_read_and_can_go_on(tmp_path):
    with closing(sqlite3.connect(tmp_path / "jobs.sqlite")) as db:
        db.executescript(Path(__file__).with_name("format-1.sql").read_text(encoding="utf-8"))
    queue = JobQueue(tmp_path / "jobs.sqlite")
    running, done = queue.jobs()
    assert (queue.job(done.id).result, done.warnings) == ({"criterion": -6.5}, ["a warning"])
    assert queue.file(done.id, "runs.csv") == b"block,x1\n"
    assert (running.progress.done, running.title) == (3, "logit, blocks of 2, σ² 5, |η| ≤ 10")
    assert blockopt.train(**json.loads(queue.file(running.id, "request.json"))).record.domain.eta_max == 10
    queue.requeue(running.id, "the server died")
    assert queue.ids(["training"], "queued") == [running.id]


def test_a_newer_or_damaged_queue_is_refused_and_left_alone(queue, connect):
    with closing(sqlite3.connect(queue.path)) as db:
        db.execute("PRAGMA user_version = 3")
    for content, cause in (
        (queue.path.read_bytes(), "format 3.*upgrade"),
        (b"damage" * 100, "move it aside"),
    ):
        queue.path.write_bytes(content)
        with pytest.raises(blockopt.StoreError, match=cause):
            connect()
        assert queue.path.read_bytes() == content
