"""The one way that this project compiles a function."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.dispatcher import Dispatcher

Function = TypeVar("Function", bound=Callable[..., Any])

# Serial and free of the GIL: numba's own parallel loops abort under threads or after a fork.
# Kernels allocate nothing, so reference counts, which cost an atomic operation per array argument, are off.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}
_WRAPPERS_OFF = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile on the first call from Python, and cache on disk where a folder is writable.

    A kernel gets its outputs and scratch space from its caller. A module imports by name the helpers that
    it calls, so that the cache can follow them.
    """
    function.__qualname__ += f"_{_fingerprint(function):08x}"
    try:
        return numba.njit(cache=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    except RuntimeError:  # numba found no writable cache folder
        return numba.njit(no_cfunc_wrapper=True, **_OPTIONS)(function)


def _fingerprint(function: Callable[..., Any]) -> int:
    """numba's cache misses a change to a callee in another file, so their text goes into the cache's name."""
    files: set[str] = set()
    pending = [function]
    while pending:
        caller = pending.pop()
        if caller.__code__.co_filename not in files:
            files.add(caller.__code__.co_filename)
            pending += [each.py_func for each in caller.__globals__.values() if isinstance(each, Dispatcher)]
    paths = {*Path(__file__).parent.glob("*.py"), *map(Path, files)}
    return zlib.crc32(b"".join(path.read_bytes() for path in sorted(paths)))


def helper(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return numba.njit(**_OPTIONS, **_WRAPPERS_OFF)(function)


def inlined(function: Function) -> Function:
    """As `helper`, for a function so small and hot that it must never cost a call."""
    return numba.njit(forceinline=True, **_OPTIONS, **_WRAPPERS_OFF)(function)
