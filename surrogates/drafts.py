"""Unfinished files and folders, which are written aside and then renamed into place.

The process keeps a list of them, so that it can end at once on Ctrl-C and still leave none behind.
"""

import errno
import os
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from surrogates import windows

_UNFINISHED: list[Path] = []
_SECONDS_BEFORE_RETRIES = (0.01, 0.03, 0.1, 0.3, 1.0)  # a reader or a virus scanner soon lets a file go


@contextmanager
def drafting(path: Path) -> Iterator[Path]:
    """Whatever is still at `path` when the block ends, or when `discard_drafts` is called, is deleted."""
    _UNFINISHED.append(path)
    try:
        yield path
    finally:
        discard(path)
        _UNFINISHED.remove(path)


def write_whole(path: Path, data: bytes) -> None:
    """As `path.write_bytes`, but the file is never seen half written."""
    if fault := windows.fault_in_name(path.name):
        raise OSError(errno.EINVAL, fault)
    target = path.resolve()  # a link stays a link
    if target.exists() and not target.is_file():  # a device must not be replaced
        target.write_bytes(data)
        return
    with drafting(target.with_name(f".{os.urandom(8).hex()}.part")) as draft:
        draft.write_bytes(data)
        replace(draft, target)


def replace(source: Path, target: Path) -> None:
    """As `source.replace(target)`. Windows refuses while either is open, so it waits a little for that."""
    for seconds in _SECONDS_BEFORE_RETRIES:
        try:
            source.replace(target)
            return
        except OSError as error:
            if not windows.may_be_in_use(error):
                raise
        time.sleep(seconds)
    source.replace(target)


def probe(folder: Path) -> None:
    """Raise an `OSError` unless a file can be written in the folder.

    On Windows, `os.access` overlooks a folder's access control list, and where that list denies writing,
    `tempfile` tries 2³¹ other names.
    """
    with drafting(folder / f".{os.urandom(8).hex()}.part") as draft, draft.open("xb", buffering=0) as file:
        file.write(b"\0")


def discard_drafts() -> None:
    """Delete the drafts of every thread. This is for a process that is about to end."""
    for path in _UNFINISHED.copy():
        discard(path)


def discard(path: Path) -> None:
    """Delete a file, a link or a folder, as far as that can be done."""
    with suppress(OSError):
        path.unlink()
    shutil.rmtree(path, ignore_errors=True)
