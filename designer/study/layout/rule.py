"""A rule on the runs of a block taken together. Rules on one run at a time belong to the `Region`."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from designer.study.region import SLACK, Region
from designer.study.schema import Options
from surrogates.protocol import Array


class Linearised(NamedTuple):
    """Each excess changes by Σ slope × the move of that run's factor: (..., k, terms)."""

    run: NDArray[np.intp]
    factor: NDArray[np.intp]
    slope: Array


class BlockRule(ABC):
    """Blocks have shape (..., m, factors), for any m."""

    key: ClassVar[str]  # where a study asks for it
    breach: ClassVar[str]  # what to say of a design that breaks it
    spare_runs: ClassVar[int] = 1  # how many random runs `arranged` wants for each that it keeps
    orders_runs: ClassVar[bool] = (
        False  # whether the same runs may keep it in one order and break it in another
    )
    allows_between_levels: ClassVar[bool] = True  # whether a fine grid may be climbed as a range
    is_linear_in_settings: ClassVar[bool] = (
        True  # in the factors' own units; else on the region's unit scales
    )

    @classmethod
    @abstractmethod
    def of(cls, region: Region, options: Options, size: int) -> Self | None:
        """None if the study does not ask for it."""

    @abstractmethod
    def excess(self, x: Array) -> Array:
        """By how much a block breaks each of the rule's k conditions; at most 0 where it does not."""

    @abstractmethod
    def linearised(self, x: Array) -> Linearised:
        """Near allowed blocks. A condition that can be kept in several ways is held to the way of `x`."""

    def mended(self, x: Array) -> Array:
        """Nearby blocks that keep the rule, as far as it can tell. Those that already do stay as they are."""
        return x

    def arranged(self, spare: Array, size: int, rng: np.random.Generator) -> Array:
        """Blocks of `size`, from rows of allowed runs. Those that break some rule will be dropped."""
        return self.mended(spare[:, :size])

    def may_start(self, x: Array) -> NDArray[np.bool_]:
        """Whether blocks with these first runs could keep the rule. True is always safe."""
        return np.asarray((self.excess(x) <= SLACK).all(axis=-1))

    def jumps(self, x: Array, rng: np.random.Generator) -> Array:
        """For blocks (s, m, factors), others (s, choices, m, factors) that no change of one run reaches."""
        return x[:, None][:, :0]
