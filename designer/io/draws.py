"""Prior draws: a row for each, and a column for each coefficient and variance."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from designer.io.tables.cells import NumberReader, quoted, trimmed
from designer.io.tables.headers import Names, caseless, listed
from designer.io.tables.table import Table
from designer.study import Model
from designer.study.draw_columns import DrawColumns
from designer.study.messages import at
from designer.study.prior import GivenDraws
from designer.study.variance_columns import is_covariance
from surrogates.errors import InputError
from surrogates.protocol import Array

_NUMBERS = re.compile(r'[-+.]?\d[-+.,;|\s\deE"]*')
_STATISTIC = re.compile(r"std\.?(err(or)?\.?|dev)?|est\.error|s\.?[de]\.?|(\d+\.)?\d+%|q(2\.5|97\.5)")
_TYPED_DIGITS = 3  # draws that are made up by hand have no more, and a fit's covariances do
_USE_VCOV = "name it as [prior] vcov, and the fit's table of coefficients as [prior] estimates"


class TermNames(Names):
    """Finds the header whose cells name a model's coefficients, in any program's spelling."""

    def __init__(self, model: Model) -> None:
        super().__init__(model.names)
        self._model = model

    def count_required(self, cells: Sequence[str]) -> int:
        names = (name for name in headings(cells) if name in self.required or not _NUMBERS.fullmatch(name))
        meant = {self._model.spellings.read(name).columns for name in names}
        return min(len(meant - {frozenset()}), len(self.required))


def headings(cells: Sequence[str]) -> list[str]:
    """Trimmed, and without the "# " that NumPy's `savetxt` puts first."""
    return [trimmed(cell).removeprefix("# ") for cell in cells]


def read_draws(table: Table, model: Model, warn: Callable[[str], None]) -> GivenDraws:
    """`table` is the one that `TermNames` finds."""
    with at(table.place):
        columns = DrawColumns.of(headings(table.header), model, warn)
    _refuse_labelled_rows(table, columns, model)
    reader, rows = NumberReader(table.sheet.delimiter), []
    parts: dict[int, list[Array]] = {number: [] for number in columns.used}
    for piece in table.pieces({columns.names[number]: number - 1 for number in parts}):
        rows += list(piece.row_numbers)
        for number, part in parts.items():
            part.append(piece.numbers(columns.names[number], reader))
    reader.finish()
    values = {number: np.concatenate(part) for number, part in parts.items()}
    with at(table.sheet.place):
        if columns.used == list(columns.basis.used):
            _check_for_covariance(np.column_stack(list(values.values())), warn)
        draws = columns.draws(values, lambda index, name: f"row {rows[index]}, column {name}")
    if columns.unknown:
        warn(f"these columns are not used, as the study has no such terms: {listed(columns.unknown)}")
    return draws


def _refuse_labelled_rows(table: Table, columns: DrawColumns, model: Model) -> None:
    """Draws have no names. Rows that do are those of a matrix or of a summary."""
    body = [cells for number, cells in table.sheet.head if number >= table.first_row]
    for column in set(range(len(table.header))) - {number - 1 for number in columns.used}:
        labels = [cells[column] for cells in body if column < len(cells)]
        if TermNames(model).count_required(labels) >= min(2, len(model.names)):
            raise InputError(
                f"{table.sheet.place}: its rows are named after the terms, so it is a covariance matrix and "
                f"holds no draws; {_USE_VCOV}"
            )
        are_row_names = not trimmed(table.header[column])
        if found := [label for label in labels if are_row_names and _STATISTIC.fullmatch(caseless(label))]:
            raise InputError(
                f"{table.sheet.place}: the row {quoted(found[0])} is a summary, and no draw; give the draws "
                "themselves, or as [prior] estimates a table with a row for each term"
            )


def _check_for_covariance(matrix: Array, warn: Callable[[str], None]) -> None:
    """For one that was saved without the names of its rows."""
    rows, terms = matrix.shape
    if not (rows == terms > 1 and np.diag(matrix).all() and is_covariance(matrix)):
        return
    doubt = "its rows form a symmetric matrix, like the covariance of a fit's coefficients"
    if any(float(f"{value:.{_TYPED_DIGITS}g}") != value for value in matrix.flat):
        raise InputError(f"{doubt}; {_USE_VCOV}. If they are draws after all, add a column weight")
    warn(f"{doubt}, and they are read as {rows} draws; if it is a covariance, {_USE_VCOV}")
