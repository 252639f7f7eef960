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
    if region.is_continuous.any() or math.prod(len(f.ticks(0)) for f in region.factors) > min(
        m * most, _MOST_RUNS
    ):
        return None
    grid = np.meshgrid(*(factor.ticks(0) for factor in region.factors), indexing="ij")
    runs = np.stack(grid, axis=-1).reshape(-1, len(region.factors))
    runs = runs[region.allows(runs)]
    _, group, sizes = np.unique(
        runs * region.is_per_block + 0.0, axis=0, return_inverse=True, return_counts=True
    )
    count = sum(n**m if layout.is_ordered else math.comb(n + m - 1, m) for n in sizes.tolist())
    if count > min(most, _MOST_SETTINGS / m / len(region.factors)):
        return None
    groups = np.split(np.argsort(group.ravel(), kind="stable"), sizes.cumsum()[:-1])
    choices = (
        product(own, repeat=m) if layout.is_ordered else combinations_with_replacement(own, m)
        for own in map(np.ndarray.tolist, groups)
    )
    blocks = runs[np.fromiter(chain.from_iterable(chain.from_iterable(choices)), np.intp).reshape(count, m)]
    pieces = np.array_split(
        blocks, 1 + count * m * m // _MOST_SETTINGS
    )  # a rule may compare every pair of runs
    return np.concatenate([piece[layout.allows(piece)] for piece in pieces])
