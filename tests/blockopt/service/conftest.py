import shutil

import httpx
import pytest
from anyio.from_thread import start_blocking_portal

import blockopt
from blockopt._service.access import Access
from blockopt._service.app import make_app
from blockopt._service.server import open_queue
from blockopt._store import open_store
from tests.blockopt.service.posts import TRAINING


class InProcess(httpx.BaseTransport):
    def __init__(self, app, portal):
        self._transport, self._portal = httpx.ASGITransport(app), portal

    def handle_request(self, request):
        request.read()
        answer = self._portal.call(self._transport.handle_async_request, request)
        return httpx.Response(
            answer.status_code, headers=answer.headers, content=self._portal.call(answer.aread)
        )


@pytest.fixture(autouse=True)
def _keep_out_of_the_users_settings(tmp_path, monkeypatch):
    monkeypatch.delenv("BLOCKOPT_TOKEN", raising=False)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))


@pytest.fixture(scope="session")
def trained(tmp_path_factory):
    """A store, and the ids of its two surrogates: one at σ² = 5, and one for σ² from 1 to 2."""
    folder = tmp_path_factory.mktemp("trained") / "store"
    ids = [blockopt.train(**TRAINING | {"sigma2": sigma2}, store=folder).id for sigma2 in (5, (1, 2))]
    shutil.rmtree(folder / ".blockopt" / "checkpoints")
    return folder, *ids


@pytest.fixture
def store(trained, tmp_path):
    return blockopt.Store(shutil.copytree(trained[0], tmp_path / "store"))


@pytest.fixture
def id(trained):
    return trained[1]


@pytest.fixture
def queue(store):
    return open_queue(open_store(store, print), read_only=False, warn=print)


@pytest.fixture
def connect(store):
    """A client of the app in this process, with no socket. Nothing runs its jobs, so they stay queued."""

    def connect(host="127.0.0.1", token=None, allow_hosts=(), read_only=False, max_cost=3600, warn=print):
        access = Access.of(host, token, allow_hosts, read_only, warn)
        app = make_app(store, open_queue(open_store(store, warn), read_only, warn), access, max_cost, [])
        client = httpx.Client(transport=InProcess(app, portal), base_url="http://127.0.0.1:8000")
        client.app = app
        return client

    with start_blocking_portal() as portal:
        yield connect


@pytest.fixture
def client(connect):
    return connect()
