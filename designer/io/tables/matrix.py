"""Finding a matrix of η in a file, whose header may say anything or be absent."""

import re
from collections.abc import Callable, Sequence
from itertools import zip_longest
from pathlib import Path

from designer.io.tables.cells import MISSING, numeral, quoted, trimmed
from designer.io.tables.headers import caseless, listed
from designer.io.tables.sheet import Row, Sheet
from designer.io.tables.table import Table
from surrogates.errors import InputError

_ETA = re.compile(r"(eta|η)[\W_]*\d*\W*")
_ROW_NAMES = re.compile(r"|\.\.\.1|unnamed:0|id|index|row|row\.?names?|block|draw")
# The delimiter is judged on a sample: the last rows of the head, which are past any title.
_SAMPLE_ROWS, _SAMPLE_COLUMNS = 20, 50
_NAME_THEM = "name the columns of η eta1, eta2 and so on"


def find_matrix(sheets: Sequence[Sheet], path: Path, warn: Callable[[str], None]) -> tuple[Table, list[int]]:
    """The table, and which of its columns are η."""
    sheet = _likeliest(sheets, path)
    width = len(_filled([cells for _, cells in sheet.head if _is_data(cells)][-1]))
    index = next(
        i for i, (_, cells) in enumerate(sheet.head) if _is_data(cells) and not _is_title(cells, width)
    )
    first, above = sheet.head[index][1], sheet.head[index - 1][1] if index else []
    if first[0] == "" and _counts(first[1:], 0) and sheet.head[index + 1 :] and sheet.head[index + 1][1][0]:
        index, above = index + 1, first  # as pandas writes an array
    body = sheet.head[index:]
    if _is_header(above, body[0][1], width):
        table = Table.under(sheet, index - 1)
        return table, eta_columns(table, warn)
    _refuse_decimal_commas(sheet, body, has_heading=len(above) == 1)
    _warn_of_counting(sheet, body, warn)
    columns = _columns(body)
    table = Table(sheet, [""] * (len(columns) if sheet.delimiter is None else len(first)), body[0][0])
    used = [column for column in range(len(table.header)) if _filled(columns[column])]
    return table, list(range(used[0], used[-1] + 1))


def eta_columns(table: Table, warn: Callable[[str], None]) -> list[int]:
    """Which columns of a table with a header are η."""
    named = _named_columns(table, _columns([row for row in table.sheet.head if row[0] >= table.first_row]))
    _warn_of_order(table, named, warn)
    return named


def is_eta_heading(heading: str) -> bool:
    return _ETA.fullmatch(caseless(heading)) is not None


def _likeliest(sheets: Sequence[Sheet], path: Path) -> Sheet:
    """The delimiter that leaves the largest share of cells as numbers, or the one worksheet that has any."""

    def share(sheet: Sheet) -> float:
        rows = [cells[:_SAMPLE_COLUMNS] for _, cells in sheet.head[-_SAMPLE_ROWS:] if _is_data(cells)]
        if sheet.delimiter and max(map(len, rows), default=0) < 2:
            return 1e-9 if rows and sheet.delimiter == "," else 0  # one column, if nothing else serves
        cells = [cell for row in rows for cell in _filled(row)]
        return sum(numeral(cell) is not None and not cell.endswith(",") for cell in cells) / max(
            1, len(cells)
        )

    found = sorted(filter(share, sheets), key=share, reverse=True)
    if not found:
        raise InputError(f"{path}: there are no rows of numbers; give a row per block and a column per run")
    if found[0].delimiter is None and len(found) > 1:
        raise InputError(f"{found[0].place} and {found[1].place} both hold numbers; hide or delete one")
    return found[0]


def _filled(cells: Sequence[str]) -> list[str]:
    return list(filter(None, map(trimmed, cells)))


def _columns(body: Sequence[Row]) -> list[tuple[str, ...]]:
    return list(zip_longest(*(cells for _, cells in body), fillvalue=""))


def _is_data(cells: Sequence[str]) -> bool:
    """A mistyped or missing number counts, so that its row is refused and does not pass for a header."""
    return any(re.match(r"[+\-−–]?[.,]?\d", cell) or MISSING.fullmatch(cell) for cell in map(trimmed, cells))


def _is_title(cells: Sequence[str], width: int) -> bool:
    """Whether a row is narrower than the table and starts with a word."""
    filled = _filled(cells)
    return len(filled) < width and re.search(r"[^\W\d]{4}", filled[0]) is not None


def _is_header(cells: Sequence[str], below: Sequence[str], width: int) -> bool:
    """It names every column, but perhaps for a first one of row names."""
    names = len(_filled(cells))
    return names >= width or (
        names == width - 1 > 0 and (not cells[0] or (names > 1 and below[0].isdecimal()))
    )


def _are_row_names(key: str, cells: Sequence[str]) -> bool:
    if key == "x":  # R's name for them, and many people's for a column of their own
        return len(cells) > 2 and _counts(cells, 1)
    return _ROW_NAMES.fullmatch(key) is not None and all(map(str.isdecimal, cells))


def _counts(cells: Sequence[str], start: int) -> bool:
    """Whether the cells are consecutive whole numbers from `start`."""
    return bool(cells) and all(cell == str(number) for number, cell in enumerate(cells, start))


def _named_columns(table: Table, columns: Sequence[Sequence[str]]) -> list[int]:
    """Those named eta1, eta2 and so on, if any are. Otherwise all but text and row names."""
    keys = [caseless(heading.removeprefix("# ")) for heading in table.header]
    for heading, key in zip(table.header, keys, strict=True):
        if "sigma" in key or "σ" in key:
            raise InputError(
                f"{table.place}: the column {quoted(heading)} is not η; delete it, and give sigma2"
            )
    if named := [column for column, key in enumerate(keys) if _ETA.fullmatch(key)]:
        return named
    columns = [*columns, *[[""]] * len(keys)]  # short rows may not reach the last headings
    pairs = enumerate(zip(keys, columns, strict=False))
    kept = [column for column, (key, cells) in pairs if _is_data(cells) or (key and not _filled(cells))]
    if len(kept) > 1 and _are_row_names(keys[kept[0]], columns[kept[0]]):
        del kept[0]
    unnumbered = [column for column in kept if not re.search(r"\d\W?$", keys[column])]
    if not kept or 0 < len(unnumbered) < len(kept):
        heading = table.header[unnumbered[0] if kept else 0]
        raise InputError(f"{table.place}: the column {quoted(heading)} may not be η; {_NAME_THEM}")
    return kept


def _refuse_decimal_commas(sheet: Sheet, body: Sequence[Row], has_heading: bool) -> None:
    """Two columns of whole numbers may be one of decimals."""
    if sheet.delimiter != "," or not all(len(cells) == 2 and cells[1].isdecimal() for _, cells in body):
        return
    for number, (whole, fraction) in body:
        if whole.lstrip("+-").isdecimal() and (has_heading or re.match(r"0\d|\d{3}", fraction)):
            raise InputError(
                f"{sheet.place}, row {number}: {quoted(f'{whole},{fraction}')} may be one number or two; "
                f"use decimal points, or add a header and {_NAME_THEM}"
            )


def _warn_of_order(table: Table, columns: Sequence[int], warn: Callable[[str], None]) -> None:
    """Q's rows follow the file's columns, which may not be what their numbers lead one to expect."""
    headings = [table.header[column] for column in columns]
    numbers = [int(found[0]) for heading in headings if (found := re.search(r"\d{1,9}", heading))]
    if all(map(is_eta_heading, headings)) and numbers != sorted(numbers):
        warn(
            f"{table.place}: Q follows the columns from left to right ({listed(headings)}), and not by their "
            "numbers; reorder them if that is not meant"
        )


def _warn_of_counting(sheet: Sheet, body: Sequence[Row], warn: Callable[[str], None]) -> None:
    """With no header, 1, 2, 3 may number the columns or the rows."""
    number, first = body[0]
    if len(first) < 2 or len(body) < 3:
        return
    has_decimals = all(re.search("[.,]", "".join(cells)) for _, cells in body[1:])
    if has_decimals and (_counts(first, 0) or _counts(first, 1)):
        warn(f"{sheet.place}, row {number} is read as η; if it is a header, {_NAME_THEM}")
    leading = [cells[0] for _, cells in body]
    if has_decimals and (_counts(leading, 0) or _counts(leading, 1)):
        warn(f"{sheet.place}, column 1 is read as η; if it numbers the rows, add a header and {_NAME_THEM}")
