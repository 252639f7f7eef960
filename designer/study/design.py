"""Designs: blocks of runs, with the share of the experiment that each has."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from surrogates.protocol import Array


class Recorded(NamedTuple):
    """A block as a run sheet has it."""

    label: str
    runs: Array
    responses: Sequence[str]
    is_pending: bool = False  # marked as not done, and without any response
    places: Sequence[str] = ()  # of each run, for messages: "runs.csv, row 2"
    own: Sequence[dict[str, str]] = ()  # each run's cells in the user's own columns
    outcomes: Sequence[
        float
    ] = ()  # the responses as numbers, if they were asked for; NaN where there is none


class Support(NamedTuple):
    """A weighted design in blocks of one size: settings (b, m, factors), and weights (b,) that sum to 1."""

    x: Array
    weights: Array


@dataclass(frozen=True, eq=False)
class Design:
    """Blocks of shape (runs, factors), with weights that sum to 1, and counts if the blocks are whole."""

    blocks: tuple[Array, ...]
    weights: Array
    counts: tuple[int, ...] | None = None
    already_run: int = 0  # so many blocks at the front
    recorded: Sequence[Recorded] = ()  # the sheet that it was read from, if any

    @classmethod
    def whole(cls, blocks: Sequence[Array], counts: Iterable[int], already_run: int = 0) -> "Design":
        """Each of `blocks` is run so many times."""
        counts = tuple(map(int, counts))
        return cls(tuple(blocks), np.array(counts) / sum(counts), counts, already_run)

    @classmethod
    def tallied(cls, blocks: Iterable[Array]) -> "Design":
        """Each of `blocks` is run once; equal ones are counted together."""
        copies: dict[bytes, list[Array]] = {}
        for block in blocks:
            copies.setdefault(block.tobytes(), []).append(block)
        return cls.whole([equal[0] for equal in copies.values()], map(len, copies.values()))

    def every_block(self) -> list[Array]:
        """Each block of a whole design, as often as it is run."""
        assert self.counts is not None
        return [block for block, count in zip(self.blocks, self.counts, strict=True) for _ in range(count)]
