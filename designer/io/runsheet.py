"""Run sheets: a row for each run, with its block and its settings in natural units.

A block is an array of shape (runs, factors). A categorical factor's setting is the index of its level.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby, islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from designer.io.tables.cells import NumberReader, as_cell, value_of
from designer.io.tables.headers import Names
from designer.io.tables.labels import BlockLabels, Levels
from designer.io.tables.table import MAX_ROWS, Piece, open_table, too_many_rows
from designer.io.writing import csv_bytes
from designer.study.design import Recorded
from surrogates.errors import InputError
from surrogates.protocol import Array

if TYPE_CHECKING:
    from designer.study import Study


def canonical(blocks: Iterable[Recorded], study: Study) -> list[Array]:
    """In an order that depends neither on the labels nor on the order of a sheet's rows."""
    runs = (study.layout.canonical(block.runs) for block in blocks)
    return sorted(runs, key=lambda block: block.ravel().tolist())


def numbered(blocks: Iterable[Array]) -> list[Recorded]:
    """Blocks that come from no sheet."""
    return [Recorded(str(number), runs, len(runs) * [""]) for number, runs in enumerate(blocks, 1)]


def read_run_sheet(path: Path, study: Study) -> list[Recorded]:
    names = _columns_of(study)
    with open_table(path, names) as table:
        pieces = table.pieces(names.locate(table.header, table.place))
        return _blocks(pieces, study, NumberReader(table.sheet.delimiter))


def blocks_from_rows(rows: Iterable[Mapping[str, Any]], study: Study, place: str) -> list[Recorded]:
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
    study: Study, blocks: Sequence[Array], seed: int, already_run: Sequence[Recorded] = ()
) -> list[dict[str, Any]]:
    """The blocks already run, as they were; then the new `blocks`, shuffled, and numbered on from those."""
    random = np.random.default_rng(seed)
    taken = [value for block in already_run if (value := value_of(block.label)) is not None and value < 1e9]
    new = [
        Recorded(str(number), study.layout.randomised(runs, random), len(runs) * [""])
        for number, runs in enumerate(
            (blocks[i] for i in random.permutation(len(blocks))), 1 + int(max([len(already_run), *taken]))
        )
    ]
    done = _done_column(study)
    rows: list[dict[str, Any]] = []
    for index, (label, runs, responses, _) in enumerate([*already_run, *new]):
        mark = {done: "yes" if index < len(already_run) else "no"} if already_run else {}
        for run, response in zip(runs.tolist(), responses, strict=True):
            settings = {f.name: f.label(x) for f, x in zip(study.region.factors, run, strict=True)}
            rows.append(
                {
                    "block": _typed(label),
                    "run": len(rows) + 1,
                    **settings,
                    "response": _typed(response),
                    **mark,
                }
            )
    return rows


def run_sheet_bytes(
    study: Study, blocks: Sequence[Array], seed: int, already_run: Sequence[Recorded], suffix: str
) -> bytes:
    """`run_sheet_rows` as the content of a .csv or .xlsx file."""
    rows = run_sheet_rows(study, blocks, seed, already_run)
    header = list(rows[0])
    if suffix.lower() == ".xlsx":
        from designer.io.tables.workbook import workbook_bytes

        return workbook_bytes("Runs", [header, *(list(row.values()) for row in rows)])
    guards = {name: levels.guarded for name, levels in _levels_of(study).items() if levels}
    for name in ("block", "response"):
        guards[name] = Levels([*{row[name] for row in rows if isinstance(row[name], str)}]).guarded
    body = ([guards.get(name, {}).get(row[name], row[name]) for name in header] for row in rows)
    return csv_bytes([list(Levels(header).guarded.values()), *body])


def require_no_records(path: Path) -> None:
    """A new run sheet may take the place only of one that nobody has filled in."""
    if path.exists() and path.stat().st_size and not _is_blank_sheet(path):
        raise InputError(f"{path} may hold your results, which would be lost; move it, or give another name")


def _is_blank_sheet(path: Path) -> bool:
    names = Names(["block", "run", "response"])
    try:
        with open_table(path, names) as table:
            first = names.locate(table.header, table.place)["response"]
            later = {
                str(k): k for k, name in enumerate(table.header) if k >= first and name.rstrip("?") != "done"
            }
            return not any(any(cells) for piece in table.pieces(later) for cells in piece.columns.values())
    except InputError:
        return False


def _done_column(study: Study) -> str:
    name = "done"
    while name in (factor.name.casefold() for factor in study.region.factors):
        name += "?"
    return name


def _typed(text: str) -> int | str | None:
    """A whole number, where that loses nothing of how it was written."""
    return int(text) if re.fullmatch(r"0|[1-9][0-9]{0,14}", text) else text or None


def _columns_of(study: Study) -> Names:
    required = ["block", *(factor.name for factor in study.region.factors)]
    return Names(required, ["response", _done_column(study), *["run"] * study.layout.is_ordered])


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


def _blocks(pieces: Iterable[Piece], study: Study, reader: NumberReader) -> list[Recorded]:
    labels, levels = BlockLabels(), _levels_of(study)
    parts, prefix = [], ""
    responses: list[str] = []
    marks: list[str] = []
    for piece in pieces:
        prefix, rows = piece.prefix, np.array(piece.row_numbers)
        runs = piece.numbers("run", reader) if "run" in piece.columns else np.full(len(rows), np.nan)
        parts.append((labels.read(piece, "block"), _settings(piece, levels, reader), runs, rows))
        for cells, name in ((responses, "response"), (marks, _done_column(study))):
            cells.extend(map(str.strip, piece.columns.get(name, len(rows) * [""])))
    owners, settings, runs, rows = map(np.concatenate, zip(*parts, strict=True))
    reader.finish()
    sizes = np.bincount(owners)
    labels.finish(sizes, study.block_size)
    members = np.split(_run_order(owners, runs, rows, prefix), sizes.cumsum()[:-1])
    is_pending = np.array(
        [mark.casefold() == "no" and not cell for mark, cell in zip(marks, responses, strict=True)]
    )
    return [
        Recorded(label, settings[own], [responses[row] for row in own.tolist()], bool(is_pending[own].all()))
        for label, own in zip(labels, members, strict=True)
    ]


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
