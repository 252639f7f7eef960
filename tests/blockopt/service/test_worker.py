"""A job keeps its design, whatever becomes of its files."""

import pytest

import blockopt
from blockopt._service.settings import JobSettings
from blockopt._service.work import run_job
from tests.blockopt.service.posts import study

SETTINGS = JobSettings(store=None, workers=1, scheduler=None, max_cost=3600, max_time=3600)


@pytest.fixture
def id(client, queue):
    id = client.post("/designs", json=study(design={"blocks": 12})).json()["id"]
    assert queue.start(id)
    return id


def test_files_that_fail_are_left_out(queue, id, monkeypatch):
    def fail(*_, **__):
        raise OSError("the disk is full")

    monkeypatch.setattr(blockopt.Result, "write_runs", fail)
    monkeypatch.setattr(blockopt.Result, "write_report", fail)
    run_job(queue, id, SETTINGS)
    job = queue.job(id)
    assert (job.status, job.files, bool(job.result["blocks"])) == (
        "done",
        ["request.json", "summary.json"],
        True,
    )
    assert sum("the disk is full" in warning for warning in job.warnings) == 3


@pytest.mark.parametrize("ending", ["fail", "requeue"])
def test_a_job_that_is_killed_during_its_report_is_done(queue, id, monkeypatch, ending):
    def die(*_, **__):
        raise SystemExit

    monkeypatch.setattr(blockopt.Result, "write_report", die)
    with pytest.raises(SystemExit):
        run_job(queue, id, SETTINGS)
    assert (queue.job(id).status, queue.job(id).result) == ("running", None)
    getattr(queue, ending)(id, "it was killed")  # as the runner does at the time limit, and after a death
    job = queue.job(id)
    assert (job.status, job.warnings[-1]) == ("done", "there is no report: it was killed")
    assert set(job.files) == {"request.json", "runs.csv", "runs.xlsx", "summary.json"}
    assert job.result["blocks"]
