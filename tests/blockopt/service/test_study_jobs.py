"""Jobs on studies with uploads give what the Python API gives. They are run here, in this process."""

import io
import json
import sqlite3
import tempfile
import zipfile
from contextlib import closing
from pathlib import Path

import pytest

import blockopt
from blockopt._service.job_queue import JobQueue
from blockopt._service.settings import JobSettings
from blockopt._service.work import run_job
from designer.io.tables.workbook import workbook_bytes
from tests.blockopt.service.posts import STUDY, study, uploads

SETTINGS = JobSettings(store=None, workers=1, scheduler=None, max_cost=3600, max_time=3600)
SMALL = {
    "model": {"formula": "x", "trials": 10, "block_size": 2},
    "factors": {"x": {"levels": [-1, 0, 1]}},
    "prior": {"sigma2": 0.5, "coefficients": {"intercept": 0.2, "x": 0.6}},
    "design": {"blocks": 4},
}
HEADER = ["block", "x", "response", "operator"]
ROWS = [[1, -1, 2], [1, 1, 7], [2, -1, 5], [2, 1, 9], [3, 0, 3], [3, 1, 4], [4, -1, None], [4, 0, 8]]
ROWS = [[*row, "Ann"] for row in ROWS]
CSV = "\n".join(";".join("" if cell is None else str(cell) for cell in row) for row in [HEADER, *ROWS])


@pytest.fixture
def run(client, queue, tmp_path, monkeypatch):
    """Gives the finished job, having seen that it neither shows nor leaves behind the server's folders."""
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    monkeypatch.setattr(blockopt.Result, "write_report", lambda _, path, **__: path.write_text("report"))
    monkeypatch.chdir(tmp_path)

    def run(path, body):
        answer = client.post(path, json=body)
        assert answer.status_code == 202, answer.text
        id = answer.json()["id"]
        assert queue.start(id)
        run_job(queue, id, SETTINGS)
        job = client.get(f"/jobs/{id}")
        assert (str(scratch) in job.text, list(scratch.iterdir())) == (False, [])
        return job.json()

    return run


def as_json(result):
    return json.loads(json.dumps(result.to_dict()))


@pytest.mark.parametrize("name", ["räns 1.csv", "runs.xlsx"])
def test_a_fit_needs_no_prior_and_warns_by_the_uploads_name(name, run):
    Path(name).write_bytes(CSV.encode() if name.endswith("csv") else workbook_bytes("runs", [HEADER, *ROWS]))
    unfitted = {key: SMALL[key] for key in ("model", "factors")}
    job = run("/fits", unfitted | {"runs": name} | uploads({name: Path(name).read_bytes()}))
    assert job["result"] == as_json(blockopt.fit(unfitted, name, warn=print))
    assert job["warnings"][0].startswith(f"{name}, row 8, column response")


def test_an_evaluation_with_a_simulation_from_rows(run, client):
    rows = [dict(zip(HEADER[:2], row, strict=False)) for row in ROWS]
    job = run("/evaluations", SMALL | {"runs": rows, "simulate": 20})
    assert job["result"] == as_json(blockopt.evaluate(SMALL, rows, simulate=20, warn=print))
    assert (job["kind"], job["result"]["simulation"]["experiments"]) == ("evaluation", 20)
    assert set(job["files"]) == {"request.json", "summary.json", "report.html"}
    simulated = client.get(f"/jobs/{job['id']}/summary.json").json()["simulated"]
    assert simulated["powers"] == [["x", f"{job['result']['simulation']['terms']['x']['power_t']:.0%}"]]


def test_blocks_are_added_to_an_upload_with_uploaded_draws_and_candidates(run, client):
    files = {"done.csv": CSV, "draws.csv": "intercept,x\n0,0.5\n0.4,0.7\n", "allowed.csv": "x\n-1\n0\n"}
    for name, text in files.items():
        Path(name).write_text(text)
    own = SMALL | {"prior": {"sigma2": 0.5, "file": "draws.csv"}}
    own["design"] = {"blocks": 2, "candidates": "allowed.csv"}
    job = run("/designs", own | {"augment": "done.csv"} | uploads(files))
    expected = blockopt.design(own, augment="done.csv", warn=print)
    assert job["result"] == as_json(expected)
    expected.write_runs("both.csv")
    assert client.get(f"/jobs/{job['id']}/runs.csv").content == Path("both.csv").read_bytes()
    summary = client.get(f"/jobs/{job['id']}/summary.json").json()
    assert (summary["blocks"], summary["already_run"], summary["runs"]) == (6, 4, 12)


def test_the_blocks_that_a_weighted_design_needs_come_with_their_doubt(run):
    job = run("/designs", STUDY)
    assert any("may have no finite estimate" in warning for warning in job["warnings"])


def test_a_sizing(run):
    own, options = SMALL | {"cost": {"block": 5, "trial": 1}}, {"trials": [5, 10], "budget": 150}
    assert run("/sizings", own | options)["result"] == as_json(blockopt.size(own, **options, warn=print))


def bomb():
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", bytes(17 << 20))
    return stream.getvalue()


def with_sheet(content, key="runs"):
    return SMALL | {key: "a.csv"} | uploads({"a.csv": content})


PILOT = SMALL | {"prior": {"pilot": "a.csv"}}


@pytest.mark.parametrize(
    ("path", "body", "field", "cause"),
    [
        ("/fits", SMALL, ["runs"], "runs is missing"),
        ("/fits", with_sheet(CSV.replace("1;7", "1;70")), ["runs"], "runs: a.csv, row 3, column response"),
        ("/fits", with_sheet(bomb()), ["uploads"], "unpacks to over 16 MB"),
        ("/fits", with_sheet(b"PK\x03\x04 and no more"), ["uploads", "a.csv"], "damaged workbook"),
        ("/fits", with_sheet("") | {"uploads": {"a.csv": CSV}}, ["uploads"], "is not base64"),
        ("/evaluations", with_sheet("block,y\n1,0\n"), ["runs"], "a.csv"),
        ("/evaluations", with_sheet(CSV) | {"simulate": 10_001}, ["simulate"], "10000"),
        ("/designs", with_sheet(CSV.replace("1;-1", "1;low"), "augment"), ["augment"], "a.csv, row 2"),
        ("/designs", STUDY | {"simulate": 10}, ["simulate"], "whole number of blocks"),
        ("/designs", PILOT | uploads({"a.csv": "block,x\n" + 2001 * "1,0\n"}), ["prior", "pilot"], "2,000"),
        ("/sizings", SMALL | {"budget": 10}, None, "needs a section [cost]"),
        ("/sizings", SMALL | {"block_sizes": [*range(1, 52)], "trials": [1, 2]}, ["block_sizes"], "102"),
    ],
)
def test_bad_input_is_refused_by_its_field_before_it_is_queued(path, body, field, cause, client):
    answer = client.post(path, json=body)
    assert (answer.status_code, answer.json().get("field")) == (422, field)
    assert cause in answer.json()["detail"]
    assert client.get("/jobs").json() == {"jobs": []}


def test_every_search_is_held_to_the_cost_limit(connect):
    client = connect(max_cost=1e-9)
    for path, body in {"/evaluations": with_sheet(CSV), "/sizings": SMALL}.items():
        assert "--max-cost" in client.post(path, json=body).json()["detail"]


def test_a_request_reaches_no_file_of_the_servers(client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (secret := tmp_path / "kept.csv").write_text(CSV)
    for name in (str(secret), "kept.csv", "../kept.csv"):
        requests = [
            ("/fits", SMALL | {"runs": name}),
            ("/evaluations", SMALL | {"runs": name}),
            ("/designs", SMALL | {"augment": name}),
            ("/sizings", study(design={"candidates": name})),
            ("/fits", with_sheet(CSV) | {"prior": {"file": name}}),
            *(("/plan/check", study(prior={key: name})) for key in ("pilot", "file", "estimates", "vcov")),
        ]
        for path, body in requests:
            assert "was not uploaded" in client.post(path, json=body).text
    for name in (str(secret), "../kept.csv", "..", "a\\b.csv", "C:a.csv", "NUL.csv", "a.csv.", "", "a\0"):
        answer = client.post("/fits", json=SMALL | {"runs": name} | uploads({name: "changed"}))
        assert "is not a plain file name" in answer.json()["detail"]
    assert secret.read_text() == CSV


def format_of(path):
    with closing(sqlite3.connect(path)) as db:
        return db.execute("PRAGMA user_version").fetchone()[0]


def restored(queue, fixture):
    queue.path.unlink()
    with closing(sqlite3.connect(queue.path)) as db:
        db.executescript(Path(__file__).with_name(fixture).read_text(encoding="utf-8"))


def test_a_file_of_format_1_keeps_it_until_it_gets_a_new_kind_of_job(client, queue):
    restored(queue, "format-1.sql")
    client.post("/designs", json=SMALL).raise_for_status()
    before = queue.jobs()
    assert (format_of(queue.path), len(before)) == (1, 3)
    client.post("/sizings", json=SMALL).raise_for_status()
    assert (format_of(queue.path), JobQueue(queue.path).jobs()[1:]) == (2, before)


def test_jobs_in_format_2_are_read_and_can_go_on(queue):
    restored(queue, "format-2.sql")
    assert [job.kind for job in queue.jobs()] == ["sizing", "fit", "evaluation"]
    (id,) = queue.ids(["fit"], "queued")
    assert queue.start(id)
    run_job(queue, id, SETTINGS)
    assert (queue.job(id).result["runs"], queue.job(id).result["blocks"]) == (7, 4)
