"""A pandas data frame as a sheet, so that it is read and checked just as a file is.

pandas is never imported here. Whoever has a frame has imported it already.
"""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, Protocol, TypeGuard

import numpy as np

from designer.io.tables.cells import as_cell, quoted
from designer.io.tables.sheet import HEAD_ROWS, Row, Sheet
from surrogates.errors import InputError
from surrogates.protocol import Array

_HEADER_ROW = -1  # a frame's own rows count from 0
_ROWS_AT_ONCE = 1 << 12


class FrameLike(Protocol):
    """A `pandas.DataFrame`, for type checkers that may not have pandas."""

    @property
    def columns(self) -> Any: ...

    @property
    def index(self) -> Any: ...


def is_frame(value: object) -> TypeGuard[FrameLike]:
    return isinstance(value, getattr(sys.modules.get("pandas"), "DataFrame", ()))


def is_series(value: object) -> bool:
    return isinstance(value, getattr(sys.modules.get("pandas"), "Series", ()))


@dataclass(frozen=True)
class FrameColumns:
    """A frame's columns, after those levels of its index that say more than the order of the rows.

    Attributes:
        place: Its name in messages.
        header: The columns' names as text. That of a level without a name is empty, as in a saved table.
        arrays: Each column's values, as pandas holds them.
        row_numbers: As a notebook shows them, if the index counts upward; and otherwise their positions.
    """

    place: str
    header: list[str]
    arrays: list[Any]
    row_numbers: Sequence[int]

    @classmethod
    def of(cls, frame: Any, *, with_index: bool = True) -> "FrameColumns":
        """Raises unless the frame has rows, and one name for each column."""
        index = frame.index
        is_counted = _is_whole(index) and index.is_monotonic_increasing and index.is_unique
        is_counted = is_counted and index.name is None and not (index < 0).any()
        place = "the data frame" + " (rows counted from 0)" * (not is_counted)
        if frame.columns.nlevels > 1:
            raise InputError("the data frame has several levels of column names; give each column one name")
        if 0 in frame.shape:
            raise InputError(f"the data frame has no {'columns' if len(frame) else 'rows'}; give some")
        are_positions = not is_counted or index[-1] == len(frame) - 1
        numbers = range(len(frame)) if are_positions else index.tolist()
        if (is_blank := frame.isna().all(axis=1).to_numpy()).any():
            raise InputError(
                f"{place}, row {numbers[is_blank.argmax()]}: every value is missing; "
                "fill the row in, or drop it"
            )
        columns = [(as_cell(name), column.array) for name, column in frame.items()]
        levels = map(index.get_level_values, range(index.nlevels * with_index))
        columns[:0] = [(as_cell(level.name), level.array) for level in levels if _is_data(level, columns)]
        return cls(place, [name for name, _ in columns], [array for _, array in columns], numbers)

    def sheet(self) -> Sheet:
        return Sheet(self.place, None, list(islice(self._rows(), HEAD_ROWS)), self._rows, is_frame=True)

    def numbers(self, columns: Sequence[int]) -> Array | None:
        """Those columns as a matrix, without going through text; None unless all hold only finite numbers."""
        arrays = [self.arrays[column] for column in columns]
        if any(array.dtype.kind not in "fiu" for array in arrays):
            return None
        matrix = np.column_stack([array.to_numpy(np.float64, na_value=np.nan) for array in arrays])
        return matrix if np.isfinite(matrix).all() else None

    def records(self) -> list[dict[str, Any]]:
        """A mapping for each row, as a study lists runs. No value may be missing."""
        for name, array in zip(self.header, self.arrays, strict=True):
            if self.header.count(name) > 1:
                raise InputError(f"{self.place} has several columns {quoted(name)}; keep one")
            if (is_missing := np.asarray(array.isna())).any():
                place = f"{self.place}, row {self.row_numbers[int(is_missing.argmax())]}, column {name}"
                raise InputError(f"{place}: the value is missing; fill it in, or give a list of dictionaries")
        rows = zip(*map(_values, self.arrays), strict=True)
        return [dict(zip(self.header, row, strict=True)) for row in rows]

    def _rows(self) -> Iterator[Row]:
        yield _HEADER_ROW, self.header
        for start in range(0, len(self.row_numbers), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            cells = zip(*(_cells(array[rows]) for array in self.arrays), strict=True)
            yield from zip(self.row_numbers[rows], map(list, cells), strict=True)


def sheet_of(frame: FrameLike) -> Sheet:
    """For any reader of tables, in place of a path."""
    return FrameColumns.of(frame).sheet()


def _is_whole(index: Any) -> bool:
    return index.dtype.kind in "iu" and not index.hasnans


def _is_data(level: Any, columns: Sequence[tuple[str, Any]]) -> bool:
    """False for a level of an index that only numbers the rows, or that is a copy of a column."""
    if level.name is None:
        return not _is_whole(level)
    return not any(
        name == as_cell(level.name) and _cells(array) == _cells(level.array) for name, array in columns
    )


def _cells(array: Any) -> list[str]:
    return list(map(as_cell, _values(array)))


def _values(array: Any) -> list[Any]:
    """As Python's own objects, with None for every kind of missing value."""
    dtype = array.categories.dtype if hasattr(array, "categories") else array.dtype
    short = dtype.type if dtype.type in (np.float16, np.float32) else None
    pairs = zip(array.tolist(), array.isna().tolist(), strict=True)
    # By its own shortest digits, 0.1 in single precision is 0.1, and not 0.10000000149.
    return [None if is_missing else float(str(short(x))) if short else x for x, is_missing in pairs]
