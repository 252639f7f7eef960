"""A store's entries by full id: the layout around them, and the order in which it changes."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress

from store import documents, index, locks
from store.backends.folder import WORK
from store.backends.protocol import ENTRIES, Backend, Files, is_file_managers
from store.documents import FIRST_FORMAT, METADATA, Bytes
from store.entry import ID, Entry
from store.errors import (
    DamageError,
    NewerFormatError,
    ServerFaultError,
    UnavailableError,
    UnusableError,
    store_command,
    writing,
)
from store.index import INDEX, Index, Summary
from surrogates.errors import InputError, StoreError

_MARK = "blockopt_store_format"
_SERVER_REMEDY = "the fault is the server's, so try again later, or tell its owner"


class Repository:
    """Reads and writes whole entries on a backend, under one lock, and keeps the index in step with them.

    An entry is one surrogate's files. Choosing among entries, and ids cut short, are left to `Store`.
    """

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self.location = backend.location
        self.work = backend.work

    def exists(self) -> bool:
        """Whether the place exists. It raises if the place holds only other things."""
        with self._reading():
            names = self._backend.top()
        if names and not all(map(is_file_managers, names)) and not {ENTRIES, INDEX, WORK} & set(names):
            raise InputError(
                f"{self.location} is not a blockopt store: it has no {ENTRIES} folder; check the path"
            )
        return names is not None

    def ids(self) -> list[str]:
        """The full ids, sorted: from a listing, or from the index where the backend cannot list."""
        with self._reading():
            names = self._backend.entries()
            self._check_format()
        return sorted(self._required_index() if names is None else filter(ID.fullmatch, names))

    def index(self) -> Index:
        """A line for each surrogate present. It is None where the index file has none to give."""
        ids = self.ids()
        try:
            known = index.decode(self._backend.read(INDEX))
        except (OSError, DamageError, NewerFormatError):
            known = {}  # the surrogates themselves say the same, more slowly
        return {id: known.get(id) for id in ids}

    @contextmanager
    def open(self, id: str) -> Iterator[Entry]:
        """An entry to read. Whatever is found wrong with it is raised as an UnusableError that names it."""
        subject = f"surrogate {id} in the store {self.location}"
        try:
            yield Entry(id, lambda path: self._backend.read(f"{ENTRIES}/{id}/{path}"))
        except DamageError as error:
            remedy = (
                f"remove it with {store_command(self.location, 'remove', id)}, then train or copy it again"
            )
            raise UnusableError(f"{subject} is damaged: {error}; {remedy}") from error
        except NewerFormatError as error:
            raise UnusableError(f"{subject} {error}; upgrade blockopt to use it") from error
        except ServerFaultError as error:
            raise UnavailableError(f"{subject} cannot be fetched: {error}; {_SERVER_REMEDY}") from error
        except OSError as error:
            raise UnusableError(f"{subject} cannot be read: {error}; check its permissions") from error

    def prepare(self) -> None:
        """Make the store if need be, and raise unless it can be written."""
        if self.ids() == [] and self._is_other_zarr():
            raise InputError(f"{self.location} holds other Zarr data; give the store a place of its own")
        with writing(self.location):
            self._backend.prepare()

    def put(self, id: str, files: Files) -> None:
        """Add an entry, unless it is there already and intact."""
        summary = Summary.of(Entry(id, files.__getitem__).record)
        self.prepare()
        with self._lock():
            lines = self._full_index()
            if self._is_intact(id):
                self._commit({}, lines)
            else:
                self._commit({id: files}, lines | {id: summary})

    def delete(self, id: str) -> None:
        with self._lock():
            with writing(self.location):
                self._backend.delete(id)
            self._commit({}, self._full_index())

    def stale_files(self) -> list[str]:
        """The shared files that are missing, damaged or behind the entries. Only other readers need them."""
        ids = self.ids()
        checks: dict[str, Callable[[Bytes], bool]] = {
            METADATA: lambda data: _MARK in documents.attributes_of(data),
            f"{ENTRIES}/{METADATA}": lambda data: documents.attributes_of(data) is not None,
            INDEX: lambda data: sorted(index.decode(data)) == ids,
        }
        sound = set()
        for path, check in checks.items():
            with self._reading():
                try:
                    if check(self._backend.read(path)):
                        sound.add(path)
                except ServerFaultError:
                    raise  # which says nothing of the file
                except (OSError, DamageError, NewerFormatError):
                    pass
        return [path for path in checks if path not in sound]

    def _lock(self) -> AbstractContextManager[None]:
        return locks.hold(self.work / "write.lock", self.location)

    def _full_index(self) -> Index:
        """The index, with any missing line read from the entry itself."""
        lines = self.index()
        for id in [id for id, summary in lines.items() if summary is None]:
            with suppress(UnusableError), self.open(id) as entry:
                lines[id] = Summary.of(entry.record)
        return lines

    def _commit(self, entries: Mapping[str, Files], lines: Index) -> None:
        # Every change writes all the shared files, and so mends them.
        shared = {
            METADATA: documents.group({_MARK: FIRST_FORMAT}),
            f"{ENTRIES}/{METADATA}": documents.group({}),
            INDEX: index.encode(lines),
        }
        with writing(self.location):
            self._backend.commit(entries, shared)

    def _is_intact(self, id: str) -> bool:
        try:
            with self.open(id) as entry:
                entry.files()
        except UnusableError:
            return False
        return True

    def _root_attributes(self) -> dict[str, object] | None:
        try:
            return documents.attributes_of(self._backend.read(METADATA))
        except (OSError, DamageError):
            return None  # no bar to reading, since each surrogate states its own format

    def _check_format(self) -> None:
        documents.check_format((self._root_attributes() or {}).get(_MARK))

    def _is_other_zarr(self) -> bool:
        with self._reading():
            names = set(self._backend.top() or ())
        return bool(names & {METADATA, ".zgroup", ".zarray"}) and ENTRIES not in names

    def _required_index(self) -> Index:
        try:
            with self._reading():
                return index.decode(self._backend.read(INDEX))
        except DamageError as error:
            raise StoreError(
                f"cannot list the store {self.location}: {error}; "
                "its owner can write a new one with any `blockopt store copy` into it"
            ) from error

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except NewerFormatError as error:
            raise StoreError(f"the store {self.location} {error}; upgrade blockopt") from error
        except FileNotFoundError as error:
            raise InputError(
                f"there is no store at {self.location}: {INDEX} is not found; check the address"
            ) from error
        except ServerFaultError as error:
            raise StoreError(f"cannot read the store {self.location}: {error}; {_SERVER_REMEDY}") from error
        except OSError as error:
            raise StoreError(
                f"cannot read the store {self.location}: {error.strerror or error}; "
                "check its address and permissions"
            ) from error
