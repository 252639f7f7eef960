"""Unfinished files and folders, which are written aside and then renamed into place.

The process keeps a list of them, so that it can end at once on Ctrl-C and still leave none behind.
"""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_UNFINISHED: list[Path] = []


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
    target = path.resolve()  # a link stays a link
    if target.exists() and not target.is_file():  # a device must not be replaced
        target.write_bytes(data)
        return
    with drafting(target.with_name(f".{os.urandom(8).hex()}.part")) as draft:
        draft.write_bytes(data)
        draft.replace(target)


def discard_drafts() -> None:
    """Delete the drafts of every thread. This is for a process that is about to end."""
    for path in _UNFINISHED.copy():
        discard(path)


def discard(path: Path) -> None:
    """Delete a file, a link or a folder, as far as that can be done."""
    with suppress(OSError):
        path.unlink()
    shutil.rmtree(path, ignore_errors=True)
