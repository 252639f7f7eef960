"""`sequences`: the only orders in which a block may have a factor's settings, as in a crossover."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from designer.study.candidates import CandidateList
from designer.study.factors import Factor, column_of
from designer.study.layout.rule import BlockRule, Linearised
from designer.study.messages import at
from designer.study.region import Region
from designer.study.schema import Options
from surrogates.errors import InputError
from surrogates.protocol import Array


def sequences_of(options: Options, factors: list[Factor], size: int) -> dict[int, Array]:
    """By column, those of each factor, as (sequences, size)."""
    allowed = {}
    for name, given in options.sequences.items():
        with at(f"{Sequences.key}, {name[:100]}"):
            factor = factors[k := column_of(name, factors)]
            if factor.per_block or factor.positions is not None:
                raise InputError(
                    "it is not chosen run by run; leave it out, or else per_block and by_position"
                )
            for number, sequence in enumerate(given, 1):
                if len(sequence) != size:
                    raise InputError(
                        f"entry {number} has {len(sequence)} settings, and block_size is {size}; give one "
                        "for each run of a block"
                    )
            settings = {value: factor.setting(value) for sequence in given for value in sequence}
            allowed[k] = np.unique([[settings[value] for value in sequence] for sequence in given], axis=0)
    return allowed


@dataclass(frozen=True, eq=False)
class Sequences(BlockRule):
    """There is a condition for each such factor, which has only the settings that its sequences do."""

    lists: dict[int, CandidateList]  # by column; each takes the runs of a block for its columns

    key = "[design] sequences"
    breach = "a block has an order that [design] sequences does not list"
    orders_runs = True
    allows_between_levels = False

    @classmethod
    def of(cls, region: Region, options: Options, size: int) -> Self | None:
        allowed = sequences_of(options, list(region.factors), size)
        return (
            cls({k: CandidateList(np.arange(size), each) for k, each in allowed.items()}) if allowed else None
        )

    def excess(self, x: Array) -> Array:
        if x.shape[-2] != len(next(iter(self.lists.values())).columns):
            return np.ones((*x.shape[:-2], 1))
        return np.stack(
            [np.where(each.holds(x[..., k]), -1.0, 1.0) for k, each in self.lists.items()], axis=-1
        )

    def linearised(self, x: Array) -> Linearised:
        shape = (*x.shape[:-2], len(self.lists), 1)
        return Linearised(np.zeros(shape, np.intp), np.zeros(shape, np.intp), np.zeros(shape))

    def arranged(self, spare: Array, size: int, rng: np.random.Generator) -> Array:
        x = spare[:, :size].copy()
        for k, each in self.lists.items():
            x[..., k] = each.runs[rng.integers(len(each.runs), size=len(x))]
        return x

    def may_start(self, x: Array) -> NDArray[np.bool_]:
        first = np.arange(x.shape[-2])
        return np.all(
            [CandidateList(first, each.runs[:, first]).holds(x[..., k]) for k, each in self.lists.items()],
            axis=0,
        )

    def jumps(self, x: Array, rng: np.random.Generator) -> Array:
        parts = []
        for k, each in self.lists.items():
            others = each.alternatives(x[..., k], rng)
            parts.append(x[:, None].repeat(others.shape[1], axis=1))
            parts[-1][..., k] = others
        return np.concatenate(parts, axis=1)
