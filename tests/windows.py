"""Windows's rules on files, imposed on Linux. They come from its documentation and from CPython's source."""

import errno
import io
import os
import tempfile
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import pytest

ACCESS_DENIED, SHARING_VIOLATION = 5, 32


def refusal(code):
    error = PermissionError(errno.EACCES, "Access is denied")
    error.winerror = code
    return error


def is_in_use(path):
    """Whether this process has the file open or mapped; or for a folder, any file in it."""
    held = [line.split(maxsplit=5)[-1] for line in Path("/proc/self/maps").read_text().splitlines()]
    for link in Path("/proc/self/fd").iterdir():
        with suppress(OSError):
            held.append(str(link.readlink()))
    return any(f"{each}/".startswith(f"{os.path.realpath(path)}/") for each in held)


class Rules:
    """No file that is in use is moved or replaced. `waits` has the pauses that were asked for."""

    def __init__(self, monkeypatch):
        if not Path("/proc/self/maps").exists():
            pytest.skip("only Linux tells which files are in use")
        self._patch, self.waits, self.while_waiting = monkeypatch.setattr, [], lambda: None
        self._patch("surrogates.windows.IS_HERE", True)
        self._patch("surrogates.drafts.time", SimpleNamespace(sleep=self._sleep))
        for name in ("replace", "rename"):
            self._patch(os, name, self._unless_in_use(getattr(os, name)))

    def deny(self, folder):
        """No file can be made in it, though `os.access` says so, as under an access control list."""
        attempts, open_descriptor, open_file = [], os.open, io.open

        def check(path, is_writing):
            if is_writing and not isinstance(path, int) and Path(folder) in (Path(path), Path(path).parent):
                attempts.append(path)
                if len(attempts) > 200:
                    pytest.fail(f"it keeps trying to write in {folder}")
                raise PermissionError(errno.EACCES, "Permission denied")

        def descriptor(path, flags, *rest, **options):
            check(path, flags & (os.O_WRONLY | os.O_RDWR))
            return open_descriptor(path, flags, *rest, **options)

        def file(path, mode="r", *rest, **options):
            check(path, set(mode) & set("wxa") and "opener" not in options)
            return open_file(path, mode, *rest, **options)

        self._patch(os, "open", descriptor)
        self._patch(io, "open", file)
        self._patch(tempfile, "_os", SimpleNamespace(**vars(os) | {"name": "nt"}))  # so it tries other names

    def _sleep(self, seconds):
        self.waits.append(seconds)
        self.while_waiting()

    @staticmethod
    def _unless_in_use(move):
        def moved(source, target):
            for path, code in ((source, SHARING_VIOLATION), (target, ACCESS_DENIED)):
                if is_in_use(path):
                    raise refusal(code)
            move(source, target)

        return moved
