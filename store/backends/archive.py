"""A store in a zip file. A change writes a new file, and renames it over the old."""

import os
import shutil
import time
import weakref
import zlib
from collections.abc import Iterator, Mapping
from itertools import chain
from pathlib import Path
from zipfile import BadZipFile, ZipFile, ZipInfo

from store.backends.folder import flush_folder, probe
from store.backends.protocol import ENTRIES, Files, cache_folder
from store.errors import DamageError
from surrogates.drafts import drafting
from surrogates.errors import InputError, StoreError

# What `zipfile` raises, by the field that is damaged.
_DAMAGE = (BadZipFile, EOFError, NotImplementedError, RuntimeError, ValueError, zlib.error)


class Archive:
    """The `Backend` for a zip file. Its locks and checkpoints are in the user's cache."""

    def __init__(self, path: Path) -> None:
        self._path = Path(os.path.realpath(path))
        self.location = str(path)
        self.work = cache_folder(str(self._path))
        self._opened: _Opened | None = None

    def top(self) -> list[str] | None:
        return sorted({path.split("/")[0] for path in self._paths()}) if self._path.exists() else None

    def entries(self) -> list[str]:
        return sorted({path.split("/")[1] for path in self._paths() if path.startswith(f"{ENTRIES}/")})

    def read(self, path: str) -> bytes:
        opened = self._open()
        try:
            return opened.zip.read(path)
        except KeyError:
            raise FileNotFoundError(path) from None
        except _DAMAGE as error:
            raise DamageError(f"{path} cannot be unzipped ({error})") from error

    def prepare(self) -> None:
        names = self.top()
        if names and ENTRIES not in names:
            raise InputError(f"{self.location} is a zip of other things; give the store a file of its own")
        self._path.parent.mkdir(parents=True, exist_ok=True)
        probe(self._path.parent)
        if names is not None and not os.access(self._path, os.W_OK):
            raise PermissionError("it is read-only")

    def commit(self, entries: Mapping[str, Files], shared: Files) -> None:
        added = {f"{ENTRIES}/{id}/{path}": entries[id][path] for id in entries for path in entries[id]}
        dropped = (*shared, *(f"{ENTRIES}/{id}/" for id in entries))
        with drafting(self._path.with_name(f".{self._path.name}.{os.getpid()}.part")) as staging:
            with staging.open("wb") as file:
                with ZipFile(file, "w") as new:
                    for path, data in chain(self._members(without=dropped), added.items(), shared.items()):
                        member = ZipInfo(path, time.localtime()[:6])
                        member.external_attr = 0o100644 << 16  # by default only its owner could read it
                        new.writestr(member, data)
                file.flush()
                os.fsync(file.fileno())
            if self._path.exists():
                shutil.copymode(self._path, staging)
            self._opened = None  # Windows cannot replace an open file
            staging.replace(self._path)
            flush_folder(self._path.parent)

    def delete(self, id: str) -> None:
        self.prepare()
        self.commit({id: {}}, {})

    def _paths(self) -> list[str]:
        return list(dict.fromkeys(self._open().zip.namelist())) if self._path.exists() else []

    def _members(self, without: tuple[str, ...]) -> Iterator[tuple[str, bytes]]:
        for path in self._paths():
            if not path.startswith(without) and not path.endswith("/"):
                try:
                    yield path, self.read(path)
                except DamageError as error:
                    if isinstance(error.__cause__, RuntimeError):  # sound, perhaps, to another program
                        raise StoreError(
                            f"cannot write to the store {self.location}: {error}, and would be lost; "
                            "unzip the store, and use the folder"
                        ) from error
                    yield path, b""  # still damaged, and still reported, but no bar to the others

    def _open(self) -> "_Opened":
        """The file as it is now. It stays open, since opening reads the whole table of contents."""
        status = self._path.stat()
        version = (status.st_ino, status.st_mtime_ns, status.st_size)
        opened = self._opened
        if opened is None or opened.version != version:
            try:
                opened = self._opened = _Opened(self._path, version)
            except _DAMAGE as error:
                raise StoreError(
                    f"the store {self.location} is not a zip file, or is cut short ({error}); copy it again"
                ) from error
        return opened


class _Opened:
    """A zip file that closes once no thread holds this object."""

    def __init__(self, path: Path, version: tuple[int, ...]) -> None:
        self.zip = ZipFile(path)
        self.version = version
        weakref.finalize(self, self.zip.close)
