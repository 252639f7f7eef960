"""Rows of η from an array, a data frame, a .npy file or a table, in bounded memory."""

import os
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from designer.io.npy import NpyFile
from designer.io.tables.cells import NumberReader
from designer.io.tables.frames import FrameColumns, FrameLike, is_frame, is_series
from designer.io.tables.matrix import eta_columns, find_matrix, is_eta_heading
from designer.io.tables.opening import open_sheets
from designer.io.tables.table import Table
from designer.io.tables.text import open_binary
from surrogates.errors import InputError
from surrogates.protocol import Array

EtaLike: TypeAlias = ArrayLike | FrameLike | str | os.PathLike[str]

MAX_COLUMNS = 1024
_VALUES_AT_ONCE = 1 << 17


@dataclass(frozen=True)
class Eta:
    """A matrix of linear predictors, a row for each block, that is read once and in pieces.

    Attributes:
        prefix: With a row's number, it names the row in a message.
        rows: Their number; None for a table, whose length is not known until its end.
        columns: The block size.
        pieces: Yields the numbers of some rows, and their values, (rows, columns).
    """

    prefix: str
    rows: int | None
    columns: int
    pieces: Iterator[tuple[Sequence[int], Array]]

    def __post_init__(self) -> None:
        if self.columns > MAX_COLUMNS:
            raise InputError(
                f"{self.prefix} 1: there are {self.columns:,} columns, and the limit is {MAX_COLUMNS:,}; "
                "give a row per block and a column per run"
            )


@contextmanager
def open_eta(source: EtaLike, warn: Callable[[str], None]) -> Iterator[Eta]:
    """Open an array, a data frame, a .npy file, or a table in a text file or workbook."""
    if is_frame(source):
        yield _of_frame(source, warn)
    elif not isinstance(source, str | os.PathLike):
        yield _of_matrix(_as_array(source), "eta")
    elif (path := Path(source)).suffix.lower() in (".npy", ".npz"):
        with open_binary(path, None) as stream:
            yield _of_matrix(NpyFile.of(stream, path), str(path))
    else:
        with open_sheets(path, None) as sheets:
            yield _of_table(*find_matrix(sheets, path, warn))


def require_same_rows(eta: Any, sigma2: Any) -> None:
    """They are paired by position, whereas pandas would pair a frame and a series by their indexes."""
    if is_frame(eta) and is_series(sigma2) and not sigma2.index.equals(eta.index):
        raise InputError(
            "eta and sigma2 have different indexes; give them the same one, or to pair them by position, "
            "give sigma2.to_numpy()"
        )


def _as_array(source: Any) -> NDArray[Any]:
    try:
        array = np.asarray(source)
    except ValueError:
        raise InputError("the rows of eta differ in length; give each a number for every run") from None
    if array.dtype.kind not in "fiu" or np.ma.is_masked(source):
        raise InputError("eta holds values that are missing or are not real numbers; give numbers only")
    return array


def _of_frame(source: Any, warn: Callable[[str], None]) -> Eta:
    """Its index only labels the blocks, unless it is named as η."""
    frame = FrameColumns.of(source, with_index=any(is_eta_heading(str(name)) for name in source.index.names))
    table = Table.under(frame.sheet(), 0)
    indices = eta_columns(table, warn)
    if (matrix := frame.numbers(indices)) is None:  # reading its cells finds the one at fault
        return _of_table(table, indices)
    return _of_matrix(matrix, frame.place, frame.row_numbers)


def _of_matrix(matrix: NDArray[Any] | NpyFile, place: str, row_numbers: Sequence[int] = ()) -> Eta:
    if len(matrix.shape) != 2 or matrix.shape[1] == 0:
        raise InputError(f"{place} has shape {matrix.shape}; give a row per block and a column per run")
    n, m = matrix.shape
    step = max(1, _VALUES_AT_ONCE // m)
    slices = (slice(start, start + step) for start in range(0, n, step))
    numbers = row_numbers or range(1, n + 1)
    pieces = ((numbers[rows], np.asarray(matrix[rows], np.float64)) for rows in slices)
    return Eta(f"{place}, row", n, m, pieces)


def _of_table(table: Table, indices: Sequence[int]) -> Eta:
    return Eta(f"{table.sheet.place}, row", None, len(indices), _pieces(table, indices))


def _pieces(table: Table, indices: Sequence[int]) -> Iterator[tuple[Sequence[int], Array]]:
    """NumPy reads plain lines several times as fast. From the first that are not, the table takes over."""
    first = table.first_row
    if table.sheet.delimiter not in (None, ";"):  # beside semicolons, 1.250 is not plain
        source = table.lines()
        while lines := list(islice(source, 1 + _VALUES_AT_ONCE // len(table.header))):
            numbers = [number for number, line in enumerate(lines, first) if line != "\n"]
            if numbers:
                values = _plain_values(lines, table)
                if values is None or values.shape != (len(numbers), len(table.header)):
                    break
                yield numbers, values[:, indices]
            first += len(lines)
        else:
            return
    columns = {str(column + 1): column for column in indices}
    if table.sheet.is_frame and len(named := {table.header[k]: k for k in indices}) == len(indices):
        columns = named  # in messages, as a frame's columns are not known by their numbers
    reader = NumberReader(table.sheet.delimiter)
    for piece in table.pieces(
        columns, is_limited=False
    ):  # from the top, as decimal marks must agree throughout
        values = np.column_stack([piece.numbers(name, reader) for name in columns])
        if (start := bisect_left(piece.row_numbers, first)) < len(values):
            yield piece.row_numbers[start:], values[start:]
    reader.finish()


def _plain_values(lines: list[str], table: Table) -> Array | None:
    if all(map(str.isspace, lines)):
        return None
    delimiter = None if table.sheet.delimiter == " " else table.sheet.delimiter
    try:
        values = np.loadtxt(lines, delimiter=delimiter, comments=None, quotechar='"', ndmin=2)
    except ValueError:
        return None
    return values if np.isfinite(values).all() else None
