"""NumPy's .npy files, a piece at a time. A memory map would keep every page that it had touched."""

import io
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tokenize import TokenError
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy

from designer.io.writing import open_atomically
from surrogates.errors import InputError
from surrogates.protocol import Array


@dataclass(frozen=True)
class NpyFile:
    """An open file whose header is checked. Nothing in it is ever unpickled."""

    stream: BinaryIO
    start: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    is_by_column: bool

    @classmethod
    def of(cls, stream: BinaryIO, path: Path) -> "NpyFile":
        try:
            is_first_version = npy.read_magic(stream) == (1, 0)
            read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
            shape, is_by_column, dtype = read_header(stream)
        except (ValueError, TypeError, IndexError, SyntaxError, TokenError, RecursionError, MemoryError):
            raise InputError(f"{path} is damaged, or is not a .npy file; write it with numpy.save") from None
        if dtype.kind not in "fiu":
            raise InputError(f"{path} holds values of type {dtype}; save an array of real numbers")
        start = stream.tell()
        size, stated = stream.seek(0, io.SEEK_END) - start, math.prod(shape) * dtype.itemsize
        if size != stated or min(shape, default=0) < 0:
            raise InputError(
                f"{path} has {size:,} bytes of numbers, and its shape {shape} takes {stated:,}; "
                "save it again, as one array"
            )
        return cls(stream, start, shape, dtype, is_by_column)

    def __getitem__(self, rows: slice) -> Array:
        """Adjacent rows of a matrix."""
        n, m = self.shape
        first, end, _ = rows.indices(n)
        if self.is_by_column:
            return np.column_stack([self._values(column * n + first, end - first) for column in range(m)])
        return self._values(first * m, (end - first) * m).reshape(-1, m)

    def _values(self, skipped: int, count: int) -> Array:
        self.stream.seek(self.start + skipped * self.dtype.itemsize)
        return np.frombuffer(self.stream.read(count * self.dtype.itemsize), self.dtype).astype(np.float64)


@contextmanager
def open_npy_writer(path: Path, row_shape: tuple[int, ...]) -> Iterator[Callable[[Array], None]]:
    """A function that appends rows. The file appears when the block ends well."""
    rows = 0

    def write_header() -> None:
        stream.seek(0)
        header = {"descr": "<f8", "fortran_order": False, "shape": (rows, *row_shape)}
        npy.write_array_header_1_0(stream, header)  # NumPy pads it, so that the first axis can grow

    def append(values: Array) -> None:
        nonlocal rows
        stream.write(np.ascontiguousarray(values, "<f8").data)
        rows += len(values)

    with open_atomically(path) as stream:
        write_header()
        yield append
        write_header()
