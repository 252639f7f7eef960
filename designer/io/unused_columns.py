"""Columns of a run sheet that would change the figures if they were used: trials, exposures and weights."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from designer.io.recorded import trials_headings
from designer.io.tables.cells import quoted, value_of
from designer.io.tables.headers import caseless
from designer.study import Study
from designer.study.design import Recorded
from designer.study.left_side import EXPOSURE_REMEDY

# Headings, in lower case and without spaces or punctuation.
_LIKE_TRIALS = re.compile(
    r"(n|no|num|number)?(of)?trials|n|(sample|group)?size|n?(total|tested|exposed|atrisk)|denominator"
)
_EXPOSURES = re.compile(r"(log|ln)?(exposure|offset|effort|person(time|years|days)|(time|days|years)atrisk)")
_WEIGHTS = re.compile(r"weights?|wts?|freq(uency)?|reps|replicates|copies")
_BLOCK_COUNTS = re.compile(r"counts?|times")  # more often a response, unless it is constant in each block
_SUSPECTS = (_LIKE_TRIALS, _EXPOSURES, _WEIGHTS, _BLOCK_COUNTS)


def unused_columns(blocks: Sequence[Recorded], study: Study) -> Iterator[str]:
    """Warnings of those that may mean so."""
    places = [place for block in blocks for place in block.places]
    own = [cells for block in blocks for cells in block.own]
    headings = {caseless(name): name for name in dict.fromkeys(name for cells in own for name in cells)}
    response, left = study.response, study.model.formula.left
    stated = [
        heading for source in trials_headings(blocks, study) for heading in source
    ] * response.is_bounded
    for key, heading in headings.items():
        word = re.sub(r"[\W_]", "", key)
        is_suspect = any(pattern.fullmatch(word) for pattern in _SUSPECTS)
        is_explained = heading in stated or key == caseless(str(left.events))
        if not is_suspect or is_explained or not (values := _totals(own, [heading], places)):
            continue
        start = f"{next(iter(values))}: the column {quoted(heading)} is not used"
        distinct = set(values.values())
        if _LIKE_TRIALS.fullmatch(word):
            if response.link_function.is_exponential and study.model.formula.offset is None:
                yield f"{start}; if it is an exposure, {EXPOSURE_REMEDY}"
            elif response.is_bounded and not stated and distinct != {response.trials}:
                yield f"{start}; if it holds each run's trials, head it trials"
        elif _EXPOSURES.fullmatch(word):
            if study.model.formula.offset is None:
                yield f"{start}, so the figures are for runs without an offset; {EXPOSURE_REMEDY}"
        elif distinct != {1} and (
            _WEIGHTS.fullmatch(word) or (_BLOCK_COUNTS.fullmatch(word) and _is_per_block(heading, blocks))
        ):
            yield f"{start}, and each row counts as one run; if it holds repeats, give a row for each"
    yield from _of_responses(blocks, study)
    if group := headings.get(caseless(study.model.formula.group)):
        yield from _of_group(group, blocks)


def _is_per_block(heading: str, blocks: Sequence[Recorded]) -> bool:
    return all(len({cells.get(heading) for cells in block.own}) == 1 for block in blocks)


def _totals(
    own: Sequence[dict[str, str]], headings: Sequence[str], places: Sequence[str]
) -> dict[str, float]:
    """The sum of those columns, by the place of each row that has a number in all."""
    rows = ([value_of(cells.get(heading, "")) for heading in headings] for cells in own)
    return {place: sum(filter(None, row)) for place, row in zip(places, rows, strict=True) if None not in row}


def _of_responses(blocks: Sequence[Recorded], study: Study) -> Iterator[str]:
    for block in blocks:
        largest = np.broadcast_to(study.response_in(block.runs).largest, len(block.runs))
        for place, cell, most in zip(block.places, block.responses, largest, strict=True):
            if cell and (value_of(cell) or 0) > most:
                yield (
                    f"{place}: the response is {cell}, but the figures are for runs with at most {most:g}; "
                    "check [model] trials and family"
                )
                return


def _of_group(heading: str, blocks: Sequence[Recorded]) -> Iterator[str]:
    """The sheet has both `block` and the formula's grouping factor, which should divide the runs alike."""
    pairs = {(block.label, label) for block in blocks for cells in block.own if (label := cells.get(heading))}
    if any(len(set(labels)) < len(pairs) for labels in zip(*pairs, strict=True)):
        yield (
            f"the formula's random effects are by {heading}, but the column block groups the runs in another "
            f"way, and is the one that is used; delete it to use {heading}"
        )
