"""The columns of a run sheet that are the user's own, such as notes. A longer sheet carries them over."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from itertools import count

from designer.io.tables.cells import StoredNumber, trimmed
from designer.io.tables.headers import caseless
from designer.io.tables.labels import unguarded
from designer.io.tables.table import Piece

_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,14}")  # a spreadsheet keeps 15 digits
_UNNAMED = "column {}"


def own_headings(header: Sequence[str], read: Collection[int]) -> dict[str, int]:
    """The index of each column that is not `read`, under a heading that no other has."""
    headings: dict[str, int] = {}
    for column, heading in enumerate(header):
        if column not in read:
            name = unguarded(heading.strip()) if trimmed(heading) else _UNNAMED.format(column + 1)
            headings[_free(name, headings) if name in headings else name] = column
    return headings


def own_cells(pieces: Sequence[Piece], *, is_text: bool) -> list[dict[str, str]]:
    """For each row, its cells in the pieces' other columns. `is_text` if they come from a text file."""
    columns = {
        name: [cell for piece in pieces for cell in piece.others.get(name, len(piece.row_numbers) * [""])]
        for name in dict.fromkeys(name for piece in pieces for name in piece.others)
    }
    for name, cells in list(columns.items()):
        is_unnamed = re.fullmatch(_UNNAMED.format(r"\d+"), name)
        are_row_names = name == _UNNAMED.format(1) and all(map(str.isdecimal, cells))
        if are_row_names or (is_unnamed and not any(map(trimmed, cells))):
            del columns[name]
        elif is_text:  # 007 and 1.10 are names, and so is the 7 or 1.1 beside them
            are_numbers = all(is_plain_number(cell) for cell in cells if cell)
            columns[name] = [
                StoredNumber(cell) if cell and are_numbers else unguarded(cell) for cell in cells
            ]
    rows = range(sum(len(piece.row_numbers) for piece in pieces))
    return [{name: cells[row] for name, cells in columns.items()} for row in rows]


def carried_over(
    own: Sequence[Mapping[str, str]], rows: Sequence[Mapping[str, object]], done: str
) -> dict[str, list[str | float | None]]:
    """The columns to add to a new sheet's `rows`, of which the first have these `own` cells."""
    columns: dict[str, list[str | float | None]] = {}
    for name in dict.fromkeys(name for cells in own for name in cells):
        cells = [each.get(name, "") for each in own]
        if name == done and all(caseless(cell) in ("", "yes", "no") for cell in cells):
            continue
        if caseless(name) == "run" and all(trimmed(cell) in ("", str(n)) for n, cell in enumerate(cells, 1)):
            continue
        is_taken = caseless(name) in map(caseless, rows[0]) or name in columns
        heading = _free(f"{name} as given", [*rows[0], *columns]) if is_taken else name
        columns[heading] = [*map(_value, cells), *[None] * (len(rows) - len(cells))]
    return columns


def _free(name: str, taken: Collection[str]) -> str:
    candidates = (name if number == 1 else f"{name} ({number})" for number in count(1))
    return next(each for each in candidates if each not in taken)


def is_plain_number(text: str) -> bool:
    """Whether it would be written again just as it is."""
    try:
        return bool(_WHOLE.fullmatch(text)) or (repr(float(text)) == text and math.isfinite(float(text)))
    except ValueError:
        return False


def _value(cell: str) -> str | float | None:
    if isinstance(cell, StoredNumber) and is_plain_number(cell):
        return int(cell) if _WHOLE.fullmatch(cell) else float(cell)
    return str(cell) or None
