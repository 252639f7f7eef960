"""A table of the only runs that are allowed: a column for each factor, but for any fixed by position."""

from collections.abc import Callable, Sequence
from typing import Any

from designer.io.own_columns import own_cells, own_headings
from designer.io.tables.cells import NumberReader
from designer.io.tables.headers import Names, caseless, listed
from designer.io.tables.labels import Levels
from designer.io.tables.sheet import Source
from designer.io.tables.table import open_table
from designer.study import Factor
from designer.study.schema import MAX_LISTED
from surrogates.errors import InputError


def read_candidates(
    path: Source, factors: Sequence[Factor], warn: Callable[[str], None]
) -> dict[str, dict[str, Any]]:
    """Each run by its place in the file, with its settings as a study would give them."""
    needed = [factor.name for factor in factors if factor.positions is None]
    with open_table(path, Names(needed)) as table:
        headings = set(map(caseless, table.header))
        present = [factor for factor in factors if factor.name in needed or caseless(factor.name) in headings]
        found = Names([factor.name for factor in present]).locate(table.header, table.place)
        reader, pieces = NumberReader(table.sheet.delimiter), []
        rows: dict[str, dict[str, Any]] = {}
        for piece in table.pieces(found, others=own_headings(table.header, found.values())):
            if len(rows) + len(piece.row_numbers) > MAX_LISTED:
                raise InputError(f"{path} has over {MAX_LISTED:,} runs; list fewer, or state constraints")
            columns = [
                Levels(f.levels).read(piece, f.name) if f.levels else piece.numbers(f.name, reader)
                for f in present
            ]
            for number, *run in zip(piece.row_numbers, *columns, strict=True):
                rows[f"{piece.prefix} {number}"] = {
                    f.name: f.label(x) for f, x in zip(present, run, strict=True)
                }
            pieces.append(piece)
        reader.finish()
    if unused := list(own_cells(pieces[:1], is_text=False)[0]):
        warn(f"[design] candidates: these columns are not used, as they are no factors: {listed(unused)}")
    return rows
