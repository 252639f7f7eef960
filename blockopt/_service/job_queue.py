"""Jobs and their results, in one SQLite file that several processes share."""

import hashlib
import json
import secrets
import sqlite3
from collections.abc import Collection, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass
from http import HTTPStatus
from pathlib import Path
from typing import Any

from blockopt._service import settings
from blockopt._service.refusal import RefusalError
from blockopt._service.schemas import Job, Kind, Status
from surrogates.errors import StoreError

# Format 2 has the tables of format 1, and more kinds of job. A file stays in format 1 until it gets such a
# job, so that an older blockopt can share it for as long as it can read every row.
FORMAT = 2
_KINDS_OF_FORMAT_1 = ("training", "design")
REQUEST = "request.json"

_TABLES = (
    """CREATE TABLE jobs (
        number INTEGER PRIMARY KEY AUTOINCREMENT, id TEXT NOT NULL UNIQUE, kind TEXT NOT NULL,
        title TEXT NOT NULL, digest TEXT NOT NULL, status TEXT NOT NULL,
        interruptions INTEGER NOT NULL DEFAULT 0, created TEXT NOT NULL, started TEXT, finished TEXT,
        progress TEXT, warnings TEXT NOT NULL DEFAULT '[]', error TEXT, result TEXT)""",
    """CREATE TABLE files (
        job TEXT NOT NULL REFERENCES jobs (id) ON DELETE CASCADE, name TEXT NOT NULL, content BLOB NOT NULL,
        PRIMARY KEY (job, name))""",
    "CREATE INDEX jobs_by_status ON jobs (status)",
    "PRAGMA user_version = 1",
)
_SHOWN = """id, kind, title, status, created, started, finished, progress, warnings, error,
    (SELECT json_group_array(name) FROM files WHERE job = id) AS files"""
_JSON_COLUMNS = ("progress", "warnings", "files", "result")
_NOW = "strftime('%Y-%m-%dT%H:%M:%fZ')"
_UNFINISHED = "status IN ('queued', 'running')"
_BUSY_SECONDS = 30  # to wait for another process's transaction


@dataclass(frozen=True)
class JobRequest:
    """A job that has been admitted. `body` is JSON: the arguments of `train`, or what was posted."""

    kind: Kind
    title: str
    body: bytes


@dataclass(frozen=True)
class JobQueue:
    """The jobs of a service, each queued, running, done, failed or cancelled, with their files.

    Each method is one transaction. A finished job never changes, so whoever ends it first decides.
    """

    path: Path
    read_only: bool = False

    def prepare(self) -> None:
        """Make the file if need be, and raise unless it can be used."""
        with self._open(writing=not self.read_only):
            pass

    def add(self, request: JobRequest) -> Job:
        """A new job; or the unfinished training that is equal to this one."""
        digest = hashlib.sha256(request.body).hexdigest()
        with self._open(writing=True) as db:
            waiting = db.execute(f"SELECT id, digest FROM jobs WHERE {_UNFINISHED}").fetchall()
            for row in waiting:
                if request.kind == "training" and row["digest"] == digest:
                    return _job(db, row["id"])
            if len(waiting) >= settings.MAX_UNFINISHED_JOBS:
                raise RefusalError(
                    HTTPStatus.TOO_MANY_REQUESTS,
                    f"the queue is full, with {len(waiting)} unfinished jobs; try later, or cancel some",
                    {"Retry-After": "60"},
                )
            if request.kind not in _KINDS_OF_FORMAT_1:
                db.execute(f"PRAGMA user_version = {FORMAT}")
            id = secrets.token_hex(8)
            db.execute(
                "INSERT INTO jobs (id, kind, title, digest, status, created) "
                f"VALUES (?, ?, ?, ?, 'queued', {_NOW})",
                (id, request.kind, request.title, digest),
            )
            db.execute("INSERT INTO files VALUES (?, ?, ?)", (id, REQUEST, request.body))
            return _job(db, id)

    def job(self, id: str) -> Job:
        with self._open() as db:
            return _job(db, id)

    def jobs(self) -> list[Job]:
        """Newest first, without their results."""
        with self._open() as db:
            return [_parsed(row) for row in db.execute(f"SELECT {_SHOWN} FROM jobs ORDER BY number DESC")]

    def ids(self, kinds: Collection[Kind], status: Status) -> list[str]:
        """Oldest first."""
        query = "SELECT id, kind FROM jobs WHERE status = ? ORDER BY number"
        with self._open() as db:
            return [row["id"] for row in db.execute(query, (status,)) if row["kind"] in kinds]

    def file(self, id: str, name: str) -> bytes:
        with self._open() as db:
            row = db.execute("SELECT content FROM files WHERE job = ? AND name = ?", (id, name)).fetchone()
            if row is not None:
                return row["content"]
            job = _job(db, id)
        raise RefusalError(
            HTTPStatus.NOT_FOUND,
            f"job {id} is {job.status}, and has only {', '.join(job.files)}; "
            "a design has a report once it is done, and run sheets if its study gives [design] blocks",
        )

    def start(self, id: str) -> bool:
        """Mark a queued job as running. False if it was cancelled first."""
        change = f"UPDATE jobs SET status = 'running', started = {_NOW} WHERE id = ? AND status = 'queued'"
        with self._open(writing=True) as db:
            return db.execute(change, (id,)).rowcount == 1

    def set_progress(self, id: str, progress: Mapping[str, Any] | None, warnings: list[str]) -> None:
        with self._open(writing=True) as db:
            db.execute(
                "UPDATE jobs SET progress = ?, warnings = ? WHERE id = ? AND status = 'running'",
                (json.dumps(progress), json.dumps(warnings), id),
            )

    def requeue(self, id: str, interruption: str | None = None) -> None:
        """Have a running job start again. If it was not stopped in good order, `interruption` says how."""
        with self._open(writing=True) as db:
            if _end_without_report(db, id, interruption or "the server was stopped"):
                return
            db.execute(
                "UPDATE jobs SET status = 'queued', progress = NULL, interruptions = interruptions + ? "
                "WHERE id = ? AND status = 'running'",
                (interruption is not None, id),
            )
            query = "SELECT 1 FROM jobs WHERE id = ? AND interruptions >= ?"
            if db.execute(query, (id, settings.MAX_INTERRUPTIONS)).fetchone():
                error = (
                    f"the job was interrupted {settings.MAX_INTERRUPTIONS} times, "
                    f"last because {interruption}; see that it has enough memory, and post it again"
                )
                _end(db, id, "failed", error=error)

    def save_design(self, id: str, result: Mapping[str, Any], files: Mapping[str, bytes]) -> None:
        """Keep a running job's design before its report is made. If the job is then cut short, it is done."""
        change = "UPDATE jobs SET result = ? WHERE id = ? AND status = 'running'"
        with self._open(writing=True) as db:
            if db.execute(change, (json.dumps(result, allow_nan=False), id)).rowcount:
                _add_files(db, id, files)

    def succeed(self, id: str, result: Mapping[str, Any], files: Mapping[str, bytes]) -> None:
        with self._open(writing=True) as db:
            if _end(db, id, "done", result=json.dumps(result, allow_nan=False)):
                _add_files(db, id, files)

    def fail(self, id: str, error: str) -> None:
        with self._open(writing=True) as db:
            if not _end_without_report(db, id, error):
                _end(db, id, "failed", error=error)

    def cancel(self, id: str) -> Job:
        with self._open(writing=True) as db:
            _end(db, id, "cancelled")
            return _job(db, id)

    @contextmanager
    def _open(self, writing: bool = False) -> Iterator[sqlite3.Connection]:
        try:
            if writing:
                self.path.parent.mkdir(parents=True, exist_ok=True)
            with closing(self._connect(writing)) as db, db:
                yield db
        except (sqlite3.Error, OSError) as error:
            raise StoreError(
                f"the service's jobs, in {self.path}, cannot be used: {error}; see that the disk has "
                "free space and the file can be written, or move it aside to start with no jobs"
            ) from error

    def _connect(self, writing: bool) -> sqlite3.Connection:
        """A connection with its transaction begun. A file that is not there yet reads as an empty queue."""
        is_empty = not writing and not (self.path.exists() and self.path.stat().st_size)
        uri = "file::memory:" if is_empty else f"{_uri(self.path)}?mode={'ro' if self.read_only else 'rwc'}"
        db = sqlite3.connect(uri, timeout=_BUSY_SECONDS, isolation_level=None, uri=True)
        try:
            db.row_factory = sqlite3.Row
            db.execute("PRAGMA foreign_keys = ON")
            db.execute("BEGIN IMMEDIATE" if writing else "BEGIN")
            (version,) = db.execute("PRAGMA user_version").fetchone()
            if version > FORMAT:
                raise StoreError(
                    f"the service's jobs, in {self.path}, are in format {version}, and this blockopt knows "
                    f"format {FORMAT}; upgrade blockopt"
                )
            for statement in _TABLES if version == 0 else ():
                db.execute(statement)
        except BaseException:
            db.close()
            raise
        return db


def _uri(path: Path) -> str:
    """SQLite refuses file://server/share, so a Windows share's server goes in the URI's path."""
    uri = path.as_uri()
    return uri if uri.startswith("file:///") else uri.replace("file://", "file:////", 1)


def _add_files(db: sqlite3.Connection, id: str, files: Mapping[str, bytes]) -> None:
    db.executemany("INSERT INTO files VALUES (?, ?, ?)", [(id, *file) for file in files.items()])


def _end_without_report(db: sqlite3.Connection, id: str, cause: str) -> bool:
    """If the job is running and has saved its design, it is done, with a warning. Returns whether it was."""
    query = "SELECT result, warnings FROM jobs WHERE id = ? AND status = 'running' AND result IS NOT NULL"
    if (row := db.execute(query, (id,)).fetchone()) is None:
        return False
    warnings = [*json.loads(row["warnings"]), f"there is no report: {cause}"]
    db.execute("UPDATE jobs SET warnings = ? WHERE id = ?", (json.dumps(warnings), id))
    return _end(db, id, "done", result=row["result"])


def _end(
    db: sqlite3.Connection, id: str, status: Status, result: str | None = None, error: str | None = None
) -> bool:
    """Whether the job was still unfinished. The jobs that finished longest ago make room for it."""
    changed = db.execute(
        f"UPDATE jobs SET status = ?, result = ?, error = ?, progress = NULL, finished = {_NOW} "
        f"WHERE id = ? AND {_UNFINISHED}",
        (status, result, error, id),
    ).rowcount
    db.execute(
        "DELETE FROM jobs WHERE id IN (SELECT id FROM jobs WHERE finished IS NOT NULL AND id != ? "
        "ORDER BY finished DESC, number DESC LIMIT -1 OFFSET ?)",
        (id, settings.MAX_FINISHED_JOBS - changed),
    )
    return changed == 1


def _job(db: sqlite3.Connection, id: str) -> Job:
    query = f"SELECT {_SHOWN}, CASE status WHEN 'done' THEN result END AS result FROM jobs WHERE id = ?"
    row = db.execute(query, (id,)).fetchone()
    if row is None:
        raise RefusalError(
            HTTPStatus.NOT_FOUND,
            f"there is no job {id[:40]!r}; GET /jobs lists them, back to the last "
            f"{settings.MAX_FINISHED_JOBS:,} that finished",
        )
    return _parsed(row)


def _parsed(row: sqlite3.Row) -> Job:
    values = dict(row)
    return Job(**values | {name: json.loads(values[name]) for name in _JSON_COLUMNS if values.get(name)})
