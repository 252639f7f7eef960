"""A store in a folder. A change is written aside, flushed to disk, and renamed into place."""

import errno
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from store.backends.protocol import ENTRIES, Files
from store.documents import Bytes
from surrogates import windows
from surrogates.drafts import discard, drafting, probe, replace
from surrogates.errors import InputError

WORK = ".blockopt"


class Folder:
    """The `Backend` for a folder on this machine, which also holds its own locks and checkpoints."""

    def __init__(self, root: Path) -> None:
        self._root = root
        self.location = str(root)
        self.work = root / WORK

    def top(self) -> list[str] | None:
        return self._list(self._root)

    def entries(self) -> list[str]:
        return self._list(self._root / ENTRIES) or []

    def _list(self, folder: Path) -> list[str] | None:
        try:
            return os.listdir(folder)  # noqa: PTH208 - names are all that is wanted
        except FileNotFoundError:
            return None
        except NotADirectoryError:
            raise InputError(
                f"the store {self.location} is a file, or lies under one; give a folder, a .zip file or a URL"
            ) from None

    def read(self, path: str) -> Bytes:
        with (self._root / path).open("rb") as file:
            # A bytearray can become a writable array without a copy.
            data = bytearray(os.fstat(file.fileno()).st_size)
            del data[file.readinto(data) :]
        return data

    def prepare(self) -> None:
        for folder in (self.work, self._root / ENTRIES):
            folder.mkdir(parents=True, exist_ok=True)
        probe(self.work)
        for folder in (self._root, self._root / ENTRIES):
            if not os.access(folder, os.W_OK):
                raise PermissionError("it is read-only")
            if windows.IS_HERE:  # where `os.access` says yes of every folder
                probe(folder)

    def commit(self, entries: Mapping[str, Files], shared: Files) -> None:
        staging = self.work / "staging"
        for leftover in (staging, self.work / "discarded"):  # from a writer that was killed
            discard(leftover)
        with drafting(staging):
            # All that needs space comes before the first rename, so that a full disk changes nothing.
            staged = {f"{ENTRIES}/{id}/{path}": entries[id][path] for id in entries for path in entries[id]}
            _write_tree(staging, {**staged, **shared})
            for id in entries:
                self.delete(id)
                replace(staging / ENTRIES / id, self._root / ENTRIES / id)
            for path in shared:
                replace(staging / path, self._root / path)
            for folder in (self._root / ENTRIES, self._root, self._root.parent):
                flush_folder(folder)

    def delete(self, id: str) -> None:
        # This makes no file or folder, so it works on a full disk.
        discarded = self.work / "discarded"
        discard(discarded)
        with suppress(FileNotFoundError):
            replace(self._root / ENTRIES / id, discarded)
        discard(discarded)


def _write_tree(root: Path, files: Files) -> None:
    for path, data in files.items():
        (root / path).parent.mkdir(parents=True, exist_ok=True)
        with (root / path).open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
    for folder, _, _ in os.walk(root):
        flush_folder(Path(folder))


def flush_folder(folder: Path) -> None:
    """Make the names in a folder survive a power cut, where the system has a way to."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
    except PermissionError:  # always, on Windows
        return
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # as some network and shared folders answer
            raise
    finally:
        os.close(descriptor)
