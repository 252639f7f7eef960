"""A store in a zip file. A change writes a new file, and renames it over the old."""

import os
import shutil
import time
import zlib
from collections.abc import Generator, Iterator, Mapping
from contextlib import closing, contextmanager
from itertools import chain
from pathlib import Path
from typing import BinaryIO
from zipfile import BadZipFile, ZipFile, ZipInfo

from store.backends.folder import flush_folder
from store.backends.protocol import ENTRIES, Files, cache_folder
from store.backends.zipped import Contents, version_of
from store.errors import DamageError
from surrogates import windows
from surrogates.drafts import drafting, probe, replace
from surrogates.errors import InputError, StoreError

# What `zipfile` raises, by the field that is damaged.
_DAMAGE = (BadZipFile, EOFError, NotImplementedError, RuntimeError, ValueError, zlib.error)


class Archive:
    """The `Backend` for a zip file. Its locks and checkpoints are in the user's cache."""

    def __init__(self, path: Path) -> None:
        self._path = Path(os.path.realpath(path))
        self.location = str(path)
        self.work = cache_folder(str(self._path))
        self._contents: Contents | None = None

    def top(self) -> list[str] | None:
        return contents.names_in("") if (contents := self._current()) else None

    def entries(self) -> list[str]:
        return contents.names_in(f"{ENTRIES}/") if (contents := self._current()) else []

    def read(self, path: str) -> bytes:
        with self._open() as (contents, file):
            try:
                return contents.read(file, contents.root + path)
            except KeyError:
                raise FileNotFoundError(path) from None
            except _DAMAGE as error:
                raise DamageError(f"{path} cannot be unzipped ({error})") from error

    def prepare(self) -> None:
        if fault := windows.fault_in_name(self._path.name):
            raise InputError(f"the store is {self.location}, but {fault}; give another name")
        names = self.top()
        if names and ENTRIES not in names:
            raise InputError(f"{self.location} is a zip of other things; give the store a file of its own")
        self._path.parent.mkdir(parents=True, exist_ok=True)
        probe(self._path.parent)
        if names is not None and not os.access(self._path, os.W_OK):
            raise PermissionError("it is read-only")

    def commit(self, entries: Mapping[str, Files], shared: Files) -> None:
        root = contents.root if (contents := self._current()) else ""
        files = {f"{ENTRIES}/{id}/{path}": entries[id][path] for id in entries for path in entries[id]}
        added = {root + path: data for path, data in {**files, **shared}.items()}
        dropped = tuple(root + path for path in (*shared, *(f"{ENTRIES}/{id}/" for id in entries)))
        with drafting(self._path.with_name(f".{self._path.name}.{os.getpid()}.part")) as staging:
            with staging.open("wb") as file:
                with ZipFile(file, "w") as new, closing(self._members(without=dropped)) as kept:
                    for path, data in chain(kept, added.items()):
                        member = ZipInfo(path, time.localtime()[:6])
                        member.external_attr = 0o100644 << 16  # by default only its owner could read it
                        new.writestr(member, data)
                file.flush()
                os.fsync(file.fileno())
            if self._path.exists():
                shutil.copymode(self._path, staging)
            self._contents = None
            replace(staging, self._path)
            flush_folder(self._path.parent)

    def delete(self, id: str) -> None:
        self.prepare()
        self.commit({id: {}}, {})

    def _members(self, without: tuple[str, ...]) -> Generator[tuple[str, bytes]]:
        """Every file that stays, under its full name."""
        if not self._path.exists():
            return
        with self._open() as (contents, file):
            for name in contents.members:
                if not name.startswith(without) and not name.endswith("/"):
                    try:
                        yield name, contents.read(file, name)
                    except RuntimeError as error:  # sound, perhaps, to another program
                        raise StoreError(
                            f"cannot write to the store {self.location}: {name} cannot be unzipped "
                            f"({error}), and would be lost; unzip the store, and use the folder"
                        ) from error
                    except _DAMAGE:
                        yield name, b""  # still damaged, and still reported, but no bar to the others

    def _current(self) -> Contents | None:
        """None if there is no file yet."""
        if not self._path.exists():
            return None
        with self._open() as (contents, _):
            return contents

    @contextmanager
    def _open(self) -> Iterator[tuple[Contents, BinaryIO]]:
        """The file as it is now, with its table of contents."""
        with self._path.open("rb") as file:
            contents = self._contents
            if contents is None or contents.version != version_of(file):
                try:
                    contents = self._contents = Contents(file)
                except _DAMAGE as error:
                    raise StoreError(
                        f"the store {self.location} is not a zip file, or is cut short ({error}); "
                        "copy it again"
                    ) from error
            yield contents, file
