"""The one way that this project compiles a function."""

import dis
import zlib
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar

import numba
from numba.core.dispatcher import Dispatcher

from surrogates.compiled.cache import enable_cache
from surrogates.compiled.pipeline import HelperCompiler, KernelCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

# Serial and free of the GIL: numba's own parallel loops abort under threads or after a fork.
# Kernels allocate nothing, so reference counts, which cost an atomic operation per array argument, are off.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}
_FOR_HELPERS = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "pipeline_class": HelperCompiler}


def kernel(function: Function) -> Function:
    """Compile on the first call from Python, and cache on disk where a folder is writable.

    A kernel gets its outputs and scratch space from its caller. A module imports by name the helpers that
    it calls, so that the cache can follow them.
    """
    function.__qualname__ += f"_{_fingerprint(function):08x}"
    compiled = numba.njit(no_cfunc_wrapper=True, pipeline_class=KernelCompiler, **_OPTIONS)(function)
    if isinstance(compiled, Dispatcher):  # not under NUMBA_DISABLE_JIT
        enable_cache(compiled)
    return compiled


def _fingerprint(function: Callable[..., Any]) -> int:
    """numba's cache misses a change to a callee in another file, so their text goes into the cache's name."""
    paths, seen, pending = set(Path(__file__).parent.glob("*.py")), set(), [function]
    while pending:
        caller = pending.pop()
        paths.add(Path(caller.__code__.co_filename))
        if id(caller.__globals__) not in seen:
            seen.add(id(caller.__globals__))
            pending += [each.py_func for each in caller.__globals__.values() if isinstance(each, Dispatcher)]
    return zlib.crc32(b"".join(path.read_bytes() for path in sorted(paths)))


def helper(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return numba.njit(**_OPTIONS, **_FOR_HELPERS)(function)


def inlined(function: Function) -> Function:
    """As `helper`, for a function so small and hot that it must never cost a call."""
    return numba.njit(forceinline=True, **_OPTIONS, **_FOR_HELPERS)(function)


def substituted(function: Function, placeholder: Callable[..., Any], replacement: Any) -> Function:
    """A copy of a plain function in which calls of `placeholder`, at any depth, go to a compiled function.

    This is how one kernel serves every link. numba could take the link as an argument, or from a closure,
    but would then compile afresh in every process.
    """
    changed = {}
    for name in {step.argval for step in dis.get_instructions(function) if step.opname == "LOAD_GLOBAL"}:
        callee = function.__globals__.get(name)
        if callee is placeholder:
            changed[name] = replacement
        elif isinstance(callee, Dispatcher):
            own = substituted(callee.py_func, placeholder, replacement)
            if own is not callee.py_func:
                changed[name] = numba.jit(**(callee.targetoptions | _FOR_HELPERS))(own)
    if not changed:
        return function
    copy: Any = FunctionType(function.__code__, function.__globals__ | changed)
    copy.__qualname__ = f"{function.__qualname__}_{replacement.py_func.__qualname__}"  # a cache file each
    return copy
