"""Reading a store's files from a zip, whoever made it, without keeping the zip open."""

import os
import threading
from typing import IO, Any, BinaryIO, cast
from zipfile import ZipFile

from store.backends.protocol import ENTRIES, is_file_managers


class Contents:
    """The table of contents of one version of a zip file. It is kept, as it is slow to read.

    The file itself is closed between reads, since Windows lets nobody replace a file that is open.

    Attributes:
        version: As `version_of` gives it.
        members: Its files and folders by name, with / between folders.
        root: The folder that holds the store, with a final /. It is empty unless a folder was zipped whole.
    """

    def __init__(self, file: BinaryIO) -> None:
        self.version = version_of(file)
        self._handle, self._lock = _Handle(file), threading.Lock()
        self._zip = ZipFile(cast(IO[bytes], self._handle))
        # Windows PowerShell's Compress-Archive writes backslashes.
        self.members = {member.filename.replace("\\", "/"): member for member in self._zip.infolist()}
        names = [name for name in self.members if not any(map(is_file_managers, name.split("/")))]
        self.root = _root_of(names)
        self._paths = [name.removeprefix(self.root) for name in names if not self.root.startswith(name)]

    def names_in(self, folder: str) -> list[str]:
        """The names in a folder of the store, given with a final /; or for "", at its top."""
        paths = (path.removeprefix(folder) for path in self._paths if path.startswith(folder))
        return sorted({path.partition("/")[0] for path in paths if path})

    def read(self, file: BinaryIO, name: str) -> bytes:
        """A member's bytes. `file` is this version of the zip, newly opened."""
        with self._lock:
            self._handle.file = file
            return self._zip.read(self.members[name])


def version_of(file: BinaryIO) -> tuple[int, ...]:
    """Numbers that change when the file is replaced or rewritten."""
    status = os.fstat(file.fileno())
    return status.st_ino, status.st_mtime_ns, status.st_size


class _Handle:
    """What `ZipFile` takes for its open file. It stands for whichever one is open now."""

    def __init__(self, file: BinaryIO) -> None:
        self.file = file

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "file"), name)


def _root_of(names: list[str]) -> str:
    """The deepest folder that holds all the files, and a folder of surrogates. It may have that name too."""
    files = [name for name in names if not name.endswith("/")]
    folders = files[0].split("/")[:-1] if files else []
    for depth in range(len(folders), 0, -1):
        root = "/".join(folders[:depth]) + "/"
        holds_all = all(name.startswith(root) for name in files)
        if holds_all and any(name.startswith(f"{root}{ENTRIES}/") for name in names):
            return root
    return ""
