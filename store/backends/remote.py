"""A store at a URL, through fsspec. With no rename to be had, a surrogate's metadata is written last."""

import re
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from http import HTTPStatus
from typing import TYPE_CHECKING

import fsspec

from store.backends.protocol import ENTRIES, Files, cache_folder
from store.documents import METADATA
from store.errors import ServerFaultError
from surrogates.errors import InputError, StoreError

if TYPE_CHECKING:
    from store.backends.web import WebServer


class Remote:
    """The `Backend` for a URL. One on a web server is read-only, and is listed through its index."""

    def __init__(self, url: str) -> None:
        self.location = re.sub(r"://[^/]*@", "://", url).rstrip("/")  # without any password
        self.work = cache_folder(self.location)
        scheme = url.split("://")[0]
        self._is_http = scheme in ("http", "https")
        if self.location.lower().endswith(".zip"):
            raise InputError(
                f"the store {self.location} is a zip file at a URL; download it, and give its path"
            )
        try:
            self._server = _web_server(url) if self._is_http else None
            options = self._server.options if self._server else {}
            # Listings are not cached, since others write to the store too.
            self._fs, root = fsspec.url_to_fs(url, use_listings_cache=False, **options)
        except ImportError as error:
            extra = self._is_http or scheme in ("s3", "s3a")
            remedy = 'in a clone of blockopt, run `pip install ".[remote]"`' if extra else str(error)
            raise StoreError(
                f"the store {self.location} needs a package that is missing; {remedy}"
            ) from error
        except InputError:
            raise
        except ValueError as error:
            raise InputError(f"the store {self.location} is not a URL that fsspec knows ({error})") from error
        self._root = root.rstrip("/")

    def top(self) -> list[str] | None:
        # A web server need not list folders. Its store is taken to exist, and its index is then required.
        return [ENTRIES] if self._is_http else self._list(self._root)

    def entries(self) -> list[str] | None:
        return None if self._is_http else self._list(f"{self._root}/{ENTRIES}") or []

    def _list(self, folder: str) -> list[str] | None:
        try:
            with self._reaching():
                return [
                    path.rstrip("/").rsplit("/")[-1] for path in self._fs.ls(folder, detail=False)
                ] or None
        except FileNotFoundError:
            return None

    def read(self, path: str) -> bytes:
        request = partial(self._fs.cat_file, f"{self._root}/{path}")
        with self._reaching():
            return self._server.fetch(request) if self._server else request()  # s3fs retries by itself

    def prepare(self) -> None:
        if self._is_http:
            raise StoreError(
                f"cannot write to the store {self.location}: a store on a web server is read-only; "
                "choose another store, and `blockopt store copy` into it any surrogates that you need"
            )
        probe = f".probe-{uuid.uuid4().hex}"
        with self._reaching():
            self._write(probe, b"")
            self._fs.rm_file(f"{self._root}/{probe}")

    def commit(self, entries: Mapping[str, Files], shared: Files) -> None:
        with self._reaching():
            for id, files in entries.items():
                # An id fixes the content, so writing over another writer's files does no harm.
                for path in sorted(files, key=lambda path: path == METADATA):
                    self._write(f"{ENTRIES}/{id}/{path}", bytes(files[path]))
            for path, data in shared.items():
                self._write(path, bytes(data))

    def delete(self, id: str) -> None:
        self.prepare()
        with suppress(FileNotFoundError), self._reaching():
            self._fs.rm(f"{self._root}/{ENTRIES}/{id}", recursive=True)

    def _write(self, path: str, data: bytes) -> None:
        target = f"{self._root}/{path}"
        if "s3" not in self._fs.protocol:  # S3 has no folders, and s3fs would make a mistyped bucket
            self._fs.makedirs(target.rsplit("/", 1)[0], exist_ok=True)
        self._fs.pipe_file(target, data)

    @contextmanager
    def _reaching(self) -> Iterator[None]:
        """Tell a server's answer about one file from a store that is out of reach."""
        try:
            yield
        except (FileNotFoundError, PermissionError, ServerFaultError):
            raise
        except Exception as error:  # each protocol's library has errors of its own
            route, status = self._server.route if self._server else "", getattr(error, "status", None)
            if status and status != HTTPStatus.PROXY_AUTHENTICATION_REQUIRED:
                raise OSError(f"the server answered {status}{route}") from error
            cause = re.sub(r"://[^/\s]*@", "://", str(error)) or type(error).__name__
            raise StoreError(
                f"cannot reach the store {self.location}{route}: {cause}; "
                "check the address, the network and any credentials"
            ) from error


def _web_server(url: str) -> "WebServer":
    from store.backends.web import WebServer  # needs aiohttp, which is optional

    return WebServer(url)
