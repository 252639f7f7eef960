"""Cells that are names, however much they look like numbers: levels and block labels."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from designer.io.tables.cells import MISSING, SUMMARY, StoredNumber, quoted, trimmed, value_of, why_no_value
from designer.io.tables.headers import caseless, listed
from designer.io.tables.table import Piece, summary_row
from surrogates.errors import InputError
from surrogates.protocol import Array

MAX_BLOCKS = 100_000

_FORMULA = re.compile(r"\s*[=@]|\s*[+-]\s*\S|[\t\r]")  # a lone + or - stays text
_DATE = re.compile(r"\d+[-/:]\d+([-/:]\d+)?")
_DAY_AND_MONTH = re.compile(r"\d+[-/]\d+")
_IDLE_ZEROS = re.compile(r"^0+(?=\d)|\.0+$")


def guarded(text: str) -> str:
    """Free text for a CSV file, with an apostrophe first if a spreadsheet would take it for a formula.

    1-2 and 1/2 get one too, as they would become dates. A full date or a time is meant as one.
    """
    bare = text.lstrip("'")
    is_formula = _FORMULA.match(bare) and value_of(bare) is None
    return f"'{text}" if is_formula or _DAY_AND_MONTH.fullmatch(bare) else text


def unguarded(cell: str) -> str:
    """The text that `guarded` was given."""
    return cell[1:] if cell.startswith("'") and guarded(cell[1:]) == cell else cell


def plainly_spelt(label: str) -> str:
    """What is left of a block's label when letter case, spaces and idle zeros do not count."""
    return _IDLE_ZEROS.sub("", caseless(label))


class Levels:
    """The levels of a categorical factor.

    `guarded` spells each for a CSV file: with an apostrophe first, if a spreadsheet would run it as a
    formula, turn it into a date, or make it the same number as another level.
    """

    def __init__(self, levels: Sequence[str]) -> None:
        self._levels = levels
        self._by_value: dict[float | None, list[str]] = {}
        self._by_caseless: dict[str, list[str]] = {}
        for level in levels:
            self._by_value.setdefault(value_of(level), []).append(level)
            self._by_caseless.setdefault(caseless(level), []).append(level)
        self._by_value.pop(None, None)
        self._indices = {level: index for index, level in enumerate(levels)}
        self.guarded = {level: level for level in levels}
        for level in filter(self._needs_guard, levels):
            spelling = level
            while spelling in self._indices:
                spelling = f"'{spelling}"
            self.guarded[level], self._indices[spelling] = spelling, self._indices[level]

    def read(self, piece: Piece, name: str) -> Array:
        """The index of each cell's level."""
        known: dict[tuple[type, str], int] = {}
        indices = []
        for row, cell in enumerate(piece.columns[name]):
            if (key := (type(cell), cell)) not in known:
                known[key] = self._index(cell, piece.place(row, name))
            indices.append(known[key])
        return np.array(indices, np.float64)

    def _needs_guard(self, level: str) -> bool:
        if (value := value_of(level)) is not None:
            return len(self._by_value[value]) > 1
        return bool(_FORMULA.match(level) or _DATE.fullmatch(level))

    def _index(self, cell: str, place: str) -> int:
        same_value = self._by_value.get(value_of(cell), [])
        if isinstance(cell, StoredNumber) and same_value:
            meant = same_value
        else:
            exact = [text for text in (cell, cell.strip(), trimmed(cell)) if text in self._indices]
            meant = exact[:1] or self._by_caseless.get(caseless(cell)) or same_value
        if len(meant) == 1:
            return self._indices[meant[0]]
        if meant:
            raise InputError(
                f"{place}: {quoted(cell)} may be the level {quoted(meant[0])} or {quoted(meant[1])}; "
                "give it as text, spelt as in the study"
            )
        if fault := why_no_value(cell):
            raise InputError(f"{place}: {fault}")
        levels = listed(list(map(quoted, self._levels)))
        raise InputError(f"{place}: {quoted(cell)} is not a level; use one of {levels}")


class BlockLabels:
    """Numbers the blocks of one run sheet from 0, as their labels appear."""

    def __init__(self) -> None:
        self._indices: dict[str, int] = {}
        self._places: list[str] = []
        self._stored_decimals: dict[str, str] = {}  # with the place of each

    def read(self, piece: Piece, name: str) -> NDArray[np.intp]:
        indices = []
        for row, cell in enumerate(piece.columns[name]):
            label = cell if cell.isascii() and cell.isalnum() else trimmed(cell)
            if label not in self._indices:
                self._add(label, piece.place(row, name))
            if isinstance(cell, StoredNumber) and "." in cell:
                self._stored_decimals.setdefault(label, piece.place(row, name))
            indices.append(self._indices[label])
        return np.array(indices, np.intp)

    def __iter__(self) -> Iterator[str]:
        return iter(self._indices)

    def finish(self, sizes: NDArray[np.intp], block_size: int) -> None:
        """Refuse labels that may have joined two blocks, or split one. `sizes` counts each block's runs."""
        usual = min(sizes.min(), block_size)
        for label, place in self._stored_decimals.items():
            if sizes[self._indices[label]] > usual:
                raise InputError(
                    f"{place}: the label {label} is stored as a number, so blocks {label} and {label}0 "
                    "cannot be told apart; make the column text, and enter the labels again"
                )
        full = max(sizes.max(), block_size)
        first_spellings: dict[str, str] = {}
        for label, index in self._indices.items():
            other = first_spellings.setdefault(plainly_spelt(label), label)
            if other != label and sizes[index] + sizes[self._indices[other]] <= full:
                raise InputError(
                    f"{self._places[index]}: {quoted(label)} and {quoted(other)} may be one block or two; "
                    "spell them alike, or rename one"
                )
            if MISSING.fullmatch(label) and sizes[index] + np.delete(sizes, index).min(initial=full) <= full:
                raise InputError(
                    f"{self._places[index]}: {quoted(label)} may be a label or a missing one; "
                    "give the run its block, or rename the block"
                )
            if SUMMARY.fullmatch(label) and sizes[index] == 1:
                raise summary_row(self._places[index], label)

    def _add(self, label: str, place: str) -> None:
        if fault := why_no_value(label):
            raise InputError(f"{place}: {fault}")
        if len(self._indices) == MAX_BLOCKS:
            raise InputError(
                f"{place}: there are more than {MAX_BLOCKS:,} blocks, which is the limit; give fewer"
            )
        self._indices[label] = len(self._indices)
        self._places.append(place)
