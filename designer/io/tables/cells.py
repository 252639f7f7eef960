"""What a cell holds. Every cell is text, and remembers whether it was stored as a number."""

import datetime
import math
import re
from collections.abc import Callable, Sequence
from numbers import Integral, Real

import numpy as np

from surrogates.errors import InputError
from surrogates.protocol import Array

UNCOMPUTED = "#FORMULA!"  # stands for a formula whose result was never saved
_ERROR = re.compile(r"#N/A|#[A-Z/0]+[!?]|###+")
MISSING = re.compile(rf"nan?|n/a|null|none|[+-]?inf(inity)?|{_ERROR.pattern}", re.IGNORECASE)
SUMMARY = re.compile(r"((grand )?totals?|sum|mean|average):?", re.IGNORECASE)

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))
_FULL_WIDTH = {code + 0xFEE0: code for code in range(ord("!"), ord("~") + 1)}
_TIDY = _INVISIBLE | _FULL_WIDTH
_SIGNS = str.maketrans("\u2212\u2013\xa0\u202f\u2009\u2019", "--   '")
_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([ ',.])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?", re.ASCII)
_MARK_NAMES = {".": "point", ",": "comma"}

# In a column joined by line feeds: a mark that may set off thousands, and one that cannot.
_DOUBTFUL = {
    mark: re.compile(rf"[{mark}](?=\d{{3}}\n)(?:(?<=[\n+-][1-9].)|(?<=[\n+-][1-9]\d.)|(?<=[\n+-][1-9]\d\d.))")
    for mark in ".,"
}
_CERTAIN = {mark: re.compile(rf"(?!{_DOUBTFUL[mark].pattern})[{mark}]") for mark in ".,"}


class StoredNumber(str):
    """A number from a workbook or from Python. Its value is certain; how it was typed is lost."""

    __slots__ = ()


def as_cell(value: object) -> str:
    """A value from a workbook or from Python as a cell's text. A missing one is empty."""
    if isinstance(value, str):
        return str(value)
    if value is None:
        return ""
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"
    if isinstance(value, Integral):
        return StoredNumber(value)
    if isinstance(value, Real):
        return "" if math.isnan(value) else StoredNumber(repr(float(value)).removesuffix(".0"))
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return str(value)


def trimmed(cell: str) -> str:
    """Without stray spaces, or the apostrophe or ="..." that keeps a cell as text in a spreadsheet."""
    text = cell.translate(_TIDY).strip()
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text.removeprefix("'")


def quoted(cell: str) -> str:
    """For a message: short, and with no control characters."""
    return repr(cell if len(cell) <= 40 else cell[:37] + "...")


def why_no_value(cell: str) -> str | None:
    """If the cell holds neither a name nor a number: why not, and the remedy."""
    text = trimmed(cell)
    if not text:
        return "the cell is empty, or merged with another; fill it in, or delete the row"
    if text == UNCOMPUTED:
        return "its formula has no saved result; save the workbook in Excel, or put values for formulas"
    if _ERROR.fullmatch(text):
        return f"{quoted(text)} is a spreadsheet's error; correct it, or delete the row"
    return None


def numeral(cell: str) -> str | None:
    """The number in a cell, with its decimal mark as it was typed but no grouping; None if there is none."""
    text = trimmed(cell).translate(_SIGNS)
    if _PLAIN.fullmatch(text):
        return text
    grouped = _GROUPED.fullmatch(text)
    return text.replace(grouped[1], "") if grouped else None


def value_of(cell: str) -> float | None:
    """As `numeral`, taking a lone point or comma for the decimal mark."""
    text = numeral(cell)
    return None if text is None else float(text.replace(",", "."))


class NumberReader:
    """Reads the numbers of one file, a piece of a column at a time.

    1,250 and 1.250 are read as decimals. `finish` refuses them unless the rest of the file bears that out.
    """

    def __init__(self, delimiter: str | None) -> None:
        self._delimiter = delimiter
        self._certain: set[str] = set()
        self._doubtful: dict[str, str] = {}  # the first such cell for each mark, with its place

    def read(self, cells: Sequence[str], place: Callable[[int], str]) -> Array:
        """The cells as finite numbers. `place` names the cell at an index, for an error."""
        text = "\n".join(cells)
        try:
            if not text.isascii() or any(stray in text for stray in "_ \t") or text.count("\n") >= len(cells):
                raise ValueError
            plain = text.replace(",", ".").split("\n") if "," in text else cells
            values = np.fromiter(map(float, plain), np.float64, len(cells))
        except ValueError:
            numerals = [numeral(cell) or "nan" for cell in cells]
            text = "\n".join(numerals)
            values = np.array([float(each.replace(",", ".")) for each in numerals])
        if not np.isfinite(values).all():
            index = int(np.isfinite(values).argmin())
            raise InputError(f"{place(index)}: {why_no_value(cells[index]) or _fault(cells[index])}")
        if self._delimiter is None:
            pairs = zip(cells, text.split("\n"), strict=False)
            text = "\n".join("" if isinstance(cell, StoredNumber) else typed for cell, typed in pairs)
        self._note_marks(f"\n{text}\n", cells, place)
        return values

    def finish(self) -> None:
        """Refuse a number such as 1,250 unless other numbers, or the delimiter, show the decimal mark."""
        usual = {";": ",", ",": "."}.get(self._delimiter or "", ".")
        for mark, cell in self._doubtful.items():
            if (self._certain or {usual}) != {mark}:
                raise InputError(
                    f"{cell} is ambiguous, as its {_MARK_NAMES[mark]} may mark decimals or thousands; "
                    "use one decimal mark throughout and no thousands separator, or add a 0 to a decimal"
                )

    def _note_marks(self, text: str, cells: Sequence[str], place: Callable[[int], str]) -> None:
        for mark in filter(text.__contains__, ".,"):
            if mark not in self._certain and _CERTAIN[mark].search(text):
                self._certain.add(mark)
            if mark not in self._doubtful and (found := _DOUBTFUL[mark].search(text)):
                index = text.count("\n", 0, found.start()) - 1
                self._doubtful[mark] = f"{place(index)}: {quoted(cells[index])}"


def _fault(cell: str) -> str:
    if re.fullmatch(r"\d{4}-\d\d-\d\d.*", cell):
        return f"{quoted(cell)} is a date; format the column as numbers, and type the number again"
    return f"{quoted(cell)} is not a finite number; give a plain number, or delete the row"
