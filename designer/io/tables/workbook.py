"""Reading and writing xlsx. This is the only module that imports openpyxl."""

import io
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

import openpyxl
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter
from openpyxl.utils.exceptions import IllegalCharacterError

from designer.io.tables.cells import UNCOMPUTED, as_cell, quoted
from designer.io.tables.sheet import HEAD_ROWS, Row, Sheet, has_content
from designer.io.tables.text import MEGABYTE
from surrogates.errors import InputError

_MAX_UNPACKED = 512 * MEGABYTE
_MAX_PACKING = 100  # real sheets pack about tenfold
_ALWAYS_SAFE = 8 * MEGABYTE  # unpacked, however tightly it was packed
_MAX_SHEET_ROWS = 1 << 20  # Excel's own
_MAX_CELLS = 30_000_000


@contextmanager
def open_worksheets(stream: BinaryIO, path: Path) -> Iterator[list[Sheet]]:
    """The sheets that are not hidden."""
    with _explained(path):
        with zipfile.ZipFile(stream) as archive:
            _check_size(archive, stream.seek(0, io.SEEK_END), path)
            # A script that writes formulas saves nothing or 0 as their results, and sets this flag.
            has_results = b'fullCalcOnLoad="1"' not in archive.read("xl/workbook.xml")
        book = openpyxl.load_workbook(stream, read_only=True, data_only=has_results, keep_links=False)
    with closing(book):
        visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
        sheets = []
        for sheet in visible:
            place = f"{path}, sheet {quoted(sheet.title)}" if len(visible) > 1 else str(path)
            rows = partial(_rows, sheet, place)
            sheets.append(Sheet(place, None, list(islice(rows(), HEAD_ROWS)), rows))
        yield sheets


def workbook_bytes(title: str, rows: Sequence[Sequence[str | float | None]]) -> bytes:
    """One sheet, whose first row is its header."""
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet(title)
    sheet.freeze_panes = "A2"
    for column, values in enumerate(zip(*rows[:HEAD_ROWS], strict=True), 1):
        width = max(len(value) if isinstance(value, str) else 8 for value in values)
        sheet.column_dimensions[get_column_letter(column)].width = min(width, 60) + 3
    header = [_cell(sheet, name) for name in rows[0]]
    for cell in header:
        cell.font = Font(name="Calibri", size=11, bold=True)
    sheet.append(header)
    for row in rows[1:]:
        sheet.append([None if value is None else _cell(sheet, value) for value in row])
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def _cell(sheet: Any, value: str | float | None) -> Any:
    """Left to itself, openpyxl takes "=..." for a formula and rounds numbers to 16 digits."""
    try:
        cell = WriteOnlyCell(sheet, str(value))
    except IllegalCharacterError:
        raise InputError(f"a workbook cannot hold the name {value!r}; rename it, or write a .csv") from None
    if isinstance(value, str):
        cell.data_type, cell.number_format = "s", "@"
    else:
        cell.data_type = "n"
    return cell


def _check_size(archive: zipfile.ZipFile, packed: int, path: Path) -> None:
    """zipfile never unpacks more than a member's stated size, so that size can be trusted."""
    unpacked = sum(member.file_size for member in archive.infolist())
    limit = min(max(_ALWAYS_SAFE, _MAX_PACKING * packed), _MAX_UNPACKED)
    if unpacked > limit:
        raise InputError(
            f"{path} unpacks to {unpacked / MEGABYTE:,.0f} MB, past the limit of {limit / MEGABYTE:,.0f} MB "
            "for a workbook of its size; save the table alone, as .csv"
        )


def _rows(sheet: Any, place: str) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs state too small a size, and rows past it would be lost
    rows = ([UNCOMPUTED if cell.data_type == "f" else cell.value for cell in row] for row in sheet.rows)
    numbered = enumerate(rows, 1)
    cell_count = 0
    while True:
        with _explained(place):
            batch = list(islice(numbered, HEAD_ROWS))
        if not batch:
            return
        for number, values in batch:
            cell_count += len(values)
            if number > _MAX_SHEET_ROWS or cell_count > _MAX_CELLS:
                raise InputError(
                    f"{place} is past the limit of {_MAX_SHEET_ROWS:,} rows or {_MAX_CELLS:,} cells; "
                    "save the table alone, as .csv"
                )
            if values.count(None) < len(values) and has_content(cells := list(map(as_cell, values))):
                yield number, cells


@contextmanager
def _explained(place: Path | str) -> Iterator[None]:
    """openpyxl warns of styles and extensions that it skips, and meets damage with errors of any type."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"{place} is damaged, or is not an xlsx workbook; save it as .xlsx or .csv"
        ) from error
