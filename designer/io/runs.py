"""Reading runs from a run sheet, a data frame, or a mapping for each.

A block is an array of shape (runs, factors). A categorical factor's setting is the index of its level.
"""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby, islice
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from designer.io.outcomes import outcomes_in
from designer.io.own_columns import own_cells, own_headings
from designer.io.tables.cells import NumberReader, as_cell
from designer.io.tables.frames import FrameLike, is_frame, sheet_of
from designer.io.tables.headers import Names, caseless
from designer.io.tables.labels import BlockLabels, Levels
from designer.io.tables.sheet import Source
from designer.io.tables.table import MAX_ROWS, Piece, open_table, too_many_rows
from designer.study import Study
from designer.study.design import Recorded
from surrogates.errors import InputError
from surrogates.protocol import Array

RunsLike: TypeAlias = Iterable[Mapping[str, Any]] | FrameLike | str | os.PathLike[str]


def canonical(blocks: Iterable[Recorded], study: Study) -> list[Array]:
    """In an order that depends neither on the labels nor on the order of a sheet's rows."""
    runs = (study.layout.canonical(block.runs) for block in blocks)
    return sorted(runs, key=lambda block: block.ravel().tolist())


def read_runs(source: Any, study: Study, place: str, *, with_outcomes: bool = False) -> list[Recorded]:
    """The blocks of any `RunsLike`, or of a frame's sheet. `place` names a list of rows in messages."""
    if is_frame(source):
        source = sheet_of(source)
    elif isinstance(source, str | os.PathLike):
        source = Path(source)
    if isinstance(source, Source):
        return read_run_sheet(source, study, with_outcomes=with_outcomes)
    return blocks_from_rows(source, study, place, with_outcomes=with_outcomes)


def read_run_sheet(path: Source, study: Study, *, with_outcomes: bool = False) -> list[Recorded]:
    """The blocks of a .csv or .xlsx file or a data frame, in the order that their labels appear."""
    names = _columns_of(study)
    with open_table(path, names) as table:
        found = names.locate(table.header, table.place)
        pieces = table.pieces(found, others=own_headings(table.header, found.values()))
        return _blocks(pieces, study, table.sheet.delimiter, with_outcomes)


def blocks_from_rows(
    rows: Iterable[Mapping[str, Any]], study: Study, place: str, *, with_outcomes: bool = False
) -> list[Recorded]:
    """As `read_run_sheet`, from a mapping for each row."""
    return _blocks(_pieces(rows, _columns_of(study), place, "row"), study, None, with_outcomes)


def block_from_runs(runs: Sequence[Mapping[str, Any]], study: Study, place: str) -> Recorded:
    """One block without a label, with its runs in the given order."""
    pieces = list(_pieces(runs, Names([factor.name for factor in study.stated_factors]), place, "run"))
    reader, levels = NumberReader(None), levels_of(study)
    settings = np.concatenate([_settings(piece, levels, reader) for piece in pieces])
    reader.finish()
    places = [f"{place}, run {number}" for number in range(1, len(runs) + 1)]
    return Recorded("", settings, len(runs) * [""], False, places, own_cells(pieces, is_text=False))


def done_column(study: Study) -> str:
    """The heading that marks the blocks already run. It gives way to a factor of that name."""
    name = "done"
    while name in (factor.name.casefold() for factor in study.stated_factors):
        name += "?"
    return name


def levels_of(study: Study) -> dict[str, Levels | None]:
    """By factor; None for a numeric one."""
    return {factor.name: Levels(factor.levels) if factor.levels else None for factor in study.stated_factors}


class _SheetNames(Names):
    """Without a column `block`, the one that is named as the formula's grouping factor holds the blocks."""

    def __init__(self, required: Sequence[str], optional: Sequence[str], group: str) -> None:
        super().__init__(required, optional)
        is_taken = caseless(group) in map(caseless, (*required, *optional))
        self._group = "block" if is_taken else caseless(group)

    def count_required(self, cells: Sequence[str]) -> int:
        return super().count_required(self._renamed(cells))

    def locate(self, header: Sequence[str], place: str) -> dict[str, int]:
        return super().locate(self._renamed(header), place)

    def _renamed(self, header: Sequence[str]) -> Sequence[str]:
        keys = list(map(caseless, header))
        if "block" in keys:
            return header
        return ["block" if key == self._group else heading for key, heading in zip(keys, header, strict=True)]


def _columns_of(study: Study) -> Names:
    required = ["block", *(factor.name for factor in study.stated_factors)]
    optional = [
        "response",
        done_column(study),
        *["run"] * (study.layout.is_ordered or study.trials_column is not None),
    ]
    return _SheetNames(required, optional, study.model.formula.group)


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
        found = names.locate(header := list(map(str, keys)), here)
        columns, others = (
            {name: [as_cell(row[keys[index]]) for row in stretch] for name, index in indices.items()}
            for indices in (found, own_headings(header, found.values()))
        )
        yield Piece(f"{place}, {noun}", range(start, start := start + len(stretch)), columns, others)


def _settings(piece: Piece, factors: Mapping[str, Levels | None], reader: NumberReader) -> Array:
    columns = [
        levels.read(piece, name) if levels else piece.numbers(name, reader)
        for name, levels in factors.items()
    ]
    return np.column_stack(columns) + 0.0  # −0 becomes 0


def _blocks(
    pieces: Iterable[Piece], study: Study, delimiter: str | None, with_outcomes: bool
) -> list[Recorded]:
    """Group the rows of a sheet by their block labels."""
    labels, levels, reader, done = (
        BlockLabels(),
        levels_of(study),
        NumberReader(delimiter),
        done_column(study),
    )
    parts, kept, prefix = [], [], ""
    responses: list[str] = []
    marks: list[str] = []
    outcomes: list[float] = []
    for piece in pieces:
        prefix, rows = piece.prefix, np.array(piece.row_numbers)
        runs = piece.numbers("run", reader) if "run" in piece.columns else np.full(len(rows), np.nan)
        parts.append((labels.read(piece, "block"), _settings(piece, levels, reader), runs, rows))
        if with_outcomes:
            outcomes += outcomes_in(piece, study, reader).tolist()
        for cells, name in ((responses, "response"), (marks, done)):
            cells.extend(map(str.strip, piece.columns.get(name, len(rows) * [""])))
        # A new sheet writes these two afresh, and what the user had in them may be worth keeping.
        rewritten = {name: piece.columns[name] for name in ("run", done) if name in piece.columns}
        kept.append(replace(piece, columns={}, others={**piece.others, **rewritten}))
    owners, settings, runs, rows = map(np.concatenate, zip(*parts, strict=True))
    reader.finish()
    sizes = np.bincount(owners)
    labels.finish(sizes, study.block_size)
    members = map(np.ndarray.tolist, np.split(_run_order(owners, runs, rows, prefix), sizes.cumsum()[:-1]))
    own = own_cells(kept, is_text=delimiter is not None)
    return [
        Recorded(
            label,
            settings[indices],
            [responses[i] for i in indices],
            all(marks[i].casefold() == "no" and not responses[i] for i in indices),
            [f"{prefix} {rows[i]}" for i in indices],
            [own[i] for i in indices],
            [outcomes[i] for i in indices if with_outcomes],
        )
        for label, indices in zip(labels, members, strict=True)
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
