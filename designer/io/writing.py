"""Writing a file whole or not at all."""

import csv
import errno
import io
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from designer.io.tables.text import reason
from surrogates import windows
from surrogates.drafts import drafting, probe, replace
from surrogates.errors import BlockoptError, InputError

_FAULTS_OF_THE_DISK = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)


def require_writable(path: Path, suffixes: Sequence[str] = ()) -> None:
    """Refuse, before any long work, a path that could not be written. Without `suffixes`, any will do."""
    if suffixes and path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: give a name that ends in {' or '.join(suffixes)}")
    if fault := windows.fault_in_name(path.name):
        raise InputError(f"{path}: {fault}; give another name")
    try:
        target = path.resolve()
        if not target.parent.is_dir():
            raise InputError(f"{path}: there is no folder {target.parent}; make it, or give another path")
        if target.exists():
            if not target.is_file():
                raise InputError(f"{path} is a folder or a device; give the name of a file")
            target.open("r+b").close()  # fails if it is read-only, or open in Excel
            if windows.IS_HERE:
                replace(target, target)  # changes nothing, and fails if it is open or mapped in any way
        probe(target.parent)
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        raise _refusal(path, error) from None


def is_same_file(one: Path, other: Path) -> bool:
    """Whether they name one file, as on macOS and Windows they do if only their letter case differs."""
    try:
        return one.resolve() == other.resolve() or one.samefile(other)
    except (OSError, ValueError):
        return False


def write_atomically(path: Path, data: bytes) -> None:
    """Replace the file at `path` with `data`, or else leave it as it was."""
    with open_atomically(path) as stream:
        stream.write(data)


@contextmanager
def open_atomically(path: Path) -> Iterator[BinaryIO]:
    """A new file that takes the place of `path` if the block ends well, and is deleted if it does not."""
    require_writable(path)
    target = path.resolve()  # a link stays a link
    draft = target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.part")
    try:
        with drafting(draft):
            with draft.open("xb") as stream:
                if target.exists():
                    shutil.copymode(target, draft)
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            replace(draft, target)
    except OSError as error:
        raise _refusal(path, error) from None


def csv_bytes(rows: Iterable[Sequence[object]]) -> bytes:
    """UTF-8. Excel needs a byte-order mark to read beyond ASCII; other programs do better without one."""
    csv.writer(buffer := io.StringIO()).writerows(rows)
    text = buffer.getvalue()
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def _refusal(path: Path, error: Exception) -> BlockoptError:
    cause = f"{path} cannot be written ({reason(error)})"
    if getattr(error, "errno", None) in _FAULTS_OF_THE_DISK:
        return BlockoptError(f"{cause}; free some space, or write to another disk")
    if windows.may_be_in_use(error) and path.suffix.lower() == ".npy":
        return InputError(
            f"{cause}; delete any array that maps it, such as an earlier result of predict, or give "
            "another path"
        )
    return InputError(f"{cause}; close any program that has it open, or give another path")
