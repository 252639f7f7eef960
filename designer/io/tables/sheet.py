"""One reading of a file as rows of cells, whether it is text or a workbook."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

from designer.io.tables.cells import trimmed

Row: TypeAlias = tuple[int, list[str]]  # its number as a spreadsheet shows it, and its cells

HEAD_ROWS = 200  # a header is looked for in so many


@dataclass(frozen=True)
class Sheet:
    """A worksheet, a data frame, or a text file split by one delimiter.

    Attributes:
        place: Its name in messages.
        delimiter: None unless it is text.
        head: The first few rows, in which to look for a header.
        rows: Gives the rows from the top at each call, leaving out empty ones.
        lines: Likewise the lines of text, of which a worksheet has none.
        is_frame: Whether it is a data frame, whose header is its first row, and is not looked for.
    """

    place: str
    delimiter: str | None
    head: list[Row]
    rows: Callable[[], Iterator[Row]]
    lines: Callable[[], Iterator[str]] = lambda: iter(())
    is_frame: bool = False

    def __str__(self) -> str:
        return self.place


Source: TypeAlias = Path | Sheet  # of a table: a file, or the sheet of a data frame


def has_content(cells: list[str]) -> bool:
    """False for an empty row, and for a comment: a lone cell that starts with "# "."""
    first = cells[0] if cells else ""
    if first[-1:].isalnum() and first[0] != "#":  # most rows, and quickly
        return True
    is_comment = first.startswith("# ") or first == "#"
    return any(map(trimmed, cells[is_comment:]))
