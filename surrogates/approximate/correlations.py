"""The working correlations of generalized estimating equations."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from surrogates.errors import InputError


class Correlation(NamedTuple):
    """The correlation of two runs of a block, as a function of ρ and of how far apart they stand."""

    name: str
    at_lag: Callable[[float, NDArray[np.intp]], NDArray[np.floating[Any]]]
    limits_for: Callable[[int], tuple[float, float]]  # `rho_limits`, for blocks of three or more
    depends_on_order: bool

    def rho_limits(self, block_size: int) -> tuple[float, float]:
        """The open interval of ρ in which the correlation matrix is positive definite."""
        return (-1.0, 1.0) if block_size <= 2 else self.limits_for(block_size)


def _tridiagonal_limits(block_size: int) -> tuple[float, float]:
    limit = 0.5 / math.cos(math.pi / (block_size + 1))
    return -limit, limit


EXCHANGEABLE = Correlation(
    "exchangeable", lambda rho, lag: rho ** np.minimum(lag, 1), lambda m: (-1 / (m - 1), 1.0), False
)
CORRELATIONS: Mapping[str, Correlation] = {
    each.name: each
    for each in (
        EXCHANGEABLE,
        Correlation("autoregressive", lambda rho, lag: rho**lag, lambda _: (-1.0, 1.0), True),
        Correlation("nearest-neighbour", lambda rho, lag: rho**lag * (lag <= 1), _tridiagonal_limits, True),
    )
}


def correlation_named(name: str) -> Correlation:
    if name not in CORRELATIONS:
        raise InputError(f"the working correlation {name!r} is unknown; use {', '.join(CORRELATIONS)}")
    return CORRELATIONS[name]
