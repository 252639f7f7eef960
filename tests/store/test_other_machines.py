"""Stores under Windows's rules, and as Finder and Explorer leave them."""

import tempfile
from pathlib import PureWindowsPath
from zipfile import ZIP_DEFLATED, ZipFile

import filelock
import pytest

from store import Store
from store.backends import path_in_url
from surrogates.errors import InputError, StoreError
from tests.store.toys import DOMAIN, flip, snapshot, trained, weights
from tests.windows import Rules, is_in_use

LEFT_BEHIND = (".DS_Store", "._index.json", "Thumbs.db", "desktop.ini", "Desktop.ini")


@pytest.fixture
def windows(monkeypatch):
    return Rules(monkeypatch)


def test_the_imposed_rule_traps_tempfile(windows, tmp_path):
    windows.deny(tmp_path)
    with pytest.raises(pytest.fail.Exception, match="keeps trying"):
        tempfile.TemporaryFile(dir=tmp_path)  # noqa: SIM115


@pytest.mark.parametrize("folder", ["", ".blockopt", "surrogates"])
def test_a_denied_folder_is_refused_before_any_work(store, root, pair, windows, folder):
    windows.deny(root / folder)
    with pytest.raises(StoreError, match=r"cannot write to the store .*Permission denied"):
        store.require_writable()
    assert store.find(DOMAIN, 1.0).id == pair[0]


def test_a_zip_in_a_denied_folder_is_refused(windows, tmp_path):
    windows.deny(tmp_path)
    with pytest.raises(StoreError, match="cannot write"):
        Store(tmp_path / "sent.zip").require_writable()


def test_a_denied_lock_is_not_waited_for(store, root, windows, monkeypatch):
    def acquire(self, **_):  # as filelock does on Windows, whatever denied it
        raise filelock.Timeout(self.lock_file)

    monkeypatch.setattr(filelock.FileLock, "acquire", acquire)
    windows.deny(root / ".blockopt" / "locks")
    with pytest.raises(StoreError, match="cannot write"), store.lock("key", lambda: pytest.fail("it waits")):
        pass


def test_a_zip_is_repaired_while_others_read_it(store, pair, tmp_path, windows):
    path = tmp_path / "sent.zip"
    for id in pair:
        store.copy(id, Store(path))
    flip(path, path.read_bytes().index(weights(trained(1).fitted).tobytes()))
    reader = Store(path)
    assert list(reader.verify().damaged) == [pair[0]]
    assert not is_in_use(path)
    reader.copy(pair[1], Store(path))  # into itself
    store.copy(pair[0], reader)
    assert reader.verify().intact == tuple(sorted(pair))
    assert windows.waits == []


def test_a_change_waits_for_a_passing_reader(store, root, pair, windows):
    with (root / "index.json").open("rb") as reader:
        windows.while_waiting = reader.close
        added = store.publish(trained(3))
    assert len(windows.waits) == 1
    assert added.id.encode() in (root / "index.json").read_bytes()


def test_a_zip_that_another_program_holds_is_left_whole(store, pair, tmp_path, windows):
    (folder := tmp_path / "out").mkdir()
    store.copy(pair[0], target := Store(folder / "sent.zip"))
    before = snapshot(folder)
    with (folder / "sent.zip").open("rb"), pytest.raises(StoreError, match="close any program"):
        store.copy(pair[1], target)
    assert snapshot(folder) == before


def test_a_zip_with_a_name_that_windows_reserves(windows, tmp_path):
    with pytest.raises(InputError, match="allows no ':'"):
        Store(tmp_path / "12:30.zip").require_writable()


@pytest.mark.parametrize(
    ("url", "path"),
    [
        ("file://server/share/my%20store", r"\\server\share\my store"),
        ("file:////server/share/store", r"\\server\share\store"),
        ("file://///server/share/store", r"\\server\share\store"),
        (r"file://\\server\share\store", r"\\server\share\store"),
        ("file://localhost/share/store", r"\\localhost\share\store"),
        ("file:///C:/Users/Zo%C3%AB/lot#2", r"C:\Users\Zoë\lot#2"),
        ("file://localhost/C:/store", r"C:\store"),
        (r"FILE://C:\store", r"C:\store"),
        ("file:///store", r"\store"),
        ("file://./store", "store"),
    ],
)
def test_file_urls_on_windows(monkeypatch, url, path):
    monkeypatch.setattr("surrogates.windows.IS_HERE", True)
    assert PureWindowsPath(path_in_url(url)) == PureWindowsPath(path)


def test_paths_that_look_like_urls(tmp_path):
    assert Store(f"file://localhost{tmp_path}/lot#2").location == str(tmp_path / "lot#2")
    assert Store("C://data/store").location.replace("\\", "/").endswith("C:/data/store")


@pytest.mark.parametrize("name", [*LEFT_BEHIND, "__MACOSX"])
def test_a_new_folder_that_was_only_looked_at_is_an_empty_store(store, root, name):
    root.mkdir()
    (root / name).write_bytes(b"\0")
    store.require_existing()
    assert store.records() == []
    assert store.verify().intact == ()
    assert store.publish(trained()).id == store.find(DOMAIN, 1.0).id


def test_what_a_file_manager_leaves_in_every_folder_does_no_harm(store, root, pair, heard):
    for folder in [root, *filter(lambda path: path.is_dir(), root.rglob("*"))]:
        for name in (*LEFT_BEHIND, f"._{pair[0]}"):
            (folder / name).write_bytes(b"\0")
    assert store.verify().intact == tuple(sorted(pair))
    store.remove(pair[0])
    assert (store.find(DOMAIN, 1.0).id, heard) == (pair[1], [])


@pytest.mark.parametrize(
    ("folder", "separator"),
    [("my store", "/"), ("surrogates", "/"), ("data/surrogates/store", "/"), ("store", "\\")],
    ids=["finder", "named-as-its-own-folder", "nested", "compress-archive"],
)
def test_a_zip_of_a_stores_folder(root, pair, tmp_path, heard, toy_fits, folder, separator):
    files = snapshot(root) | {".DS_Store": b"\0"}
    with ZipFile(path := tmp_path / "sent.zip", "w", ZIP_DEFLATED) as archive:
        archive.writestr(f"{folder}{separator}", b"")
        for name, data in files.items():
            archive.writestr(f"{folder}/{name}".replace("/", separator), data)
        archive.writestr(f"__MACOSX/{folder}/._index.json", b"\0")
    store = Store(path, heard.append)
    store.require_existing()
    assert store.verify().intact == tuple(sorted(pair))
    assert store.find(DOMAIN, 1.0).id == pair[0]
    added = store.publish(trained(3))
    store.remove(pair[0])
    assert (set(Store(path, heard.append).verify().intact), heard) == ({pair[1], added.id}, [])
    with ZipFile(path) as archive:  # it still unzips to the one folder
        names = archive.namelist()
    assert [name for name in names if not name.startswith(f"{folder}/")] == [
        f"__MACOSX/{folder}/._index.json"
    ]
    assert len(set(names)) == len(names)


def test_a_zip_of_two_stores_is_not_taken_for_one(root, pair, tmp_path):
    with ZipFile(path := tmp_path / "sent.zip", "w") as archive:
        for name, data in snapshot(root).items():
            archive.writestr(f"one/{name}", data)
            archive.writestr(f"other/{name}", data)
    with pytest.raises(InputError, match="not a blockopt store"):
        Store(path).require_existing()
