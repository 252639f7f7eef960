"""The ways in which a file might be read as rows of cells: one for each delimiter, or for each worksheet."""

import csv
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from pathlib import Path
from typing import BinaryIO

from designer.io.tables.sheet import HEAD_ROWS, Row, Sheet, Source, has_content
from designer.io.tables.text import MEGABYTE, decoded, encoding_of, open_binary
from surrogates.errors import InputError

MAX_LINES = 3_000_000  # with empty ones
_DELIMITERS = "\t;,| "
_ZIP = b"PK\x03\x04"
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"


@contextmanager
def open_sheets(path: Source, max_bytes: int | None) -> Iterator[list[Sheet]]:
    """Every way to read the file as rows, for the caller to choose among.

    The content says whether it is a workbook; its name does not. With `max_bytes` None, text has no limit.
    """
    if isinstance(path, Sheet):
        yield [path]
        return
    with open_binary(path, max_bytes) as stream:
        start = stream.read(4)
        if start == _OLD_OFFICE:
            raise InputError(f"{path} is an old .xls workbook, or has a password; save it as .xlsx or .csv")
        if start == _ZIP:
            from designer.io.tables.workbook import open_worksheets

            with open_worksheets(stream, path) as sheets:
                yield sheets
        else:
            yield _text_sheets(stream, path, is_limited=max_bytes is not None)


def _text_sheets(stream: BinaryIO, path: Path, is_limited: bool) -> list[Sheet]:
    """One for each delimiter that the file may have."""
    encoding = encoding_of(stream, path)
    with decoded(stream, encoding) as text:
        _check_lines(iter(partial(text.read, MEGABYTE), ""), path, is_limited)
    with decoded(stream, encoding) as text:
        first_lines = text.readlines(MEGABYTE)[: 5 * HEAD_ROWS]

    def lines() -> Iterator[str]:
        with decoded(stream, encoding) as text:
            while batch := text.readlines(1 << 16):  # `yield from text` would close the stream
                yield from batch

    def rows(delimiter: str) -> Iterator[Row]:
        return _split(lines(), delimiter, path)

    declared = re.match(r'"?sep=([\t;,|])', first_lines[0]) if first_lines else None  # Excel's convention
    sheets = []
    for delimiter in declared[1] if declared else _DELIMITERS:
        head: list[Row] = []
        with suppress(InputError):  # it is raised again if this proves to be the delimiter
            head.extend(islice(_split(first_lines, delimiter, path), HEAD_ROWS))
        sheets.append(Sheet(str(path), delimiter, head, partial(rows, delimiter), lines))
    return sheets


def _check_lines(pieces: Iterable[str], path: Path, is_limited: bool) -> None:
    lines = 0
    for piece in pieces:
        if len(piece) == MEGABYTE and "\n" not in piece:
            raise InputError(f"{path}, row {lines + 1}: the row is over 1 MB long; give a table")
        lines += piece.count("\n")
        if is_limited and lines > MAX_LINES:
            raise InputError(f"{path} has more than {MAX_LINES:,} lines, which is the limit; give fewer")


def _split(lines: Iterable[str], delimiter: str, path: Path) -> Iterator[Row]:
    """The rows that have content. An unclosed quotation mark raises, as it would swallow rows in silence."""
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    number = line = 0
    try:
        for cells in reader:
            line += 1
            if reader.line_num != line:
                line = reader.line_num
                if delimiter == " " or _holds_rows(cells, delimiter):
                    raise csv.Error
            number += 1
            if has_content(cells):
                yield number, cells
    except csv.Error:
        raise InputError(
            f"{path}, row {number + 1}: a cell is very long or runs on over other rows; "
            "look for a quotation mark that is not closed"
        ) from None


def _holds_rows(cells: list[str], delimiter: str) -> bool:
    """Whether a cell of several lines has swallowed rows of the table."""
    later_lines = (line for cell in cells for line in cell.split("\n")[1:])
    return any(line.count(delimiter) >= max(1, len(cells) - 2) for line in later_lines)
