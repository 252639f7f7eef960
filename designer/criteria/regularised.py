"""Keeping a search away from designs that cannot estimate the whole model."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from designer.criteria.base import Concave
from designer.criteria.determinant import Determinant
from designer.criteria.inverse import invert
from surrogates.protocol import Array

_SHARE_OF_D = 1e-3  # costs about half as much in efficiency


@dataclass(frozen=True)
class Regularised(Concave):
    """A criterion whose optimum may be singular, with a little of D mixed in."""

    main: Concave
    determinant: Determinant
    share: float = _SHARE_OF_D

    def on_draws(self, chosen: NDArray[np.intp]) -> Self:
        return replace(self, main=self.main.on_draws(chosen))

    def value_and_derivative(self, information: Array, prior_weight: Array) -> tuple[Array, Array]:
        main, guard = (
            part.value_and_derivative(information, prior_weight) for part in (self.main, self.determinant)
        )
        value, derivative = (x + self.share * (y - x) for x, y in zip(main, guard, strict=True))
        return value - invert(information, determinant_only=True).is_singular @ prior_weight, derivative
