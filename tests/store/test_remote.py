import os
import socket
import sys
import threading
import uuid
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import fsspec.config
import pytest
from numpy.testing import assert_array_equal

from store import Store
from surrogates.errors import InputError, StoreError
from tests.store.toys import DOMAIN, labels, snapshot, trained, weights


class Handler(SimpleHTTPRequestHandler):
    """Like most web servers, it lists no folders."""

    def list_directory(self, path):
        self.send_error(403)

    def do_GET(self):
        self.server.asked.append(self.path)
        self.send_error(500) if self.server.failing in self.path else super().do_GET()

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def _no_waiting(monkeypatch):
    monkeypatch.setattr("store.backends.web._SECONDS_BEFORE_RETRIES", (0, 0, 0))


@pytest.fixture
def web(tmp_path, pair, toy_fits):
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path)) as server:
        server.asked, server.failing = [], "nothing"
        server.url = f"http://127.0.0.1:{server.server_port}/store"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def test_http_lists_finds_and_copies(web, root, pair, tmp_path):
    store = Store(web.url + "/")
    store.require_existing()
    assert_array_equal(weights(store.load(store.find(DOMAIN, 1.0).id)), weights(trained(1).fitted))
    assert sum("/fit/weights/c" in path for path in web.asked) == 1
    assert not any(pair[1] in path or "labels" in path for path in web.asked)
    for record in store.records():
        store.copy(record.id, Store(tmp_path / "mine"))
    assert snapshot(tmp_path / "mine") == snapshot(root)


def test_http_is_read_only(web, pair):
    for call in (Store(web.url).require_writable, lambda: Store(web.url).remove(pair[0])):
        with pytest.raises(StoreError, match="read-only"):
            call()


def test_http_is_never_silently_empty(web, root):
    with pytest.raises(InputError, match="there is no store at"):
        Store(web.url + "-mistyped").records()
    web.failing = "index.json"
    with pytest.raises(StoreError, match="answered 500"):
        Store(web.url).find(DOMAIN, 1.0)
    web.failing = "nothing"
    (root / "index.json").write_text("<html>Please log in</html>")
    with pytest.raises(StoreError, match="cannot list"):
        Store(web.url).verify()


def test_a_404_is_not_zeros_and_a_500_spares_the_rest(web, root, pair, heard):
    (root / "surrogates" / pair[0] / "fit/weights/c/0/0").unlink()
    assert Store(web.url, heard.append).find(DOMAIN, 1.0).id == pair[1]
    web.failing = pair[0]
    assert Store(web.url, heard.append).find(DOMAIN, 1.0).id == pair[1]
    assert [pair[0] in message for message in heard] == [True, True]
    assert ("is missing" in heard[0], "answered 500" in heard[1]) == (True, True)


def test_a_server_that_is_down_is_not_damage_and_its_password_is_not_shown():
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # not listening, so it refuses
        with pytest.raises(StoreError, match="cannot reach the store") as caught:
            Store(f"http://me:secret@127.0.0.1:{ours.getsockname()[1]}/store").verify()
    assert "secret" not in str(caught.value)


def test_urls_that_cannot_work_say_why(monkeypatch):
    with pytest.raises(InputError, match="not a URL that fsspec knows"):
        Store("htp://127.0.0.1/store")
    with pytest.raises(InputError, match="download it"):
        Store("http://127.0.0.1/store.zip")
    monkeypatch.setitem(sys.modules, "aiohttp", None)
    monkeypatch.delitem(sys.modules, "store.backends.web")
    with pytest.raises(StoreError, match=r"pip install .*\[remote\]"):
        Store("http://127.0.0.1/store")


@pytest.fixture(scope="module")
def s3():
    import s3fs
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            patch.delenv(name)
        settings = {
            "ENDPOINT_URL": "http://{}:{}".format(*server.get_host_and_port()),
            "ACCESS_KEY_ID": "dummy",
            "SECRET_ACCESS_KEY": "dummy",
            "DEFAULT_REGION": "us-east-1",
            "EC2_METADATA_DISABLED": "true",
            "CONFIG_FILE": os.devnull,
            "SHARED_CREDENTIALS_FILE": os.devnull,
        }
        for name, value in settings.items():
            patch.setenv(f"AWS_{name}", value)
        patch.setitem(fsspec.config.conf, "s3", {"endpoint_url": settings["ENDPOINT_URL"]})
        yield s3fs.S3FileSystem(use_listings_cache=False)
    server.stop()


@pytest.fixture
def bucket(s3):
    name = uuid.uuid4().hex
    s3.mkdir(name)
    return name


def test_s3_serves_a_training_and_a_colleague(s3, bucket, toy_fits, heard):
    store = Store(f"s3://{bucket}/team", heard.append)
    assert store.find(DOMAIN, 1.0) is None
    with pytest.raises(InputError, match="there is no store"):
        store.require_existing()
    with store.lock("key"):
        store.checkpoint("key").write("0", labels())
        record = store.publish(trained())
    assert_array_equal(store.checkpoint("key").read("0").q, labels().q)

    colleague = Store(f"s3://{bucket}/team", heard.append)
    assert colleague.find(DOMAIN, 1.0) == record
    assert_array_equal(weights(colleague.load(record.id)), weights(trained().fitted))
    assert (colleague.verify().intact, heard) == ((record.id,), [])
    s3.rm_file(f"{bucket}/team/surrogates/{record.id}/fit/weights/c/0/0")
    assert "is missing" in colleague.verify().damaged[record.id]
    colleague.remove(record.id)
    assert store.records() == []
    assert len(s3.find(bucket)) == 3  # the two groups and the index


def test_an_upload_cut_short_is_never_used_and_can_be_finished(s3, bucket, store, pair, monkeypatch):
    target = Store(f"s3://{bucket}")
    upload = s3.pipe_file

    def failing(path, data):
        if path.endswith("validation/norm/c/0"):
            raise ConnectionResetError("connection reset")
        upload(path, data)

    with monkeypatch.context() as patch:
        patch.setattr(s3, "pipe_file", failing)  # fsspec shares one object among equal settings
        with pytest.raises(StoreError, match="connection reset"):
            store.copy(pair[0], target)
    assert target.find(DOMAIN, 1.0) is None
    store.copy(pair[0], target)
    assert target.verify().intact == (pair[0],)


def test_a_mistyped_bucket_is_not_made(s3):
    with pytest.raises(StoreError, match="bucket does not exist"):
        Store("s3://mistyped/team").require_writable()
    assert not s3.exists("mistyped")
