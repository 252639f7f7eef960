"""A method of computing Q serves one response. But trials may differ by block, and parameters by draw."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from designer.study import Draws
from surrogates.protocol import Array
from surrogates.response import Response


@dataclass(frozen=True)
class Responses:
    """`build` makes the method for any response, where that is not the study's `typical` one."""

    typical: Response
    trials_column: int | None
    build: Callable[[Response], Any]

    def methods(
        self, own: Any, block: Array, draws: Draws, which: slice
    ) -> list[tuple[Any, NDArray[np.intp] | None]]:
        """For blocks with the trials of this one: each method, and which of the chosen draws it serves.

        `own` is the method for the typical response. None stands for all the draws.
        """
        changes: dict[str, Any] = {}
        if self.trials_column is not None:
            changes["trials"] = tuple(map(int, block[:, self.trials_column].tolist()))
        kinds, methods = draws.parameter_kinds[which], []
        distinct = np.unique(kinds).tolist()
        for kind in distinct:
            response = self.typical.changed(**changes, **draws.parameters_at(kind))
            served = np.flatnonzero(kinds == kind) if len(distinct) > 1 else None
            methods.append((own if response == self.typical else self.build(response), served))
        return methods
