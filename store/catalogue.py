"""The store: finding, loading, publishing and looking after surrogates."""

import os
from collections.abc import Callable
from contextlib import AbstractContextManager
from copy import copy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import platformdirs

from store import entry, locks
from store.backends import open_backend
from store.checkpoint import Checkpoint, file_name
from store.display import table_html
from store.errors import UnavailableError, UnknownSurrogateError, UnusableError, store_command
from store.index import Summary
from store.record import Labels, Record, Trained, Validation
from store.repository import Repository
from surrogates.domain import Domain
from surrogates.errors import InputError, StoreError
from surrogates.fitted.protocol import Fitted

SHORTEST_PREFIX = 4


@dataclass(frozen=True)
class Verification:
    """What `Store.verify` found.

    Attributes:
        intact: The ids of the surrogates whose files all match their checksums.
        damaged: For each of the others, by id, what is wrong and the remedy.
    """

    intact: tuple[str, ...]
    damaged: dict[str, str]

    @property
    def ok(self) -> bool:
        """Whether no surrogate is damaged."""
        return not self.damaged

    def to_dict(self) -> dict[str, Any]:
        """What `blockopt store verify --json` prints."""
        damaged = [{"id": id, "message": message} for id, message in self.damaged.items()]
        return {"ok": self.ok, "intact": list(self.intact), "damaged": damaged}

    def _repr_html_(self) -> str:
        rows = [*self.damaged.items(), *((id, "intact") for id in self.intact)]
        caption = f"{len(self.intact):,} intact and {len(self.damaged):,} unusable"
        return table_html(rows, ("id", "state"), caption)


class Store:
    """Surrogates in a folder, a zip file or at a URL. One that does not exist yet reads as empty.

    Without a location it is `BLOCKOPT_STORE`, or else the user's data folder. It is safe to share between
    threads. Methods that take an id also take a prefix that only one id has.
    """

    def __init__(
        self, location: str | os.PathLike[str] | None = None, warn: Callable[[str], None] = lambda _: None
    ) -> None:
        self._is_explicit = location is not None
        self._variable = os.environ.get("BLOCKOPT_STORE")
        if location is None:
            location = self._variable or platformdirs.user_data_path("blockopt", appauthor=False) / "store"
        self._repository = Repository(open_backend(location))
        self._warn = warn
        self._warned: set[str] = set()
        self._found: dict[str, Fitted] = {}
        self.location = self._repository.location

    def with_warn(self, warn: Callable[[str], None]) -> "Store":
        """The same store, with its warnings sent to `warn`."""
        other = copy(self)
        other._warn, other._warned, other._found = warn, set(), {}
        return other

    def require_existing(self) -> None:
        """Do not let a mistyped location pass for an empty store."""
        if self._repository.exists():
            return
        if self._is_explicit:
            raise InputError(
                f"there is no store at {self.location}; check the path, or train a surrogate there"
            )
        if self._variable:
            self._warn(f"there is no store yet at {self.location}, which BLOCKOPT_STORE names")

    def require_writable(self) -> None:
        """Make the store if need be, and raise a StoreError unless it can be written."""
        self._repository.prepare()

    def find(self, domain: Domain, tolerance: float, kind: str | None = None) -> Record | None:
        """Of the surrogates that cover the domain within the tolerance, the quickest, then the most accurate.

        Its fit has been checked. Damaged ones are passed over with a warning.
        """
        ranked = []
        for id, summary in self._repository.index().items():
            if summary is None and (record := self._record_or_warn(id)):
                summary = Summary.of(record)
            if summary is not None and summary.serves(domain, tolerance, kind):
                ranked.append((summary.cost, summary.error, id))
        for *_, id in sorted(ranked):
            if (record := self._restore_or_warn(id)) and Summary.of(record).serves(domain, tolerance, kind):
                return record
        return None

    def records(self) -> list[Record]:
        """All the surrogates, oldest first. One with damaged metadata is passed over with a warning."""
        records = filter(None, map(self._record_or_warn, self._repository.ids()))
        return sorted(records, key=lambda record: (record.created, record.id))

    def record(self, id: str) -> Record:
        with self._repository.open(self._resolve(id)) as stored:
            return stored.record

    def load(self, id: str) -> Fitted:
        return self._found.pop(id, None) or self._restore(self._resolve(id))[1]

    def is_usable(self, id: str) -> bool:
        """Whether a surrogate's fit loads. If it does not, a warning says why."""
        return self._restore_or_warn(self._resolve(id)) is not None

    def labels(self, id: str) -> Labels:
        with self._repository.open(self._resolve(id)) as stored:
            return stored.labels()

    def validation(self, id: str) -> Validation:
        with self._repository.open(self._resolve(id)) as stored:
            return stored.validation()

    def publish(self, trained: Trained) -> Record:
        """Add a surrogate, whole or not at all. An intact copy of it stays, and a damaged one is replaced."""
        try:
            id, files = entry.encode(trained)
        except ValueError as error:
            raise StoreError(f"the {trained.kind} fit cannot be stored: {error}") from error
        self._repository.put(id, files)
        return self.record(id)

    def copy(self, id: str, destination: "Store") -> Record:
        """Check a surrogate, and publish it as it is in another store."""
        with self._repository.open(self._resolve(id)) as stored:
            files = stored.files()
        destination._repository.put(stored.record.id, files)
        return stored.record

    def remove(self, id: str) -> str:
        """Delete a surrogate, damaged or not, and return its full id."""
        id = self._resolve(id)
        self._repository.delete(id)
        self._found = {}
        return id

    def verify(self, progress: Callable[[str, int, int], None] = lambda *_: None) -> Verification:
        """Check every file of every surrogate."""
        ids = self._repository.ids()
        damaged = {}
        for done, id in enumerate(ids, start=1):
            try:
                with self._repository.open(id) as stored:
                    stored.files()
            except UnavailableError:
                raise  # neither intact nor damaged, for all that we know
            except UnusableError as error:
                damaged[id] = str(error)
            progress("Verifying", done, len(ids))
        intact = tuple(id for id in ids if id not in damaged)
        if intact and (stale := self._repository.stale_files()):
            mending = store_command(self.location, "copy", intact[0], self.location)
            self._warn(
                f"the store {self.location} has no sound {' or '.join(stale)}, which plain Zarr or a web "
                f"server would need; to mend that, run {mending}"
            )
        return Verification(intact, damaged)

    def lock(self, key: str, waiting: Callable[[], None] | None = None) -> AbstractContextManager[None]:
        """Exclude other threads and processes that use this key. `waiting` is called while one does."""
        return locks.hold(self._repository.work / "locks" / f"{file_name(key)}.lock", self.location, waiting)

    @property
    def checkpoints(self) -> Path:
        """The folder of all checkpoints. Deleting it loses only time."""
        return self._repository.work / "checkpoints"

    def checkpoint(self, key: str) -> Checkpoint:
        """Where the labels that `key` describes are saved as they are computed."""
        return Checkpoint(self.checkpoints / file_name(key), self.location, self._warn)

    def _resolve(self, id: str) -> str:
        """The full id. It comes from the store's listing, so that a caller's text never becomes a path."""
        prefix = id.strip().lower()
        shown = repr(id if len(id) <= 40 else id[:40] + "…")
        if len(prefix) < SHORTEST_PREFIX:
            raise UnknownSurrogateError(
                f"the id {shown} is too short; give {SHORTEST_PREFIX} characters or more"
            )
        matches = [known for known in self._repository.ids() if known.startswith(prefix)]
        if not matches:
            raise UnknownSurrogateError(
                f"there is no surrogate {shown} in the store {self.location}; "
                f"{store_command(self.location, 'list')} shows the ids"
            )
        if len(matches) > 1:
            raise InputError(f"the id {shown} could be {' or '.join(matches)}; give more of it")
        return matches[0]

    def _restore(self, id: str) -> tuple[Record, Fitted]:
        with self._repository.open(id) as stored:
            export = stored.export()
            from surrogates.fitted import restore  # loads numba

            try:
                return stored.record, restore(stored.record.domain, export)
            except ValueError as error:
                raise UnusableError(
                    f"surrogate {id} in the store {self.location} is not a fit that this blockopt knows "
                    f"({error}); upgrade blockopt, or remove it with "
                    f"{store_command(self.location, 'remove', id)}"
                ) from error

    def _restore_or_warn(self, id: str) -> Record | None:
        try:
            record, fitted = self._restore(id)
        except UnusableError as error:
            self._warn_once(error)
            return None
        self._found = {id: fitted}  # for the `load` that follows
        return record

    def _record_or_warn(self, id: str) -> Record | None:
        try:
            with self._repository.open(id) as stored:
                return stored.record
        except UnusableError as error:
            self._warn_once(error)
            return None

    def _warn_once(self, error: UnusableError) -> None:
        # A training looks more than once, and once is enough to be told.
        if str(error) not in self._warned:
            self._warned.add(str(error))
            self._warn(str(error))
