"""Where numba may keep compiled code: its own choices of folder, tried in a way that is safe on Windows."""

from pathlib import Path
from typing import Any

from surrogates import windows
from surrogates.drafts import probe


def probing(locator: Any) -> type:
    """One of numba's classes for finding a folder, but without `tempfile`.

    On Windows that would not return from a folder that is denied, as an installation for all users is.
    """

    def ensure_cache_path(self: Any) -> None:
        if not windows.IS_HERE:
            return locator.ensure_cache_path(self)
        folder = Path(self.get_cache_path())
        folder.mkdir(parents=True, exist_ok=True)
        return probe(folder)

    return type(locator.__name__, (locator,), {"ensure_cache_path": ensure_cache_path})
