"""What is believed of one number."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from designer.study.schema import DistributionSchema
from surrogates.errors import InputError
from surrogates.protocol import Array

_TAIL = 2.0**-15  # unbounded distributions stop at ±4 standard deviations, so that a surrogate can cover them
RANKS = np.concatenate(
    [[0], np.geomspace(_TAIL, 0.05, 8), np.linspace(0.1, 0.9, 17), 1 - np.geomspace(0.05, _TAIL, 8), [1]]
)
_LARGEST_LOGARITHM = 100
_FORMS = {
    "uniform": "[low, high]",
    "normal": "[mean, standard deviation], the second 0 or more",
    "lognormal": f"[mean, standard deviation] of the logarithm, which must stay within ±{_LARGEST_LOGARITHM}",
    "triangular": "[low, mode, high]",
}


class Distribution(NamedTuple):
    """A known number is uniform from itself to itself. A "mapped" one has its quantiles at `RANKS`."""

    kind: str
    parameters: tuple[float, ...]

    @classmethod
    def of(cls, given: float | DistributionSchema) -> "Distribution":
        if not isinstance(given, DistributionSchema):
            return cls("uniform", (given, given))
        named = given.model_dump(exclude_none=True)
        if len(named) != 1:
            raise InputError(f"give a number, or one of {', '.join(_FORMS)}, as in {{ normal = [4, 0.5] }}")
        ((kind, values),) = named.items()
        is_valid = len(values) == (3 if kind == "triangular" else 2) and (
            values[1] >= 0 if kind.endswith("normal") else values == sorted(values)
        )
        if not is_valid or (kind == "lognormal" and abs(values[0]) + 4 * values[1] > _LARGEST_LOGARITHM):
            raise InputError(f"{kind} is {values}; give {_FORMS[kind]}")
        return cls(kind, tuple(values))

    def mapped(self, rising: Callable[[float], float]) -> "Distribution":
        """That of a rising function of the number."""
        if self.is_known:
            return Distribution.of(rising(self.support[0]))
        return Distribution("mapped", tuple(map(rising, self.quantile(RANKS).tolist())))

    @property
    def support(self) -> tuple[float, float]:
        if not self.kind.endswith("normal"):
            return self.parameters[0], self.parameters[-1]
        low, high = self.quantile(np.array([0.0, 1.0])).tolist()
        return low, high

    @property
    def is_known(self) -> bool:
        return self.support[0] == self.support[1]

    @property
    def mean(self) -> float:
        if self.kind == "mapped":
            return float(np.trapezoid(self.parameters, RANKS))
        if self.kind == "lognormal":
            return math.exp(self.parameters[0] + self.parameters[1] ** 2 / 2)
        return self.parameters[0] if self.kind == "normal" else sum(self.parameters) / len(self.parameters)

    def quantile(self, u: Array) -> Array:
        if self.kind.endswith("normal"):
            from scipy.special import ndtri

            normal = self.parameters[0] + self.parameters[1] * ndtri(u.clip(_TAIL, 1 - _TAIL))
            return normal if self.kind == "normal" else np.exp(normal)
        if self.kind == "mapped":
            return np.interp(u, RANKS, self.parameters)
        low, mode, high = self.parameters[0], self.parameters[1], self.parameters[-1]
        if self.kind == "uniform":
            return low + u * (high - low)
        rising, falling = (
            np.sqrt(u * (high - low) * (mode - low)),
            np.sqrt((1 - u) * (high - low) * (high - mode)),
        )
        return np.where(u * (high - low) < mode - low, low + rising, high - falling).clip(low, high)
