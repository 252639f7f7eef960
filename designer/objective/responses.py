"""A method of computing Q serves one response. But trials may differ by block, and parameters by draw."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from designer.study import Draws
from surrogates.protocol import Array
from surrogates.response import Response


@dataclass(frozen=True)
class Responses:
    """`build` makes the method for any response, where that is not the study's `typical` one.

    A Monte Carlo method may be given several `seeds`, which the draws take in turn. Its errors then average
    out over the prior, while blocks are still compared on the same random numbers.
    """

    typical: Response
    trials_column: int | None
    build: Callable[[Response], Any]
    seeds: int = 1

    def methods(
        self, own: Any, block: Array, draws: Draws, which: slice
    ) -> list[tuple[Any, NDArray[np.intp] | None]]:
        """For blocks with the trials of this one: each method, and which of the chosen draws it serves.

        `own` is the method for the typical response. None stands for all the draws.
        """
        changes: dict[str, Any] = {}
        if self.trials_column is not None:
            changes["trials"] = tuple(map(int, block[:, self.trials_column].tolist()))
        kinds = draws.parameter_kinds[which] * self.seeds + np.arange(len(draws))[which] % self.seeds
        distinct, methods = np.unique(kinds).tolist(), []
        for kind in distinct:
            first, seed = divmod(kind, self.seeds)
            response = self.typical.changed(**changes, **draws.parameters_at(first))
            method = own if response == self.typical else self.build(response)
            served = np.flatnonzero(kinds == kind) if len(distinct) > 1 else None
            methods.append((replace(method, seed=seed) if seed else method, served))
        return methods
