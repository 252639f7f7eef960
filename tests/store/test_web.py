"""A store on a web server that falters, or that lies behind a proxy."""

import socket
import threading
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest

from store import Store
from surrogates.errors import InputError, StoreError


class Handler(SimpleHTTPRequestHandler):
    """It answers `server.path` with the next of `server.faults`. As a proxy, it serves the files itself."""

    def do_GET(self):
        self.server.asked.append(self.path)
        self.path = urlsplit(self.path).path
        fault = self.server.faults.pop() if self.server.path in self.path and self.server.faults else None
        if fault is None:
            super().do_GET()
        elif fault != "no answer":
            self.send_response(200 if fault == "cut short" else fault)
            self.send_header("Content-Length", "1000" if fault == "cut short" else "0")
            self.send_header("Retry-After", "3600" if fault == 429 else "0")
            self.end_headers()

    def do_CONNECT(self):
        self.server.asked.append(self.path)
        self.send_error(407)

    def log_message(self, *_):
        pass


@contextmanager
def serving(folder):
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder)) as server:
        server.asked, server.faults, server.path = [], [], "weights/c"
        server.address = f"127.0.0.1:{server.server_port}"
        server.url = f"http://{server.address}/store"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield server
        finally:
            server.shutdown()


@pytest.fixture
def web(tmp_path, pair):
    with serving(tmp_path) as server:
        yield server


@pytest.fixture
def proxy(tmp_path, monkeypatch):
    monkeypatch.delenv("NO_PROXY")
    with serving(tmp_path) as server:
        yield server


@pytest.fixture(autouse=True)
def waits(monkeypatch):
    seconds = []
    monkeypatch.setattr("store.backends.web.time", SimpleNamespace(sleep=seconds.append))
    return seconds


@pytest.mark.parametrize("fault", [500, 503, 429, "no answer", "cut short"])
def test_a_passing_fault_goes_unnoticed(web, pair, heard, fault):
    web.faults = [fault] * 3
    assert set(Store(web.url, heard.append).verify().intact) == set(pair)
    assert (web.faults, heard) == ([], [])


@pytest.mark.parametrize(
    ("fault", "cause", "seconds"),
    [
        (503, "answered 503", [0.5, 1, 2]),
        (429, "answered 429", [10] * 3),
        ("cut short", "dropped", [0.5, 1, 2]),
    ],
)
@pytest.mark.parametrize("path", ["weights/c", "index.json"])
def test_a_lasting_fault_is_the_servers_and_not_damage(web, waits, path, fault, cause, seconds):
    web.path, web.faults = path, [fault] * 99
    with pytest.raises(StoreError, match=f"the server {cause}.*in 4 tries; the fault is the server's"):
        Store(web.url).verify()
    assert waits == seconds


def test_a_refusal_is_not_retried(web, waits):
    web.faults = [403]
    (message,) = Store(web.url).verify().damaged.values()
    assert ("answered 403" in message, waits) == (True, [])


@pytest.mark.parametrize("form", ["http://{}", "http://me:secret@{}/", "{}"])
def test_requests_go_through_the_proxy_unless_no_proxy_says_not(web, proxy, monkeypatch, form):
    monkeypatch.setenv("HTTP_PROXY", form.format(proxy.address))
    assert len(Store(web.url).records()) == 2
    assert (web.asked, f"{web.url}/index.json" in proxy.asked) == ([], True)
    proxy.asked.clear()
    monkeypatch.setenv("NO_PROXY", "localhost,127.0.0.1")
    assert len(Store(web.url).records()) == 2
    assert (proxy.asked, "/store/index.json" in web.asked) == ([], True)


def test_https_asks_its_own_proxy_whose_refusal_is_named_without_the_password(web, proxy, monkeypatch):
    monkeypatch.setenv("HTTPS_PROXY", f"http://me:secret@{proxy.address}")
    with pytest.raises(StoreError, match=rf"the proxy {proxy.address} \(HTTPS_PROXY\): 407") as caught:
        Store(f"https://{web.address}/store").records()
    assert (proxy.asked, "secret" in str(caught.value)) == ([web.address], False)


def test_a_proxy_that_cannot_be_used_is_named(web, monkeypatch):
    monkeypatch.delenv("NO_PROXY")
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # not listening, so it refuses
        address = f"127.0.0.1:{ours.getsockname()[1]}"
        monkeypatch.setenv("HTTP_PROXY", f"http://{address}")
        with pytest.raises(StoreError, match=f"cannot reach .* through the proxy {address}"):
            Store(web.url).records()
        monkeypatch.setenv("HTTP_PROXY", f"socks5://{address}")
        with pytest.raises(InputError, match="HTTP_PROXY names a socks5 proxy"):
            Store(web.url)
