"""A fit's table of coefficients, with a row for each, as R, statsmodels and SAS save it."""

import re
from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from designer.io.tables.cells import MISSING, NumberReader, numeral, trimmed, value_of
from designer.io.tables.headers import Names, caseless, listed
from designer.io.tables.table import Piece, Table
from designer.study import Model
from designer.study.basis import Basis, basis_of
from designer.study.draw_columns import BOOKKEEPING
from designer.study.messages import at
from surrogates.errors import InputError
from surrogates.protocol import Array

ESTIMATE, ERROR, _STATISTIC = "estimate", "standard error", "z"
_SPELLINGS = {
    ESTIMATE: ["estimates", "coef", "Coef.", "coefficient", "params", "Value", "mean", "Post. Mean"],
    ERROR: [
        *("Std. Error", "Std..Error", "std_error", "std err", "Std.Err.", "Std.err", "se", "bse", "s.e."),
        *("standard_error", "Est.Error", "sd", "Post. SD"),
    ],
    _STATISTIC: ["z value", "z.value", "t value", "t", "statistic"],
}
ESTIMATE_NAMES = Names([ESTIMATE], [ERROR, _STATISTIC], _SPELLINGS)
FULL_TABLE_NAMES = Names([ESTIMATE, ERROR], [], _SPELLINGS)
_TERM_HEADINGS = ("term", "parameter", "variable", "effect")  # broom.mixed has both a term and an effect
_LEVEL_HEADING = re.compile(r"(level|classval)\d")  # as in SAS's GENMOD and LOGISTIC
_STATISTIC_ROUNDING = 0.05


class FitTable(NamedTuple):
    """The arrays are of the rows that `basis` uses, in its order."""

    rows: Sequence[int]  # the numbers of all its rows, whether used or not
    basis: Basis
    estimates: Array
    errors: Array | None
    rounding: Array | None  # half a unit in the last digit of each error


def read_estimates(table: Table, model: Model, warn: Callable[[str], None]) -> FitTable:
    """`table` is the one that `ESTIMATE_NAMES` finds."""
    table = with_row_names(table)
    header, cells = table.header, cells_of(table)
    # A class variable of SAS has a column of its own, and may be called t or mean.
    found = ESTIMATE_NAMES.locate(["" if name in model.levels else name for name in header], table.place)
    names = _term_names(table, cells, found[ESTIMATE], model)
    with at(table.sheet.place):
        basis = basis_of(names, model, "row", warn)
    if unused := [
        name for n, name in names.items() if n not in basis.used and not BOOKKEEPING.fullmatch(name)
    ]:
        warn(f"these rows are not used, as the study has no such terms: {listed(unused)}")
    columns = {name: [cells[number][column] for number in basis.used] for name, column in found.items()}
    piece, reader = (
        Piece(f"{table.sheet.place}, row", list(basis.used), columns),
        NumberReader(table.sheet.delimiter),
    )
    estimates, errors, rounding = piece.numbers(ESTIMATE, reader), None, None
    if ERROR in columns:
        pairs = zip(columns[ERROR], estimates, strict=True)  # SAS gives a reference level 0, and no error
        columns[ERROR] = ["0" if estimate == 0 and is_missing(cell) else cell for cell, estimate in pairs]
        errors, rounding = piece.numbers(ERROR, reader), np.array(list(map(_rounding, columns[ERROR])))
        if errors.min() < 0:
            raise InputError(f"{piece.place(int(errors.argmin()), ERROR)}: it is negative; give 0 or more")
        _refuse_ratios(piece, estimates, errors)
    reader.finish()
    return FitTable(list(cells), basis, estimates, errors, rounding)


def with_row_names(table: Table) -> Table:
    """R's `write.table` leaves the column of names out of the header."""
    body = [cells for number, cells in table.sheet.head if number >= table.first_row]
    width = len(table.header) + 1
    if body and all(len(cells) == width and numeral(cells[0]) is None and cells[-1] for cells in body):
        return Table(table.sheet, ["", *table.header], table.first_row)
    return table


def cells_of(table: Table) -> dict[int, Sequence[str]]:
    """The whole of a small table, by row number."""
    pieces = table.pieces({str(column): column for column in range(len(table.header))})
    return {
        number: cells
        for piece in pieces
        for number, *cells in zip(piece.row_numbers, *piece.columns.values(), strict=True)
    }


def is_missing(cell: str) -> bool:
    return trimmed(cell) in ("", ".", "_") or bool(MISSING.fullmatch(trimmed(cell)))


def _term_names(
    table: Table, cells: dict[int, Sequence[str]], first_value: int, model: Model
) -> dict[int, str]:
    keys = list(map(caseless, table.header))
    headed = [keys.index(heading) for heading in _TERM_HEADINGS if heading in keys]
    spelt = [
        column
        for column in range(len(keys))
        if any(model.spellings.read(trimmed(row[column])).columns for row in cells.values())
    ]
    if not (candidates := [column for column in headed if column in spelt] + spelt + headed):
        raise InputError(f"{table.place}: no column names the terms {listed(model.names)}; add one")
    variables, column = set(map(caseless, model.formula.variables)), candidates[0]
    # SAS has the term in one column, and the levels of its factors in those that follow.
    of_levels = [
        k for k in range(column + 1, first_value) if keys[k] in variables or _LEVEL_HEADING.fullmatch(keys[k])
    ]
    names = {}
    for number, row in cells.items():
        levels = {keys[k]: trimmed(row[k]) for k in of_levels if trimmed(row[k]) not in ("", ".", "_")}
        names[number] = _with_levels(trimmed(row[column]), levels, model)
    if of_levels:
        _require_every_level(table, list(names.values()), model)
    return names


def _with_levels(term: str, levels: dict[str, str], model: Model) -> str:
    """`levels` go by the heading of their column, which is a factor's name or else says only their order."""
    categorical, parts = set(map(caseless, model.levels)), []
    for part in term.split("*"):
        key = caseless(part) if caseless(part) in levels else next(iter(levels), None)
        parts.append(f"{part}[{levels.pop(key)}]" if key and caseless(part) in categorical else part)
    return "*".join(parts) + "".join(f"[{level}]" for level in levels.values())


def _require_every_level(table: Table, names: Sequence[str], model: Model) -> None:
    named = {part for name in names for column in model.spellings.read(name).columns for part in column}
    for factor, levels in model.levels.items():
        if len(left := set(levels) - {part.level for part in named if part.variable == factor}) == 1:
            raise InputError(
                f"{table.sheet.place}: there is no row for {factor} = {(level := left.pop())}, so the others "
                "may be differences from it or, as by default in PROC LOGISTIC, from the mean of all levels; "
                f"fit again with PARAM=GLM, or if {level} was the reference, add its rows with estimates of 0"
            )


def _rounding(cell: str) -> float:
    return 0.5 * 10.0 ** int(Decimal((numeral(cell) or "0").replace(",", ".")).as_tuple().exponent)


def _refuse_ratios(piece: Piece, estimates: Array, errors: Array) -> None:
    """broom exponentiates the estimates on request, and leaves their heading and the other columns alone."""
    statistics = np.array([value_of(cell) for cell in piece.columns.get(_STATISTIC, [])], float)
    if not len(statistics) or estimates.min() <= 0:
        return
    as_given, as_logs = (
        np.isclose(values, statistics * errors, _STATISTIC_ROUNDING, _STATISTIC_ROUNDING * errors)
        for values in (estimates, np.log(estimates))
    )
    if as_logs.all() and not as_given.all():
        index = int(as_given.argmin())
        raise InputError(
            f"{piece.place(index, ESTIMATE)}: by its test statistic, {estimates[index]:g} is an odds or "
            "rate ratio; save the coefficients without exponentiating them"
        )
