"""Writing run sheets: a row for each run, with its block and its settings in natural units."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from designer.io.own_columns import carried_over
from designer.io.runs import done_column, levels_of
from designer.io.tables.cells import as_cell, value_of
from designer.io.tables.headers import Names
from designer.io.tables.labels import Levels, guarded
from designer.io.tables.table import open_table
from designer.io.writing import csv_bytes
from designer.study import Study
from designer.study.design import Recorded
from surrogates.errors import InputError
from surrogates.protocol import Array


def numbered(blocks: Iterable[Array]) -> list[Recorded]:
    """Blocks that come from no sheet."""
    return [Recorded(str(number), runs, len(runs) * [""]) for number, runs in enumerate(blocks, 1)]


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
    done = done_column(study)
    rows: list[dict[str, Any]] = []
    for index, (label, runs, responses, *_) in enumerate([*already_run, *new]):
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
    own = [cells for block in already_run for cells in block.own or len(block.runs) * [{}]]
    for heading, values in carried_over(own, rows, done).items():
        for row, cell in zip(rows, values, strict=True):
            row[heading] = cell
    return rows


def run_sheet_bytes(
    study: Study, blocks: Sequence[Array], seed: int, already_run: Sequence[Recorded], suffix: str
) -> bytes:
    """`run_sheet_rows` as the content of a .csv or .xlsx file."""
    rows = [
        {name: as_cell(value) if isinstance(value, bool) else value for name, value in row.items()}
        for row in run_sheet_rows(study, blocks, seed, already_run)
    ]
    header = list(rows[0])
    if suffix.lower() == ".xlsx":
        from designer.io.tables.workbook import workbook_bytes

        return workbook_bytes("Runs", [header, *(list(row.values()) for row in rows)])
    guards = {name: levels.guarded for name, levels in levels_of(study).items() if levels}
    for name in ("block", "response"):
        guards[name] = Levels([*{row[name] for row in rows if isinstance(row[name], str)}]).guarded
    for name in set(header) - guards.keys():
        guards[name] = {row[name]: guarded(row[name]) for row in rows if isinstance(row[name], str)}
    body = ([guards[name].get(row[name], row[name]) for name in header] for row in rows)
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


def _typed(text: str) -> int | str | None:
    """A whole number, where that loses nothing of how it was written."""
    return int(text) if re.fullmatch(r"0|[1-9][0-9]{0,14}", text) else text or None
