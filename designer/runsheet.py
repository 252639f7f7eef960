"""Run sheets: a row for each run, with its block and its settings in natural units.

A block is an array of shape (runs, factors). A categorical factor's setting is the index of its level.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby, islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from designer.files.cells import NumberReader, as_cell
from designer.files.headers import Names
from designer.files.labels import BlockLabels, Levels
from designer.files.table import MAX_ROWS, Piece, open_table, too_many_rows
from designer.files.writing import csv_bytes
from surrogates.errors import InputError
from surrogates.protocol import Array

if TYPE_CHECKING:
    from designer.study import Study

SUFFIXES = (".csv", ".xlsx")


def read_run_sheet(path: Path, study: Study) -> list[Array]:
    """The blocks of a CSV file or workbook, in an order that does not depend on the order of its rows."""
    names = _columns_of(study)
    with open_table(path, names) as table:
        pieces = table.pieces(names.locate(table.header, table.place))
        return _blocks(pieces, study, NumberReader(table.sheet.delimiter))


def blocks_from_rows(rows: Iterable[Mapping[str, Any]], study: Study, place: str) -> list[Array]:
    """As `read_run_sheet`, from a mapping for each row."""
    return _blocks(_pieces(rows, _columns_of(study), place, "row"), study, NumberReader(None))


def settings_from_runs(runs: Sequence[Mapping[str, Any]], study: Study, place: str) -> Array:
    """One block, with its runs in the given order."""
    names = Names([factor.name for factor in study.region.factors])
    reader, levels = NumberReader(None), _levels_of(study)
    parts = [_settings(piece, levels, reader) for piece in _pieces(runs, names, place, "run")]
    reader.finish()
    return np.concatenate(parts)


def run_sheet_rows(
    study: Study, blocks: Sequence[Array], seed: int, already_run: int = 0
) -> list[dict[str, Any]]:
    """The runs in the order to do them: the first `already_run` blocks as they are, the rest shuffled."""
    random = np.random.default_rng(seed)
    order = [*range(already_run), *already_run + random.permutation(len(blocks) - already_run)]
    done = "done"
    while done in (factor.name.casefold() for factor in study.region.factors):
        done += "?"
    rows: list[dict[str, Any]] = []
    for label, index in enumerate(order, 1):
        is_done = index < already_run
        block = blocks[index] if is_done or _is_ordered(study) else random.permutation(blocks[index])
        mark = {done: "yes" if is_done else "no"} if already_run else {}
        for run in block.tolist():
            pairs = zip(study.region.factors, run, strict=True)
            settings = {factor.name: factor.label(setting) for factor, setting in pairs}
            rows.append({"block": label, "run": len(rows) + 1, **settings, "response": None, **mark})
    return rows


def run_sheet_bytes(study: Study, blocks: Sequence[Array], seed: int, already_run: int, suffix: str) -> bytes:
    """`run_sheet_rows` as the content of a .csv or .xlsx file."""
    if suffix.lower() not in SUFFIXES:
        raise InputError(f"a run sheet cannot be a {suffix!r} file; use {' or '.join(SUFFIXES)}")
    rows = run_sheet_rows(study, blocks, seed, already_run)
    header = list(rows[0])
    if suffix.lower() == ".xlsx":
        from designer.files.workbook import workbook_bytes

        return workbook_bytes("Runs", [header, *(list(row.values()) for row in rows)])
    guards = {name: levels.guarded for name, levels in _levels_of(study).items() if levels}
    body = ([guards[name][row[name]] if name in guards else row[name] for name in header] for row in rows)
    return csv_bytes([list(Levels(header).guarded.values()), *body])


def _is_ordered(study: Study) -> bool:
    return study.options.correlation != "exchangeable"


def _columns_of(study: Study) -> Names:
    required = ["block", *(factor.name for factor in study.region.factors)]
    return Names(required, ["run"] if _is_ordered(study) else [])


def _levels_of(study: Study) -> dict[str, Levels | None]:
    return {factor.name: Levels(factor.levels) if factor.levels else None for factor in study.region.factors}


def _pieces(rows: Iterable[Any], names: Names, place: str, noun: str) -> Iterator[Piece]:
    """A piece for each stretch of rows with the same keys."""
    given = list(islice(rows, MAX_ROWS + 1))
    if len(given) > MAX_ROWS:
        raise too_many_rows(place)
    if not given:
        raise InputError(f"{place} has no {noun}s; give at least one")
    start = 1
    for keys, group in groupby(given, lambda row: list(row.keys()) if isinstance(row, Mapping) else None):
        here, stretch = f"{place}, {noun} {start}", list(group)
        if keys is None:
            raise InputError(
                f"{here} is not a mapping; give each as {{{names.required[-1]!r}: setting, ...}}"
            )
        found = names.locate(list(map(str, keys)), here)
        columns = {name: [as_cell(row[keys[index]]) for row in stretch] for name, index in found.items()}
        yield Piece(f"{place}, {noun}", range(start, start := start + len(stretch)), columns)


def _settings(piece: Piece, factors: Mapping[str, Levels | None], reader: NumberReader) -> Array:
    columns = [
        levels.read(piece, name) if levels else piece.numbers(name, reader)
        for name, levels in factors.items()
    ]
    return np.column_stack(columns) + 0.0  # −0 becomes 0


def _blocks(pieces: Iterable[Piece], study: Study, reader: NumberReader) -> list[Array]:
    labels, levels = BlockLabels(), _levels_of(study)
    parts, prefix = [], ""
    for piece in pieces:
        prefix, rows = piece.prefix, np.array(piece.row_numbers)
        runs = piece.numbers("run", reader) if "run" in piece.columns else np.full(len(rows), np.nan)
        parts.append((labels.read(piece, "block"), _settings(piece, levels, reader), runs, rows))
    owners, settings, runs, rows = map(np.concatenate, zip(*parts, strict=True))
    reader.finish()
    sizes = np.bincount(owners)
    labels.finish(sizes, study.block_size)
    if _is_ordered(study):
        order = _run_order(owners, runs, rows, prefix)
    else:
        order = np.lexsort((*settings.T[::-1], owners))
    return sorted(np.split(settings[order], sizes.cumsum()[:-1]), key=lambda block: block.ravel().tolist())


def _run_order(owners: Array, runs: Array, rows: Array, prefix: str) -> Any:
    """By block, and then by run number; or, if there are none (all NaN), as the rows stand."""
    absent = np.isnan(runs)
    if absent.any() and not absent.all():
        raise InputError(f"{prefix} {rows[absent][0]} has no run number; give one in every row, or in none")
    order = np.lexsort((rows, runs, owners))
    ties = np.flatnonzero((np.diff(owners[order]) == 0) & (np.diff(runs[order]) == 0))
    if len(ties):
        first, second = order[ties[0] : ties[0] + 2]
        raise InputError(
            f"{prefix} {rows[second]}: run {runs[second]:g} is also in row {rows[first]} of the same block; "
            "number a block's runs in the order that they are done"
        )
    return order
