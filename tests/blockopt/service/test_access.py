"""These tests open no socket but on loopback: the names in them are only the text of headers."""

import socket
import sys

import pytest
from click.testing import CliRunner

import blockopt
from blockopt._cli import main
from blockopt._service.access import Access
from tests.blockopt.service.posts import STUDY, TOKEN, TRAINING
from tests.processes import LOOPBACK

BEARER = {"authorization": f"Bearer {TOKEN}"}


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.1", "stats.example", "127.0.0.1.example"])
def test_another_address_needs_a_token(host, monkeypatch):
    with pytest.raises(blockopt.InputError, match="needs a token; set BLOCKOPT_TOKEN"):
        Access.of(host, None, (), False, print)
    monkeypatch.setenv("BLOCKOPT_TOKEN", TOKEN)
    access = Access.of(host, None, (), False, print)
    assert access.token == TOKEN
    assert TOKEN not in repr(access)


def test_the_host_header_must_name_this_service(client):
    for host in ("localhost", "LOCALHOST:8000", "127.0.0.1:9", "[::1]:8000"):
        assert client.get("/health", headers={"host": host}).status_code == 200
    for host in ("rebound.example", "localhost.example", "127.0.0.1.example", "a@localhost", "192.0.2.1", ""):
        answer = client.get("/health", headers={"host": host})
        assert (answer.status_code, "Host header" in answer.text) == (400, True)


def test_a_shared_service_answers_to_its_addresses_and_the_names_it_is_given(connect):
    client = connect(host="0.0.0.0", token=TOKEN, allow_hosts=["Stats.example:443"])
    hosts = {"stats.example": 200, "192.0.2.1:8000": 200, socket.gethostname(): 200, "other.example": 400}
    assert {host: client.get("/jobs", headers=BEARER | {"host": host}).status_code for host in hosts} == hosts


def test_every_route_but_health_needs_the_token(connect):
    client = connect(token=TOKEN)
    paths = client.get("/openapi.json", headers=BEARER).json()["paths"] | {"/openapi.json": ["get"]}
    answers = {(method, path): client.request(method, path) for path in paths for method in paths[path]}
    assert [route for route, answer in answers.items() if answer.status_code != 401] == [("get", "/health")]
    assert answers["get", "/"].headers["www-authenticate"].startswith("Basic")
    assert client.get("/", auth=("anyone", TOKEN)).status_code == 200
    for wrong in (
        f"Bearer {TOKEN}x",
        f"Bearer {TOKEN[:-1]}",
        f"Digest {TOKEN}",
        "Basic =a",
        b"Bearer \xff",
        "",
    ):
        assert client.get("/", headers={"authorization": wrong}).status_code == 401


def test_another_sites_page_cannot_post_or_cancel(client):
    for origin in ("https://other.example", "null", "http://127.0.0.1:9000"):
        assert client.post("/designs", json=STUDY, headers={"origin": origin}).status_code == 403
        assert client.delete("/jobs/any", headers={"origin": origin}).status_code == 403
    for form in ("text/plain", "application/x-www-form-urlencoded", "multipart/form-data", ""):
        answer = client.post("/designs", json=STUDY, headers={"content-type": form})
        assert (answer.status_code, "give application/json" in answer.text) == (415, True)
    assert client.get("/jobs").json() == {"jobs": []}
    assert client.post("/designs", json=STUDY, headers={"origin": "http://127.0.0.1:8000"}).status_code == 202


def test_no_page_loads_anything_from_elsewhere(client):
    assert [client.get(path).status_code for path in ("/docs", "/redoc")] == [404, 404]
    assert client.get("/").headers["content-security-policy"].startswith("default-src 'none'")


def test_read_only_predicts_and_writes_nothing(connect, store, id, tmp_path):
    before = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")}
    client = connect(read_only=True)
    assert client.post(f"/surrogates/{id}/predict", json={"eta": [[0, 0]]}).status_code == 200
    assert (client.get("/").status_code, client.get("/jobs").json()) == (200, {"jobs": []})
    for answer in (
        client.post("/trainings", json=TRAINING),
        client.post("/designs", json=STUDY),
        client.delete("/jobs/any"),
    ):
        assert (answer.status_code, "read-only" in answer.text) == (403, True)
    assert {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")} == before


def test_read_only_shows_the_jobs_of_another_server(connect):
    job = connect().post("/designs", json=STUDY).json()
    assert connect(read_only=True).get("/jobs").json() == {"jobs": [job]}


def test_a_store_that_cannot_be_written_takes_designs_but_no_training(connect, tmp_path, monkeypatch):
    def refuse(folder):  # permissions would not stop root
        raise PermissionError("it is read-only")

    monkeypatch.setattr("store.backends.folder.probe", refuse)
    warnings = []
    client = connect(warn=warnings.append)
    assert str(tmp_path / "state") in warnings[0]
    assert client.post("/designs", json=STUDY).status_code == 202
    answer = client.post("/trainings", json=TRAINING | {"sigma2": 3})
    assert (answer.status_code, "read-only" in answer.text) == (403, True)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--allow-host", "stats.example"], "needs a token"),
        (["--allow-host", "a b", "--token", TOKEN], "give names such as"),
        (["--token", ""], "the token is empty"),
        (["--port", "70000"], "up to 65535"),
        (["--max-time", "nan"], "max-time is nan"),
        (["--workers", "0"], "workers is 0"),
        (["--scheduler", "pigeon://"], "cannot be used"),
        (["--read-only", "--store", "mistyped"], "there is no store"),
    ],
)
def test_a_bad_option_stops_the_start(options, cause, monkeypatch):
    monkeypatch.setattr("uvicorn.Server.run", lambda *_: None)
    result = CliRunner().invoke(main, ["serve", "--port", "0", *options])
    assert (result.exit_code, cause in result.stderr) == (2, True)


def test_a_port_in_use_is_explained():
    with (
        socket.create_server((LOOPBACK, 0)) as ours,
        pytest.raises(blockopt.BlockoptError, match="give another port"),
    ):
        blockopt.serve(port=ours.getsockname()[1])


def test_a_missing_extra_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "fastapi", None)
    with pytest.raises(blockopt.InputError, match=r'pip install "\.\[service\]"'):
        blockopt.serve(port=0)
