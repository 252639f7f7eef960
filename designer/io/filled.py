"""A filled-in run sheet, checked for a fit. Every row is used, refused, or said to be left out."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from designer.assess.fitting import Observed
from designer.assess.given import require_near, setting_faults
from designer.io.outcomes import RESPONSE, events_name
from designer.io.recorded import as_run, trials_headings
from designer.io.runs import RunsLike, read_runs
from designer.io.slips import label_slips
from designer.io.tables.cells import value_of
from designer.io.tables.headers import listed
from designer.io.tables.sheet import Sheet
from designer.io.unused_columns import unused_columns
from designer.objective.estimability import require_defined, require_estimable
from designer.study import Study
from designer.study.design import Recorded
from designer.study.messages import at
from surrogates.errors import InputError
from surrogates.protocol import Array

_LARGEST = 1e15  # of a response; whole numbers are exact up to about here


def read_filled(source: RunsLike | Sheet, study: Study, warn: Callable[[str], None]) -> Observed:
    """From a .csv or .xlsx file, a data frame, or a mapping for each row."""
    blocks = read_runs(source, study, "the runs", with_outcomes=True)
    _require_trials(blocks, study)
    cautions = label_slips(blocks, study.block_size)
    if isinstance(study.response.trials, tuple):  # by position, which a lost run would shift
        study, blocks = as_run(blocks, study, cautions)
        blocks = _with_responses(blocks, study, warn)
    else:  # a run that was never done need not have its trials
        study, blocks = as_run(_with_responses(blocks, study, warn), study, cautions)
    runs = np.concatenate([block.runs for block in blocks])
    places = [place for block in blocks for place in block.places]
    _require_usable(study, runs, places)
    y = _possible_responses(blocks, study, runs, places)
    if faults := setting_faults(blocks, study, runs, places):
        cautions.append(f"some runs lie outside [factors], and are fitted as they are: {'; '.join(faults)}")
    for caution in (*cautions, *unused_columns(blocks, study)):
        warn(caution)
    return Observed.of(study, [block.runs for block in blocks], y)


def _source_of(place: str) -> str:
    return place.rpartition(", ")[0]


def _require_trials(blocks: Sequence[Recorded], study: Study) -> None:
    named = study.model.formula.left.trials
    if named is None or named.kind == "number" or "trials" in study.given.model.model_fields_set:
        return
    if not trials_headings(blocks, study):
        raise InputError(
            f"{_source_of(blocks[0].places[0])}: the formula gives each run {named} trials, and no column "
            "has them; add one with that name or headed trials, or give [model] trials"
        )


def _with_responses(blocks: Sequence[Recorded], study: Study, warn: Callable[[str], None]) -> list[Recorded]:
    """Without the runs that have none."""
    kept, lost = [], []
    for block in blocks:
        is_blank = np.isnan(block.outcomes)
        lost += [place for place, each in zip(block.places, is_blank, strict=True) if each]
        if rows := np.flatnonzero(~is_blank).tolist():
            parts: dict[str, Any] = {
                name: [getattr(block, name)[k] for k in rows]
                for name in ("responses", "places", "own", "outcomes")
            }
            kept.append(block._replace(runs=block.runs[rows], **parts))
    if not lost:
        return kept
    source, heading = _source_of(lost[0]), events_name(study) or RESPONSE
    if not kept:
        raise InputError(
            f"{source}: no run has a response; in the column {heading}, enter each run's "
            f"{study.response.recorded.rstrip(',')}"
        )
    numbers = sorted((place.rpartition(" ")[2] for place in lost), key=int)
    count = "this run is" if len(lost) == 1 else f"these {len(lost):,} runs are"
    warn(
        f"{source}, row{'s' * (len(lost) > 1)} {listed(numbers)}, column {heading}: the response is blank or "
        f"missing, so {count} left out of the fit; if a blank means 0, enter 0"
    )
    return kept


def _require_usable(study: Study, runs: Array, places: Sequence[str]) -> None:
    require_near(study, runs, places)
    try:
        require_defined(study, [runs])
    except InputError:
        for run, place in zip(runs, places, strict=True):
            with at(place):
                require_defined(study, [run[None]])
    sizes = np.linalg.norm(study.model.matrix(runs), axis=0)
    with at(_source_of(places[0])):
        require_estimable(study.model, np.diag(1 / np.where(sizes > 0, sizes, 1)), [runs])


def _possible_responses(
    blocks: Sequence[Recorded], study: Study, runs: Array, places: Sequence[str]
) -> Array:
    response, y = study.response_in(runs), np.concatenate([block.outcomes for block in blocks])
    largest = np.broadcast_to(response.largest, len(y))
    in_response = [value_of(cell) is not None for block in blocks for cell in block.responses]
    is_whole = (y == np.round(y)) | response.link_function.is_linear
    is_wrong = ~is_whole | (y < response.least) | (y > largest) | (np.abs(y) > _LARGEST)
    if not is_wrong.any():
        return np.where(np.logical_not(in_response) & study.model.formula.left.is_reversed, largest - y, y)
    k = int(is_wrong.argmax())
    if y[k] < response.least:
        fault = "which is negative; correct it, or leave the cell blank if the run was lost"
    elif y[k] > largest[k]:
        fault = (
            f"but the run has {largest[k]:g} trial{'s' * int(largest[k] > 1)}; correct it, or give the "
            "number of trials as [model] trials or in a column trials"
        )
    elif is_whole[k]:
        fault = f"and the limit is {_LARGEST:g}; check it, or use larger units"
    elif response.is_bounded:
        fault = "which is no whole number; enter the number of yeses, and not their share"
    else:
        fault = (
            "which is no whole number; enter the count, with any exposure as an offset, or change the family"
        )
    others = int(is_wrong.sum()) - 1
    raise InputError(
        f"{places[k]}, column {RESPONSE if in_response[k] else events_name(study)}: the response is "
        f"{y[k]:.10g}, {fault}" + f" ({others:,} more cannot be right either)" * (others > 0)
    )
