"""The one way that this project compiles a function."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Serial and free of the GIL: numba's own parallel loops abort under threads or after a fork.
# Kernels allocate nothing, so reference counts, which cost an atomic operation per array argument, are off.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}
_WRAPPERS_OFF = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}

# numba's cache misses a change to a callee in another file, so this folder's text goes into each cache name.
_FINGERPRINT = zlib.crc32(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))


def kernel(function: Function) -> Function:
    """Compile on the first call from Python, and cache on disk where a folder is writable.

    A kernel gets its outputs and scratch space from its caller, and calls only helpers from its own
    file or from this folder.
    """
    function.__qualname__ += f"_{_FINGERPRINT:08x}"
    try:
        return numba.njit(cache=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    except RuntimeError:  # numba found no writable cache folder
        return numba.njit(no_cfunc_wrapper=True, **_OPTIONS)(function)


def helper(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return numba.njit(**_OPTIONS, **_WRAPPERS_OFF)(function)


def inlined(function: Function) -> Function:
    """As `helper`, for a function so small and hot that it must never cost a call."""
    return numba.njit(forceinline=True, **_OPTIONS, **_WRAPPERS_OFF)(function)
