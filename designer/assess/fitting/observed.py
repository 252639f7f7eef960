"""Runs that were done, with their responses."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from designer.study import Study
from designer.study.design import Design
from surrogates.protocol import Array


class Observed(NamedTuple):
    """`study` knows of any trials among the runs' columns, and `y` follows `design.every_block()`."""

    study: Study
    design: Design
    y: Array

    @classmethod
    def of(cls, study: Study, blocks: Sequence[Array], y: Array) -> "Observed":
        """Sorted, so that equal blocks share their work, and the order of a sheet's rows cannot matter."""
        parts = np.split(y, np.cumsum([len(block) for block in blocks])[:-1])
        tables = [np.column_stack(pair) for pair in zip(blocks, parts, strict=True)]
        tables = [table[np.lexsort(table.T[::-1])] for table in tables]
        tables.sort(key=lambda table: (table[:, :-1].tolist(), table[:, -1].tolist()))
        design = Design.tallied(np.ascontiguousarray(table[:, :-1]) for table in tables)
        return cls(study, design, np.concatenate([table[:, -1] for table in tables]))

    @property
    def blocks(self) -> int:
        return sum(self.design.counts or ())
