"""Reading a design back from a result, as `design --out` writes it or as someone edits it."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from designer.io import read_text
from designer.io.keys import with_distinct_keys
from designer.io.runs import block_from_runs
from designer.io.tables.cells import quoted
from designer.study import Study
from designer.study.design import Design, Recorded
from designer.study.schema import MAX_BLOCKS
from surrogates.errors import InputError
from surrogates.protocol import Array

_MAX_BYTES = 64 << 20
_WEIGHT_SLACK = 0.01  # weights typed to two or three places


def read_result(path: Path, study: Study) -> tuple[Design, list[Recorded]]:
    """As `design_from_result`, from a .json file."""
    text = read_text(path, _MAX_BYTES)
    try:
        result = json.loads(text, object_pairs_hook=with_distinct_keys)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path}: this is not valid JSON ({error}); give a result of `blockopt design`"
        ) from None
    return design_from_result(result, study, str(path))


def design_from_result(result: object, study: Study, place: str) -> tuple[Design, list[Recorded]]:
    """The design, and each of its different blocks as it was given."""
    entries = result.get("blocks") if isinstance(result, Mapping) else None
    if not isinstance(entries, list | tuple) or not 0 < len(entries) <= MAX_BLOCKS:
        raise InputError(
            f'{place}: there is no list "blocks" of 1 to {MAX_BLOCKS:,} blocks; give a result of `blockopt '
            "design`"
        )
    given, weights, counts = [], [], []
    for number, entry in enumerate(entries, 1):
        here = f"{place}, block {number}"
        runs = entry.get("runs") if isinstance(entry, Mapping) else None
        if (
            not isinstance(runs, list | tuple)
            or not runs
            or not all(isinstance(run, Mapping) for run in runs)
        ):
            raise InputError(f'{here}: there is no list "runs"; give each run as {{"factor": setting, ...}}')
        given.append(block_from_runs(list(runs), study, here))
        weights.append(_positive(entry, "weight", here))
        counts.append(_positive(entry, "count", here))
    return _design([block.runs for block in given], weights, counts, place), given


def _design(blocks: list[Array], weights: list[float], counts: list[float], place: str) -> Design:
    if not np.isnan(counts).any():
        if any(count % 1 for count in counts) or sum(counts) > MAX_BLOCKS:
            raise InputError(f"{place}: counts must be whole numbers, with a sum of at most {MAX_BLOCKS:,}")
        design = Design.whole(blocks, map(int, counts))
        if (np.abs(design.weights - weights) > _WEIGHT_SLACK).any():
            raise InputError(
                f"{place}: the weights do not match the counts; correct one, or delete the weights"
            )
        return design
    if np.isnan(weights).any() or not np.isnan(counts).all():
        raise InputError(
            f'{place}: give every block a "count", or else give every block a "weight" and none a count'
        )
    if abs(sum(weights) - 1) > _WEIGHT_SLACK:
        raise InputError(f"{place}: the weights sum to {sum(weights):g}; make them sum to 1")
    return Design(tuple(blocks), np.array(weights) / sum(weights))


def _positive(entry: Mapping[str, Any], key: str, place: str) -> float:
    """NaN if it is not given."""
    value = entry.get(key)
    if value is None:
        return math.nan
    if isinstance(value, str):
        raise InputError(f"{place}: the {key} is the text {quoted(value)}; give a number, without quotes")
    if (
        isinstance(value, bool)
        or not isinstance(value, int | float | np.integer)
        or not 0 < value <= MAX_BLOCKS
    ):
        raise InputError(
            f"{place}: the {key} is {str(value)[:40]}; give a number above 0, or delete the block"
        )
    return float(value)
