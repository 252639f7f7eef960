"""A table under its header: finding it in a file, and reading it a piece at a time."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import dropwhile, islice, pairwise
from operator import itemgetter

from designer.io.tables.cells import SUMMARY, NumberReader, numeral, quoted, trimmed
from designer.io.tables.headers import Names, listed
from designer.io.tables.opening import open_sheets
from designer.io.tables.sheet import Row, Sheet, Source
from designer.io.tables.text import MEGABYTE
from surrogates.errors import InputError
from surrogates.protocol import Array

MAX_BYTES = 512 * MEGABYTE
MAX_ROWS = 1_000_000
_CELLS_AT_ONCE = 1 << 14


@dataclass(frozen=True)
class Piece:
    """Some rows of a table, by column. `prefix` and a row's number name the row."""

    prefix: str
    row_numbers: Sequence[int]
    columns: Mapping[str, Sequence[str]]
    others: Mapping[str, Sequence[str]] = field(default_factory=dict)  # kept, but not read as data

    def place(self, index: int, name: str) -> str:
        return f"{self.prefix} {self.row_numbers[index]}, column {name}"

    def numbers(self, name: str, reader: NumberReader) -> Array:
        return reader.read(self.columns[name], lambda index: self.place(index, name))


@dataclass(frozen=True)
class Table:
    """The rows of a sheet from `first_row` on. The header has an entry for each column, named or not."""

    sheet: Sheet
    header: Sequence[str]
    first_row: int

    @classmethod
    def under(cls, sheet: Sheet, index: int) -> "Table":
        """The table whose header is that row of the sheet's head."""
        number, header = sheet.head[index]
        if sheet.delimiter == " " and header[0] == "#":  # as NumPy's savetxt writes it
            header = header[1:]
        has_row_names = _has_row_names(sheet, header, sheet.head[index + 1 :])
        return cls(sheet, [""] * has_row_names + header, number + 1)

    @property
    def place(self) -> str:
        return self.sheet.place + f", row {self.first_row - 1}" * (not self.sheet.is_frame)

    def pieces(
        self, columns: Mapping[str, int], *, others: Mapping[str, int] | None = None, is_limited: bool = True
    ) -> Iterator[Piece]:
        """The rows in bounded batches, with the `columns` and `others` at these indices, by name."""
        if is_limited and self._filled_lines() > MAX_ROWS:  # far quicker than reading up to the limit
            raise too_many_rows(self.sheet.place)
        rows = dropwhile(lambda row: row[0] < self.first_row, self.sheet.rows())
        width, count = len(self.header), 0
        while batch := list(islice(rows, 1 + _CELLS_AT_ONCE // width)):
            count += len(batch)
            if is_limited and count > MAX_ROWS:
                raise too_many_rows(self.sheet.place)
            cells = [row[1] if len(row[1]) == width else self._fitted(*row) for row in batch]
            last = batch[-1]
            read, kept = (
                {name: list(map(itemgetter(column), cells)) for name, column in indices.items()}
                for indices in (columns, others or {})
            )
            yield Piece(f"{self.sheet.place}, row", list(map(itemgetter(0), batch)), read, kept)
        if count == 0:
            raise InputError(f"{self.place}: there are no rows under this header; put the header above them")
        self._refuse_summary(last, columns.values())

    def lines(self) -> Iterator[str]:
        return islice(self.sheet.lines(), max(self.first_row - 1, 0), None)

    def _filled_lines(self) -> int:
        return sum(1 for line in self.lines() if line.strip(",;| \t\n"))

    def _refuse_summary(self, last: Row, read: Collection[int]) -> None:
        """A row of totals has its name in a column that is not read, and would pass for data."""
        number, cells = last
        column, name = next(filter(itemgetter(1), enumerate(map(trimmed, cells))), (0, ""))
        is_usual = any(
            row[1][column : column + 1] == [cells[column]] for row in self.sheet.head if row != last
        )
        if column not in read and SUMMARY.fullmatch(name) and not is_usual:
            raise summary_row(f"{self.sheet.place}, row {number}", name)

    def _fitted(self, number: int, cells: list[str]) -> list[str]:
        """Empty cells at a row's end may be missing or spare, if the others are surely in their columns."""
        width, delimiter = len(self.header), self.sheet.delimiter
        if delimiter == "," and len(cells) > width and _may_hold_decimal_comma(cells):
            remedy = "if numbers have decimal commas, use points, or put semicolons between the cells"
        elif delimiter == " ":
            remedy = "put commas between the cells, as spaces do not show which is which"
        elif delimiter is not None and trimmed("".join(cells[width:])):
            remedy = f"name every column, and put any text that holds {delimiter!r} in quotation marks"
        else:
            return cells + [""] * (width - len(cells))
        raise InputError(
            f"{self.sheet.place}, row {number}: there are {len(cells)} cells for {width} columns; {remedy}"
        )


def summary_row(place: str, name: str) -> InputError:
    return InputError(
        f"{place}: {quoted(name)} may be a summary of the other rows; delete the row, or rename it"
    )


def too_many_rows(place: str) -> InputError:
    return InputError(f"{place} has more than {MAX_ROWS:,} rows, which is the limit; give fewer")


@contextmanager
def open_table(path: Source, names: Names) -> Iterator[Table]:
    """The table under the row that holds most of the required names, whatever the delimiter or sheet."""
    with open_sheets(path, MAX_BYTES) as sheets:
        yield find_table(sheets, path, names)


def find_table(sheets: Sequence[Sheet], path: Source, names: Names) -> Table:
    """As `open_table`, in a file that is open already."""
    if sheets and sheets[0].is_frame:
        return Table.under(sheets[0], 0)
    scores = [[names.count_required(cells) for _, cells in sheet.head] for sheet in sheets]
    best = max((score for each in scores for score in each), default=0)
    if best == 0:
        raise InputError(f"{path}: there is no header; start with a row that names {listed(names.required)}")
    found = [(sheet, each.index(best)) for sheet, each in zip(sheets, scores, strict=True) if best in each]
    sheet, index = found[0]
    if sheet.delimiter is None and len(found) > 1 and best == len(names.required):
        raise InputError(f"{sheet.place} and {found[1][0].place} both hold such a table; hide or delete one")
    if best == len(names.required):
        _refuse_rows_above(sheet, index)
    return Table.under(sheet, index)


def _refuse_rows_above(sheet: Sheet, index: int) -> None:
    """Sorting a sheet with its header leaves rows above the header, which must not pass for a title."""

    def pattern(row: Row) -> list[bool]:
        return [numeral(cell) is not None for cell in row[1] if trimmed(cell)]

    below = list(map(pattern, sheet.head[index + 1 :]))
    for row in sheet.head[:index]:
        if (above := pattern(row)) in below and any(above):
            raise InputError(
                f"{sheet.place}, row {row[0]}: this looks like data, but the header is row "
                f"{sheet.head[index][0]}; move the header above it, or delete the row"
            )


def _has_row_names(sheet: Sheet, header: Sequence[str], body: Sequence[Row]) -> bool:
    """R's `write.table` starts each row with its name, and leaves that column out of the header."""
    if sheet.delimiter is None or not body or any(len(cells) != len(header) + 1 for _, cells in body):
        return False
    names = [cells[0] for _, cells in body]
    if len(set(names)) < len(names) or not all(name.isdecimal() for name in names):
        return False
    if not any(trimmed(cells[-1]) for _, cells in body):
        raise InputError(
            f"{sheet.place}, row {body[0][0]}: there is one cell more than in the header, which may be a row "
            "name at the start or an empty cell at the end; give the header a cell for it"
        )
    is_counted = names == [str(number + 1) for number in range(len(names))]
    is_quoted = next(islice(sheet.lines(), body[0][0] - 1, None)).startswith('"')
    return is_quoted or (is_counted and sheet.delimiter != ",")


def _may_hold_decimal_comma(cells: Sequence[str]) -> bool:
    if any("." in cell and numeral(cell) for cell in cells):
        return False
    return any(re.fullmatch(r"[+-]?\d+,\d+", f"{left},{right}") for left, right in pairwise(cells))
