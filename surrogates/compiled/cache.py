"""numba's cache of compiled code on disk, made so that no fault in it can fail a run.

numba has no public way to change a function's cache. This file leans on private attributes, `_cache`,
`_impl_class` and `_locator_classes`, which is one reason for numba's upper version bound.
"""

import functools
import logging
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core.caching import CompileResultCacheImpl, FunctionCache, NullCache
from numba.core.serialize import dumps, loads

from surrogates.cache_folders import probing

_LONGEST_WAIT = 30.0  # seconds, for a process that may have stopped; no kernel takes so long
_REMEDY = "set NUMBA_CACHE_DIR to a folder that can be written and has free space"


def enable_cache(dispatcher: Any) -> None:
    """Do for a function what `cache=True` would, but compile it again if its cache cannot be used."""
    try:
        dispatcher._cache = _RecoveringCache(dispatcher.py_func)
        dispatcher.compile = dispatcher._cache.unlocking(dispatcher.compile)
    except RuntimeError:  # numba found no writable folder
        dispatcher._cache = _NoCache()


class _Checksummed(CompileResultCacheImpl):  # type: ignore[misc]
    """Stores machine code with a checksum. numba would run altered code, and crash or give wrong numbers."""

    _locator_classes = tuple(map(probing, CompileResultCacheImpl._locator_classes))

    def reduce(self, compiled: Any) -> tuple[int, bytes]:
        data = dumps(super().reduce(compiled))
        return _checksum(data, compiled.codegen), data

    def rebuild(self, context: Any, stored: tuple[int, bytes]) -> Any:
        checksum, data = stored
        if checksum != _checksum(data, context.codegen()):
            raise ValueError("the checksum does not match")
        return super().rebuild(context, loads(data))


def _checksum(data: bytes, codegen: Any) -> int:
    """It covers the processor too, since machines of different kinds may share a cache folder."""
    return zlib.crc32(data, zlib.crc32(repr(codegen.magic_tuple()).encode()))


class _RecoveringCache(FunctionCache):  # type: ignore[misc]
    _impl_class = _Checksummed
    _lock: Any = None  # held while this process compiles the function

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled function, or None to have numba compile it and save it afresh.

        If another process is compiling it, that is waited for.
        """
        if (compiled := self._loaded(signature, context)) is None:
            self._wait_for_lock()
            compiled = self._loaded(signature, context)
        if compiled is not None:
            self._unlock()
        return compiled

    def unlocking(self, compile_: Callable[[Any], Any]) -> Callable[[Any], Any]:
        """The same function, which gives up the lock also if it fails or is interrupted."""

        def compiled(signature: Any) -> Any:
            try:
                return compile_(signature)
            finally:
                self._unlock()

        return compiled

    def _wait_for_lock(self) -> None:
        """A lock that cannot be had only costs time."""
        from filelock import FileLock

        self._unlock()
        self._lock = FileLock(Path(self.cache_path, f"{self._impl.filename_base}.lock"), thread_local=False)
        with suppress(OSError, NotImplementedError):  # a timeout is the first
            self._lock.acquire(timeout=_LONGEST_WAIT)

    def _unlock(self) -> None:
        if self._lock is not None:
            self._lock.release()
            self._lock = None

    def _loaded(self, signature: Any, context: Any) -> Any:
        try:
            compiled = super().load_overload(signature, context)
        except Exception:  # unpickling damaged bytes can raise anything
            _warn_once(f"compiled code in {self.cache_path} is damaged or unreadable; it is compiled again")
            with suppress(OSError):  # then saving fails too, and says so
                self.flush()  # an empty index, since numba reads the old one before it saves
            return None
        # numba writes the index before the data, so a save cut short can point at code for other arguments.
        return compiled if compiled is None or compiled.signature.args == tuple(signature) else None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception as error:  # also from a damaged index that could not be replaced
            cause = getattr(error, "strerror", None) or "its index is damaged, and cannot be replaced"
            _warn_once(
                f"compiled code cannot be saved in {self.cache_path} ({cause}), so the next run compiles it "
                f"again; {_REMEDY}"
            )
        finally:
            self._unlock()


class _NoCache(NullCache):  # type: ignore[misc]
    def save_overload(self, signature: Any, compiled: Any) -> None:
        _warn_once(f"there is no folder to save compiled code in, so every run compiles it again; {_REMEDY}")


@functools.cache
def _warn_once(message: str) -> None:
    """Logged, since a kernel's caller passes no listener, and a Python warning can be set to raise."""
    logging.getLogger("blockopt").warning(message)
