"""The covariance matrix of a fit's coefficients."""

import re
from collections.abc import Sequence
from itertools import compress

import numpy as np

from designer.io.draws import TermNames, headings
from designer.io.estimates import FitTable, cells_of, is_missing, with_row_names
from designer.io.tables.cells import NumberReader
from designer.io.tables.headers import listed
from designer.io.tables.table import Piece, Table
from designer.study import Model
from designer.study.basis import columns_in
from designer.study.draw_columns import BOOKKEEPING
from designer.study.messages import at
from designer.study.spelling import name_of
from designer.study.variance_columns import is_covariance
from surrogates.errors import InputError
from surrogates.protocol import Array

_POSITION = re.compile(r"(?:Col|Prm)(\d{1,6})", re.IGNORECASE)  # SAS's names for the rows of its estimates
_CORRELATION_ROUNDING = 1e-3  # as left by a matrix that was saved to four digits or so
_ERROR_SLACK = 0.05  # of a standard error; lme4's two ways of finding them differ by less


class VcovNames(TermNames):
    """Finds a header of terms, or of SAS's numbers for them."""

    def count_required(self, cells: Sequence[str]) -> int:
        positions = sum(bool(_POSITION.fullmatch(name)) for name in headings(cells))
        return max(super().count_required(cells), min(positions, len(self.required)))


def read_vcov(table: Table, fit: FitTable, model: Model) -> Array:
    """For the coefficients that `fit` uses, in its order. `table` is the one that `VcovNames` finds."""
    table = with_row_names(table)
    header, cells, place = headings(table.header), cells_of(table), table.sheet.place
    numbers, body = list(cells), list(cells.values())
    terms = {key: name_of(sorted(column, key=str)) for key, column in fit.basis.used.items()}
    # SAS gives a reference level an estimate of 0, and may leave it out of the matrix or blank.
    is_zero = (fit.estimates == 0) & (fit.errors is None or fit.errors == 0)
    zeros = set(compress(terms, is_zero))
    with at(table.place):
        columns = _located(header, fit, model, "column")
        if missing := [name for key, name in terms.items() if key not in columns and key not in zeros]:
            raise InputError(f"there is no column for {listed(missing)}; save both files from the same fit")
    with at(place):
        rows = _rows_of(header, body, columns, fit, model)
    blank = {key for key in zeros if key not in columns or is_missing(body[rows[key]][columns[key]])}
    keys, is_kept = [key for key in terms if key not in blank], [key not in blank for key in terms]
    by_name = {header[columns[key]]: [body[rows[each]][columns[key]] for each in keys] for key in keys}
    piece = Piece(f"{place}, row", [numbers[rows[key]] for key in keys], by_name)
    reader, matrix = NumberReader(table.sheet.delimiter), np.zeros((len(terms), len(terms)))
    matrix[np.ix_(is_kept, is_kept)] = [piece.numbers(name, reader) for name in by_name]
    reader.finish()
    with at(place):
        _check(matrix, fit, list(terms.values()))
    return (matrix + matrix.T) / 2


def _located(names: Sequence[str], fit: FitTable, model: Model, noun: str) -> dict[int, int]:
    """For each row number of the estimates, the index of the name that stands for it."""
    by_column = {column: number for number, column in fit.basis.used.items()}
    spelt = columns_in(dict(enumerate(names, 1)), model, noun)
    if found := {by_column[column]: n - 1 for n, column in spelt.items() if column in by_column}:
        return found
    positions = {k: int(match[1]) for k, name in enumerate(names) if (match := _POSITION.fullmatch(name))}
    return {fit.rows[position - 1]: k for k, position in positions.items() if 0 < position <= len(fit.rows)}


def _rows_of(
    header: Sequence[str], body: Sequence[Sequence[str]], columns: dict[int, int], fit: FitTable, model: Model
) -> dict[int, int]:
    """As `_located`, for the rows: by their names, or else in the order of the columns."""
    for column in sorted(set(range(len(header))) - set(columns.values())):
        rows = _located(headings([cells[column] for cells in body]), fit, model, "row")
        if rows.keys() >= columns.keys():
            return rows
    square = [k for k, name in enumerate(header) if _POSITION.fullmatch(name)]
    square = square or [
        k for k, name in enumerate(header) if k in columns.values() or not BOOKKEEPING.fullmatch(name)
    ]
    if len(square) != len(body):
        raise InputError(
            f"there are {len(body):,} rows for {len(square):,} columns; give the square matrix of the fit's "
            "coefficients, as write.csv(as.matrix(vcov(fit))) saves it"
        )
    return {key: square.index(column) for key, column in columns.items()}


def _check(matrix: Array, fit: FitTable, terms: Sequence[str]) -> None:
    if not is_covariance(matrix, _CORRELATION_ROUNDING):
        raise InputError(
            "it is not symmetric and positive semi-definite, so it is no covariance matrix; save the whole "
            "of the fit's, with all its digits"
        )
    deviations = np.sqrt(np.diag(matrix).clip(0))
    if fit.errors is None or fit.rounding is None:
        if len(matrix) > 1 and (deviations == 1).all():
            raise InputError("its diagonal is all 1, so it holds correlations; give the covariances")
        return
    if (differs := np.abs(deviations - fit.errors) > _ERROR_SLACK * fit.errors + fit.rounding).any():
        k = int(differs.argmax())
        raise InputError(
            f"it gives {terms[k]} a standard error of {deviations[k]:.3g}, where the estimates have "
            f"{fit.errors[k]:.3g}; give the covariances of the same fit, with all their digits, or to use "
            "these anyway, delete the column of standard errors"
        )
