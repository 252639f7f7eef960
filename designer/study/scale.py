"""Each factor's range as 0 to 1, so that a search and its tolerances do not depend on units."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from designer.study.factors import Factor
from surrogates.protocol import Array

LOGARITHMIC_RATIO = 30.0  # of a range's ends; doses that span this much are thought of in ratios


class UnitScale(NamedTuple):
    """Settings are (..., factors). One with a `rate` grows as exp(rate × unit), and the others linearly."""

    low: Array
    high: Array
    rates: Array
    logarithmic: NDArray[np.intp]  # the factors with a rate

    @classmethod
    def of(cls, factors: Sequence[Factor]) -> "UnitScale":
        low, high = np.array([(factor.low, factor.high) for factor in factors], dtype=float).T
        is_continuous = np.array([factor.values is None for factor in factors])
        logarithmic = np.flatnonzero(is_continuous & (low > 0) & (high >= LOGARITHMIC_RATIO * low))
        rates = np.zeros(len(low))
        rates[logarithmic] = np.log(high[logarithmic] / low[logarithmic])
        return cls(low, high, rates, logarithmic)

    def to_unit(self, x: Array) -> Array:
        unit = (x - self.low) / np.where(self.high > self.low, self.high - self.low, 1)
        for k in self.logarithmic:
            unit[..., k] = np.log(x[..., k] / self.low[k]) / self.rates[k]
        return unit

    def from_unit(self, unit: Array) -> Array:
        low, high = self.low, self.high
        x = low * (1 - unit) + high * unit
        for k in self.logarithmic:
            x[..., k] = np.where(unit[..., k] < 1, low[k] * (high[k] / low[k]) ** unit[..., k], high[k])
        return np.minimum(np.maximum(x, low), high)

    def slope(self, x: Array) -> Array:
        """The derivative of each setting in its unit scale."""
        if len(self.logarithmic) == 0:
            return self.high - self.low
        return np.where(self.rates > 0, x * self.rates, self.high - self.low)
