"""Reading text, and writing files whole."""

import errno
import os
import threading

import pytest

from designer.io import read_text, require_writable, write_atomically
from surrogates.errors import BlockoptError, InputError
from tests.designer.io.saved import saved

TEXT = 'lot = ["Müller", "5 µg – €"]\nn = 2\n'


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_encoding_gives_the_same_text(tmp_path, encoding, newline):
    assert read_text(saved(tmp_path, TEXT.replace("\n", newline).encode(encoding)), 1000) == TEXT


@pytest.mark.parametrize(
    "content",
    [
        "é\n".encode() + "é".encode("cp1252"),
        b"\xef\xbb\xbfa\n\xe9",
        b"some\nte\0xt",
        b"a\n\x81",
        "a\nb".encode("utf-16")[:-1],
    ],
)
def test_what_is_not_text_in_one_encoding_is_refused_with_its_line(tmp_path, content):
    with pytest.raises(InputError, match=r"line 2: .* save the file as UTF-8"):
        read_text(saved(tmp_path, content), 1000)


def test_files_that_cannot_be_read(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_text(tmp_path / "absent", 10)
    with pytest.raises(InputError, match="cannot be read"):
        read_text(tmp_path, 10)
    assert read_text(saved(tmp_path, "x" * 10), 10) == "x" * 10
    with pytest.raises(InputError, match="limit of 10 bytes"):
        read_text(saved(tmp_path, "x" * 11), 10)


def test_a_pipe_is_read(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[TEXT.encode("cp1252")], daemon=True).start()
    assert read_text(pipe, 1000) == TEXT


def test_writing_keeps_a_link_and_permissions(tmp_path):
    target = saved(tmp_path, "old")
    target.chmod(0o640)
    (link := tmp_path / "link").symlink_to(target)
    write_atomically(link, b"new")
    assert (target.read_bytes(), target.stat().st_mode & 0o777, link.is_symlink()) == (b"new", 0o640, True)


def test_a_full_disk_loses_nothing_and_is_not_bad_input(tmp_path, monkeypatch):
    def fail(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    path = saved(tmp_path, "old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(BlockoptError, match="No space left") as caught:
        write_atomically(path, b"new")
    assert not isinstance(caught.value, InputError)
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")


def test_paths_are_checked_without_a_trace(tmp_path):
    require_writable(tmp_path / "runs.CSV", (".csv", ".xlsx"))
    assert list(tmp_path.iterdir()) == []
    (tmp_path / "folder.csv").mkdir()
    faults = {"a.txt": "ends in .csv or .xlsx", "no/a.csv": "no folder", "folder.csv": "is a folder"}
    for name, message in (faults | {"a" * 300 + ".csv": "cannot be written"}).items():
        with pytest.raises(InputError, match=message):
            require_writable(tmp_path / name, (".csv", ".xlsx"))
