"""The places where a store can lie: a folder, a zip file, or a URL."""

import os
import re
from pathlib import Path
from urllib.parse import unquote

from store.backends.archive import Archive
from store.backends.folder import Folder
from store.backends.protocol import Backend
from surrogates import windows
from surrogates.errors import InputError

_FILE_SCHEME = "file://"


def open_backend(location: str | os.PathLike[str]) -> Backend:
    """The backend for a path or URL. Nothing is read or made yet."""
    text = os.fspath(location)
    if not text.strip() or "\0" in text:
        raise InputError(f"the store is {text!r}; give a folder, a .zip file or a URL")
    if text.lower().startswith(_FILE_SCHEME):
        text = path_in_url(text)
    elif "://" in text and not re.match("[A-Za-z]://", text):  # one letter is a drive
        from store.backends.remote import Remote

        return Remote(text)
    path = Path(os.path.expanduser(text)).absolute()  # noqa: PTH111 - Path's raises on an unknown ~name
    return Archive(path) if path.suffix.lower() == ".zip" and not os.path.isdir(path) else Folder(path)  # noqa: PTH112


def path_in_url(url: str) -> str:
    """The path in a file:// URL. On Windows, a host is the server of a UNC path."""
    rest = unquote(url[len(_FILE_SCHEME) :], errors="surrogateescape")
    if not windows.IS_HERE:
        return re.sub("^localhost(?=/)", "", rest)
    rest = rest.replace("\\", "/")
    if local := re.fullmatch("(?:localhost)?/*([A-Za-z])[:|](/.*)?", rest):
        return f"{local[1]}:{local[2] or '/'}"
    if re.match(r"/[^/]|(\.\.?|~)/", rest):  # on the current drive, or relative
        return rest
    return f"//{rest.lstrip('/')}"  # file://server/share, which some write with four or five slashes
