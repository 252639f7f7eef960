"""Kills, races, full disks and read-only stores."""

import errno
import itertools
import os
import resource
import stat
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from store import Store
from surrogates.errors import StoreError
from tests.store.toys import DOMAIN, flip, labels, snapshot, trained

PROJECT = Path(__file__).parents[2]


@pytest.fixture
def no_flushing(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)


@pytest.mark.parametrize(
    ("action", "moments"), [("first", 15), ("add", 15), ("mend", 20), ("remove", 10), ("zip", 2)]
)
def test_kill_9_at_many_moments(store, root, pair, tmp_path, no_flushing, action, moments):
    id, other = pair
    template = tmp_path / "template"
    template.mkdir()
    name = "store.zip" if action == "zip" else ""
    for present in {"first": [], "add": [other], "zip": [other]}.get(action, pair):
        store.copy(present, Store(template / name))
    if action == "mend":
        flip(template / "surrogates" / id / "fit/weights/c/0/0", 0)
    command = [sys.executable, "-m", "tests.store.killer", action, template, root, id, tmp_path / "out"]
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache"), "OPENBLAS_NUM_THREADS": "1"}
    subprocess.run(command, check=True, cwd=PROJECT, env=environment)

    folders = list((tmp_path / "out").iterdir())
    assert len(folders) > moments
    outcomes = set()
    for folder in folders:
        survivor = Store(folder / name)
        survivor.require_existing()
        result = survivor.verify()
        assert list(result.damaged) in ([], [id] * (action == "mend"))
        assert (other in result.intact) == (action != "first")
        outcomes.add(id in result.intact)
        store.copy(id, survivor)  # no lock or leftover stands in the way
        assert survivor.find(DOMAIN, 1.0).id == id
        assert not list(folder.glob(".blockopt/*/"))
    assert outcomes == {False, True}


def test_two_processes_publish_at_once(store, root, heard):
    script = (
        "import sys, zarr; from store import Store; from tests.store.toys import trained;"
        "print(flush=True); input();"
        "print(*(Store(sys.argv[1]).publish(trained(int(seed))).id for seed in sys.argv[2:]))"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "cwd": PROJECT}
    writers = [
        subprocess.Popen([sys.executable, "-c", script, root, *seeds], **pipes) for seeds in ("0123", "0453")
    ]
    for writer in writers:
        writer.stdout.readline()
    for writer in writers:
        print(file=writer.stdin, flush=True)
    while any(writer.poll() is None for writer in writers):
        store.records()  # a reader never sees half of one
    first, second = (writer.communicate()[0].split() for writer in writers)
    assert (first[0], first[3]) == (second[0], second[3])
    assert store.verify().intact == tuple(sorted({*first, *second}))
    assert (len(store.records()), heard) == (6, [])


def fail_from(monkeypatch, moment, name):
    """Make `os.NAME` report a full disk from its n-th call on."""
    calls, real = itertools.count(), getattr(os, name)

    def failing(*arguments, **options):
        if next(calls) >= moment and not (name == "mkdir" and Path(arguments[0]).exists()):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return real(*arguments, **options)

    monkeypatch.setattr(os, name, failing)


@pytest.mark.parametrize("call", ["fsync", "mkdir"])
def test_a_disk_that_fills_at_any_step(store, pair, tmp_path, no_flushing, call):
    target = Store(tmp_path / "target")
    store.copy(pair[1], target)
    before = snapshot(tmp_path / "target")
    for moment in itertools.count():
        with pytest.MonkeyPatch.context() as patch:
            fail_from(patch, moment, call)
            try:
                store.copy(pair[0], target)
                break
            except StoreError as error:
                message = str(error)
        assert "No space left on device" in message
        assert snapshot(tmp_path / "target") == before or target.verify().intact == tuple(sorted(pair))
        assert not (tmp_path / "target/.blockopt/staging").exists()
    assert moment > 20


@pytest.mark.parametrize("name", ["target", "target.zip"])
def test_a_write_that_the_system_cuts_short(store, pair, tmp_path, name):
    target = Store(tmp_path / "place" / name)
    store.copy(pair[0], target)
    checkpoint = target.checkpoint("key")
    checkpoint.write("chunk", labels(1))
    before = snapshot(tmp_path / "place")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1 << 20, limits[1]))
    try:
        with pytest.raises(StoreError, match=r"cannot write to the store .* free space"):
            target.publish(trained(arrays={"weights": np.ones(1 << 18)}))
        with pytest.raises(StoreError, match="cannot write"):
            checkpoint.write("chunk", labels(2, points=1 << 16))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert snapshot(tmp_path / "place") == before
    assert len(list(checkpoint.folder.iterdir())) == 1
    np.testing.assert_array_equal(checkpoint.read("chunk").q, labels(1).q)


def test_remove_frees_space_before_it_needs_any(store, root, pair, monkeypatch):
    fail_from(monkeypatch, 0, "mkdir")
    with pytest.raises(StoreError, match="No space"):
        store.remove(pair[0])  # this disk stays full, so the index cannot follow
    assert store.verify().intact == (pair[1],)


def test_all_is_flushed_before_it_is_visible(store, root, monkeypatch):
    flushed = {}
    monkeypatch.setattr(
        os, "fsync", lambda file: flushed.update({os.fstat(file).st_ino: bool(store.records())})
    )
    folder = root / "surrogates" / store.publish(trained()).id
    assert {flushed[path.stat().st_ino] for path in (folder, *folder.rglob("*"))} == {False}
    assert flushed[folder.parent.stat().st_ino]


@pytest.mark.parametrize("name", ["target", "target.zip"])
def test_a_file_system_that_cannot_flush_folders(store, pair, tmp_path, monkeypatch, name):
    def files_only(descriptor):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            raise OSError(errno.EINVAL, os.strerror(errno.EINVAL))

    monkeypatch.setattr(os, "fsync", files_only)
    store.copy(pair[0], Store(tmp_path / name))
    assert Store(tmp_path / name).verify().intact == (pair[0],)


@contextmanager
def as_an_ordinary_user():
    """Permissions do not bind root."""
    is_root = os.geteuid() == 0
    if is_root:
        os.seteuid(65534)
    try:
        yield
    finally:
        if is_root:
            os.seteuid(0)


@pytest.mark.parametrize("name", ["store", "store.zip"])
def test_a_read_only_store(store, pair, name):
    with tempfile.TemporaryDirectory() as folder:  # since only its owner may enter `tmp_path`
        shared = Store(Path(folder, name))
        store.copy(pair[0], shared)
        for path in (Path(folder), *Path(folder).rglob("*")):
            path.chmod(0o555)
        with as_an_ordinary_user():
            assert shared.find(DOMAIN, 1.0).id == pair[0]
            for call in (shared.require_writable, lambda: shared.remove(pair[0])):
                with pytest.raises(StoreError, match=r"cannot write to the store .* read-only"):
                    call()
            assert shared.verify().intact == (pair[0],)
