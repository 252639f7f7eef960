"""Every block of a layout whose factors all have levels."""

import math
from itertools import chain, combinations_with_replacement, product

import numpy as np

from designer.study.layout.blocks import BlockLayout
from surrogates.protocol import Array

_MOST_RUNS = 100_000  # combinations of levels that are tried against the constraints
_MOST_SETTINGS = 1 << 23  # in all the blocks together; 64 MB


def every_block(layout: BlockLayout, most: float) -> Array | None:
    """All allowed blocks, (b, m, factors), each in one order unless order matters.

    None if a factor is continuous, or more than `most` would have to be tried.
    """
    region, m = layout.region, layout.size
    ticks = [factor.ticks(0) if factor.positions is None else np.zeros(1) for factor in region.factors]
    if region.is_continuous.any() or math.prod(map(len, ticks)) > min(m * most, _MOST_RUNS):
        return None
    runs = np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1).reshape(-1, len(ticks))
    group = np.zeros(len(runs), np.intp)  # a number for each combination of the per-block settings
    for settings in runs[:, region.is_per_block].T:
        levels, level = np.unique(settings, return_inverse=True)
        group = group * len(levels) + level
    # The runs at positions of one kind may change places, so they are chosen together, without order.
    positions = np.broadcast_to(region.positions, (m, len(ticks)))
    kinds = np.arange(m) if layout.is_ordered else np.broadcast_to(region.position_kinds, m)
    _, firsts, sizes = np.unique(kinds, return_index=True, return_counts=True)
    is_allowed = np.array([region.allows(runs + positions[first]) for first in firsts])
    choices = np.array([np.bincount(group, each) for each in is_allowed], int).T.tolist()
    count = sum(math.prod(map(_multisets, each, sizes.tolist())) for each in choices)
    if count > min(most, _MOST_SETTINGS / m / len(ticks)):
        return None
    listed = (
        product(*map(combinations_with_replacement, (own[each[own]].tolist() for each in is_allowed), sizes))
        for own in np.split(np.argsort(group, kind="stable"), np.bincount(group).cumsum()[:-1])
    )
    indices = np.fromiter(chain.from_iterable(chain.from_iterable(chain.from_iterable(listed))), np.intp)
    blocks = runs[indices.reshape(count, m)[:, np.argsort(np.argsort(kinds, kind="stable"))]] + positions
    pieces = np.array_split(
        blocks, 1 + count * m * m // _MOST_SETTINGS
    )  # a rule may compare every pair of runs
    return np.concatenate([piece[layout.allows(piece)] for piece in pieces])


def _multisets(choices: int, size: int) -> int:
    return math.comb(choices + size - 1, size)


def count_blocks(layout: BlockLayout, most: int) -> int | None:
    """How many `every_block` gives."""
    return None if (blocks := every_block(layout, most)) is None else len(blocks)
