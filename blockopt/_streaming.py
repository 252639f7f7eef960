"""Q for a long stream of η: cut into tasks, computed in order, and gathered in memory or in files."""

import math
import shutil
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeAlias

import numpy as np

from designer.io.eta import Eta
from designer.io.npy import open_npy_writer
from surrogates import windows
from surrogates.errors import BlockoptError, InputError
from surrogates.protocol import Array
from surrogates.runtime import Runtime

Outputs: TypeAlias = Sequence[Array]  # each (n, m, m): Q, and perhaps its standard error
Compute: TypeAlias = Callable[[Array, Array], Outputs]  # from η and σ²

_SECONDS_PER_TASK = 0.05
_ENTRIES_PER_TASK = 1 << 18
_GIGABYTE = 1 << 30
_MAX_BYTES_IN_MEMORY = 8 * _GIGABYTE
_MOST_BYTES_COPIED = 128 << 20  # about what the process takes anyway


@dataclass(frozen=True)
class _Task:
    """Some rows of η, with their numbers in the source and their variances."""

    row_numbers: Sequence[int]
    eta: Array
    sigma2: Array

    def __getitem__(self, rows: slice) -> "_Task":
        return _Task(self.row_numbers[rows], self.eta[rows], self.sigma2[rows])


def predictions(
    compute: Compute, seconds_per_row: float, eta: Eta, sigma2: Array, runtime: Runtime
) -> Generator[Outputs]:
    """The outputs, some rows at a time. `sigma2` is one number, or one for each row."""
    size = max(1, int(min(_SECONDS_PER_TASK / seconds_per_row, _ENTRIES_PER_TASK / eta.columns**2)))
    done = 0
    for outputs in runtime.split(partial(_run, compute, eta.prefix), _tasks(eta, sigma2, size)):
        yield outputs
        done += len(outputs[0])
        runtime.progress("Computing Q", done, eta.rows)


def gathered(parts: Iterable[Outputs], eta: Eta, count: int) -> Outputs:
    """`count` is the number of outputs."""
    m = eta.columns
    most_rows = _MAX_BYTES_IN_MEMORY // (8 * count * m**2)
    refusal = InputError(
        f"Q would take over {_MAX_BYTES_IN_MEMORY // _GIGABYTE} GB of memory; give out, to write it to a file"
    )
    if (eta.rows or 0) > most_rows:
        raise refusal
    arrays, done = [np.empty((eta.rows or 0, m, m)) for _ in range(count)], 0
    for outputs in parts:
        start, done = done, done + len(outputs[0])
        if done > most_rows:
            raise refusal
        for array, values in zip(arrays, outputs, strict=True):
            if done > len(array):
                array.resize((done, m, m), refcheck=False)
            array[start:done] = values
    return arrays


def written(parts: Iterable[Outputs], eta: Eta, paths: Sequence[Path]) -> Outputs:
    """A .npy file for each output, and a read-only memory map of it."""
    shape = (eta.columns, eta.columns)
    needed = 8 * len(paths) * (eta.rows or 0) * math.prod(shape)
    if needed > (free := shutil.disk_usage(paths[0].resolve().parent).free):
        raise BlockoptError(
            f"{paths[0]} needs {needed / _GIGABYTE:,.1f} GB, and {free / _GIGABYTE:,.1f} GB are free; "
            "free some space, or write to another disk"
        )
    with ExitStack() as stack:
        writers = [stack.enter_context(open_npy_writer(path, shape)) for path in paths]
        for outputs in parts:
            for append, values in zip(writers, outputs, strict=True):
                append(values)
    return list(map(_mapped, paths))


def _mapped(path: Path) -> Array:
    """Windows cannot replace a file while it is mapped, so there a small one is copied, and let go."""
    mapped = np.load(path, mmap_mode="r")
    if not windows.IS_HERE or mapped.nbytes > _MOST_BYTES_COPIED:
        return mapped
    copied = np.array(mapped).view(np.memmap)
    copied.filename, copied.flags.writeable = mapped.filename, False
    return copied


def _tasks(eta: Eta, sigma2: Array, size: int) -> Iterator[_Task]:
    mismatch = InputError(f"sigma2 has {sigma2.size:,} values; give one number, or one for each row of η")
    if sigma2.ndim and eta.rows not in (None, len(sigma2)):
        raise mismatch
    done = 0
    for row_numbers, values in eta.pieces:
        start, done = done, done + len(values)
        variances = sigma2[start:done] if sigma2.ndim else np.full(len(values), sigma2)
        if len(variances) < len(values):
            raise mismatch
        piece = _Task(row_numbers, values, variances)
        yield from (piece[first : first + size] for first in range(0, len(values), size))
    if sigma2.ndim and done < len(sigma2):
        raise mismatch


def _run(compute: Compute, prefix: str, task: _Task) -> Outputs:
    try:
        return compute(task.eta, task.sigma2)
    except InputError as error:
        raise _located(error, compute, prefix, task) from None


def _located(error: InputError, compute: Compute, prefix: str, task: _Task) -> InputError:
    """A method knows only its batch. Halving the batch finds the first row that the method refuses."""

    def refusal(eta: Array, sigma2: Array) -> InputError | None:
        try:
            compute(eta, sigma2)
        except InputError as found:
            return found
        return None

    has_one_variance = task.sigma2.min() == task.sigma2.max()
    while (half := len(task.eta) // 2) > 0:
        task = task[:half] if refusal(task.eta[:half], task.sigma2[:half]) else task[half:]
    own = refusal(task.eta, task.sigma2)
    if own is None or (has_one_variance and str(own) == str(refusal(np.zeros_like(task.eta), task.sigma2))):
        return error  # no one row is at fault
    return type(own)(f"{prefix} {task.row_numbers[0]}: {str(own).replace(' in row 1, ', ' in ')}")
