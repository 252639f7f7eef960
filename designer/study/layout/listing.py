"""Every block of a layout whose factors all have levels."""

import math

import numpy as np
from numpy.typing import NDArray

from designer.study.layout.blocks import BlockLayout
from designer.study.region import Region
from surrogates.protocol import Array

_MOST_RUNS = 100_000  # combinations of levels that are tried against the constraints
_MOST_SETTINGS = 1 << 23  # in all the blocks together; 64 MB
_TRIED_PER_KEPT = 16  # where rules will drop some


def every_block(layout: BlockLayout, most: float) -> Array | None:
    """All allowed blocks, (b, m, factors), each in one order unless order matters.

    None if a factor is continuous, or there are more than `most`, or far more would have to be tried.
    """
    known, most = layout.listings, min(most, _MOST_SETTINGS / layout.size / len(layout.region.factors))
    if "blocks" not in known and most > known.get("more than", 0):
        if (blocks := _listed(layout, most)) is None:
            known["more than"] = most
        else:
            known["blocks"] = blocks
    return known["blocks"] if "blocks" in known and len(known["blocks"]) <= most else None


def count_blocks(layout: BlockLayout, most: int) -> int | None:
    """How many `every_block` gives."""
    return None if (blocks := every_block(layout, most)) is None else len(blocks)


def every_run(region: Region, most: float = _MOST_RUNS) -> Array | None:
    """All combinations of levels, allowed or not, with 0 for those fixed by position; None if too many."""
    ticks = [factor.ticks(0) if factor.positions is None else np.zeros(1) for factor in region.factors]
    listed = np.zeros((1, 0)) if region.candidates is None else region.candidates.runs
    columns = [] if region.candidates is None else region.candidates.columns.tolist()
    free = [np.zeros(1) if k in columns else each for k, each in enumerate(ticks)]
    if region.is_continuous.any() or len(listed) * math.prod(map(len, free)) > min(most, _MOST_RUNS):
        return None
    runs = np.stack(np.meshgrid(*free, indexing="ij"), axis=-1).reshape(-1, len(ticks))
    if region.candidates is None:
        return runs
    runs = region.candidates.placed_in(runs[:, None], np.tile(np.arange(len(listed)), (len(runs), 1)))
    return np.unique(runs.reshape(-1, len(ticks)) * ~region.is_positional + 0.0, axis=0)


def _listed(layout: BlockLayout, most: float) -> Array | None:
    """Blocks grow a run at a time, and those that no rule can let through are dropped on the way."""
    region, m = layout.region, layout.size
    if (runs := every_run(region, _MOST_RUNS if layout.is_constrained else m * most)) is None:
        return None
    group = np.zeros(len(runs), np.intp)  # a number for each combination of the per-block settings
    for settings in runs[:, region.is_per_block].T:
        levels, level = np.unique(settings, return_inverse=True)
        group = group * len(levels) + level
    runs, group = runs[np.argsort(group, kind="stable")], np.sort(group)
    positions = np.broadcast_to(region.positions, (m, runs.shape[1]))
    # Runs at positions of one kind may change places, so each takes no earlier run than the one before it.
    kinds = np.arange(m) if layout.is_ordered else np.broadcast_to(region.position_kinds, m)
    chosen, limit = np.zeros((1, 0), np.intp), most * (_TRIED_PER_KEPT if layout.rules else 1)
    for j in range(m):
        allowed, alike = (
            np.flatnonzero(region.allows(runs + positions[j])),
            np.flatnonzero(kinds[:j] == kinds[j]),
        )
        first, stop = np.zeros(len(chosen), np.intp), np.full(len(chosen), len(allowed))
        if j > 0:
            first, stop = (
                np.searchsorted(group[allowed], group[chosen[:, 0]], side) for side in ("left", "right")
            )
        if len(alike):
            first = np.searchsorted(allowed, chosen[:, alike[-1]])
        counts = stop - first
        if counts.sum() > min(limit, _MOST_SETTINGS / runs.shape[1]):
            return None
        following = np.arange(counts.sum()) + (first - counts.cumsum() + counts).repeat(counts)
        chosen = np.column_stack([chosen.repeat(counts, axis=0), allowed[following]])
        if layout.rules and len(chosen):
            # A rule may compare every pair of runs.
            pieces = np.array_split(chosen, 1 + chosen.size * (j + 1) * runs.shape[1] // _MOST_SETTINGS)
            chosen = np.concatenate(
                [piece[_may_start(layout, runs[piece] + positions[: j + 1])] for piece in pieces]
            )
    return runs[chosen] + positions if len(chosen) <= most else None


def _may_start(layout: BlockLayout, x: Array) -> NDArray[np.bool_]:
    if x.shape[1] == layout.size:
        return np.asarray(layout.allows(x))
    return np.all([rule.may_start(x) for rule in layout.rules], axis=0)
