"""The places where a store can lie: a folder, a zip file, or a URL."""

import os
from pathlib import Path
from urllib.parse import urlsplit

from store.backends.archive import Archive
from store.backends.folder import Folder
from store.backends.protocol import Backend
from surrogates.errors import InputError


def open_backend(location: str | os.PathLike[str]) -> Backend:
    """The backend for a path or URL. Nothing is read or made yet."""
    text = os.fspath(location)
    if not text.strip() or "\0" in text:
        raise InputError(f"the store is {text!r}; give a folder, a .zip file or a URL")
    if text.startswith("file://"):
        from urllib.request import url2pathname

        parts = urlsplit(text)
        text = url2pathname(parts.path if parts.netloc == "localhost" else parts.netloc + parts.path)
    elif "://" in text:
        from store.backends.remote import Remote

        return Remote(text)
    path = Path(os.path.expanduser(text)).absolute()  # noqa: PTH111 - Path's raises on an unknown ~name
    return Archive(path) if path.suffix.lower() == ".zip" and not os.path.isdir(path) else Folder(path)  # noqa: PTH112
