"""What a store needs of the place where its files lie."""

import hashlib
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Protocol, TypeAlias

import platformdirs

from store.documents import Bytes

Files: TypeAlias = Mapping[str, Bytes]

ENTRIES = "surrogates"

_OF_FILE_MANAGERS = re.compile(r"\.DS_Store|\._.*|__MACOSX|Icon\r|Thumbs\.db|desktop\.ini", re.IGNORECASE)


class Backend(Protocol):
    """Files by path. An OSError concerns one file; a StoreError, the whole store."""

    @property
    def location(self) -> str:
        """The path or URL, fit to be shown."""

    @property
    def work(self) -> Path:
        """A folder on this machine for locks and checkpoints. It may not exist yet."""

    def top(self) -> list[str] | None:
        """The names at the top level, or None if there is no such place."""

    def entries(self) -> list[str] | None:
        """The names in the folder of surrogates, or None if the place cannot be listed."""

    def read(self, path: str) -> Bytes:
        """A file's bytes. It raises FileNotFoundError if there is none."""

    def prepare(self) -> None:
        """Make the place if need be, and raise unless it can be written."""

    def commit(self, entries: Mapping[str, Files], shared: Files) -> None:
        """Replace each entry as a whole, and the shared files. The caller holds the store's lock.

        An interruption leaves no entry that reads as intact and is not.
        """

    def delete(self, id: str) -> None:
        """Remove an entry, if it is there. The caller holds the store's lock."""


def is_file_managers(name: str) -> bool:
    """Whether Finder or Explorer leaves a file or folder of this name unasked. A store overlooks those."""
    return _OF_FILE_MANAGERS.fullmatch(name) is not None


def cache_folder(location: str) -> Path:
    """The working folder of a store that cannot hold one."""
    return platformdirs.user_cache_path("blockopt") / hashlib.sha256(location.encode()).hexdigest()[:16]
