"""A rule on the runs of a block taken together. Rules on one run at a time belong to the `Region`."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from designer.study.region import Region
from designer.study.schema import Options
from surrogates.protocol import Array


class Linearised(NamedTuple):
    """Each excess changes by Σ slope × the move of that run's factor on its unit scale: (..., k, terms)."""

    run: NDArray[np.intp]
    factor: NDArray[np.intp]
    slope: Array


class BlockRule(ABC):
    """Blocks have shape (..., m, factors), for any m."""

    breach: ClassVar[str]  # what to say of a design that breaks it
    spare_runs: ClassVar[int]  # how many random runs `arranged` wants for each that it keeps

    @classmethod
    @abstractmethod
    def of(cls, region: Region, options: Options) -> Self | None:
        """None if the study does not ask for it."""

    @abstractmethod
    def excess(self, x: Array) -> Array:
        """By how much a block breaks each of the rule's k conditions; at most 0 where it does not."""

    @abstractmethod
    def linearised(self, x: Array) -> Linearised:
        """Near allowed blocks. A condition that can be kept in several ways is held to the way of `x`."""

    @abstractmethod
    def arranged(self, spare: Array, size: int) -> Array:
        """As many blocks of `size` that keep the rule as there are rows of allowed runs; or a refusal."""
