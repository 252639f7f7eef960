"""A run sheet's responses as numbers: from its column `response`, or the one on the formula's left."""

import numpy as np

from designer.io.recorded import is_trials_heading
from designer.io.tables.cells import NumberReader, quoted
from designer.io.tables.headers import caseless
from designer.io.tables.table import Piece
from designer.study import Study
from surrogates.errors import InputError
from surrogates.protocol import Array

RESPONSE = "response"
_MISSING = {"", "na", "n/a", "nan", "."}  # as R, people, Python and SAS write it
_WORDS = {"yes": "1", "no": "0", "true": "1", "false": "0"}


def events_name(study: Study) -> str | None:
    """The column that the formula's left side names."""
    events = study.model.formula.left.events
    return events.text if events is not None and events.kind == "name" else None


def outcomes_in(piece: Piece, study: Study, reader: NumberReader) -> Array:
    """NaN for a run that has none. Where both columns are filled in, they must agree."""
    name = events_name(study)
    columns = {key: cells for key, cells in piece.others.items() if name and caseless(key) == caseless(name)}
    if RESPONSE in piece.columns:
        columns[RESPONSE] = piece.columns[RESPONSE]
    if not columns:
        remedy = (
            f"head it {RESPONSE}, or name it on the left of the formula, as in y ~ x"
            if name is None or name == RESPONSE
            else f"head it {name}, as the formula has it, or {RESPONSE}"
        )
        raise InputError(f"{piece.prefix} {piece.row_numbers[0]}: there is no column of responses; {remedy}")
    has_trials = study.model.formula.left.trials is not None or any(map(is_trials_heading, piece.others))
    words = _WORDS if _is_one_trial(study) and not has_trials else {}
    outcomes = np.full(len(piece.row_numbers), np.nan)
    for heading, cells in columns.items():
        rows = [k for k, cell in enumerate(cells) if caseless(cell) not in _MISSING]
        filled = [words.get(caseless(cells[k]), cells[k]) for k in rows]
        some = Piece(piece.prefix, [piece.row_numbers[k] for k in rows], {heading: filled})
        values = some.numbers(heading, reader) if rows else np.zeros(0)
        if (differs := np.abs(outcomes[rows] - values) > 0).any():
            k = int(differs.argmax())
            raise InputError(
                f"{some.place(k, heading)}: it is {quoted(filled[k])}, but the column {next(iter(columns))} "
                f"has {outcomes[rows[k]]:g}, and both hold the response; correct one, or delete a column"
            )
        outcomes[rows] = values
    return outcomes


def _is_one_trial(study: Study) -> bool:
    return study.response.is_bounded and study.response.trials == 1
