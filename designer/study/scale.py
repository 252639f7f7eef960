"""Each factor's range as 0 to 1, so that a search and its tolerances do not depend on units."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from designer.study.factors import Factor
from surrogates.protocol import Array

LOGARITHMIC_RATIO = 30.0  # of a range's ends; doses that span this much are thought of in ratios
_STEPS = 64  # along a range, on which a scale is tried
_LEAST_GAIN = 4.0  # in evenness, for which a linear scale is given up; a square root gains less
_GAPS = 10.0 ** -np.arange(1, 16)  # tried between an origin and the range, as shares of the range
_LEAST_DOSE = 1e-5  # as a share of the highest; below it, the scale turns linear to reach 0
_LEAST_GAP = 1e-7  # as a share of the end's own size, or rounding would swamp the steps near it


class UnitScale(NamedTuple):
    """Settings are (..., factors). Each is linear in its unit scale, unless it has a rate.

    With one, its distance from an origin outside its range grows as exp(rate × unit).
    """

    low: Array
    high: Array
    rates: Array
    origins: dict[int, float]  # by the factors with a rate

    @classmethod
    def of(cls, factors: Sequence[Factor]) -> "UnitScale":
        """Logarithmic for a continuous, positive range that spans orders of magnitude."""
        low, high = np.array([(factor.low, factor.high) for factor in factors], dtype=float).T
        scale = cls(low, high, np.zeros(len(low)), {})
        for k, factor in enumerate(factors):
            if factor.values is None and 0 < LOGARITHMIC_RATIO * factor.low <= factor.high:
                scale = scale._from_origin(k, 0.0)
        return scale

    def suited_to(self, k: int, function: Callable[[Array], Array]) -> "UnitScale":
        """With the origin for factor k that makes `function`, from settings to (..., n), most even.

        On a linear scale, log(dose + 0.0001) does most of its changing within a thousandth of 0 to 1,000.
        """
        low, high = self.low[k], self.high[k]
        origins = [low - gap for gap in _GAPS * (high - low) if gap > _LEAST_GAP * abs(low)]
        origins += [high + gap for gap in _GAPS * (high - low) if gap > _LEAST_GAP * abs(high)]
        scales = [self, *(self._from_origin(k, origin) for origin in origins)]
        unit = np.full((_STEPS + 1, len(self.low)), 0.5)
        unit[:, k] = np.linspace(0, 1, _STEPS + 1)
        steps = np.abs(np.diff(function(np.stack([scale.from_unit(unit) for scale in scales])), axis=1))
        largest = (steps.max(axis=1) / np.maximum(steps.sum(axis=1), 1e-300)).max(axis=1)
        return scales[largest.argmin()] if largest[0] > _LEAST_GAIN * largest.min() else self

    def logarithmic_from_zero(self, k: int) -> "UnitScale":
        """For a dose under a logarithm, whose range starts at the control."""
        return self._from_origin(k, -_LEAST_DOSE * self.high[k])

    def to_unit(self, x: Array) -> Array:
        unit = (x - self.low) / np.where(self.high > self.low, self.high - self.low, 1)
        for k, origin in self.origins.items():
            unit[..., k] = np.log((x[..., k] - origin) / (self.low[k] - origin)) / self.rates[k]
        return unit

    def from_unit(self, unit: Array) -> Array:
        low, high = self.low, self.high
        x = low * (1 - unit) + high * unit
        for k, origin in self.origins.items():
            grown = low[k] + (low[k] - origin) * np.expm1(self.rates[k] * unit[..., k])
            x[..., k] = np.where(unit[..., k] < 1, grown, high[k])
        return np.minimum(np.maximum(x, low), high)

    def slope(self, x: Array) -> Array:
        """The derivative of each setting in its unit scale."""
        if not self.origins:
            return self.high - self.low
        slope = np.broadcast_to(self.high - self.low, x.shape).copy()
        for k, origin in self.origins.items():
            slope[..., k] = (x[..., k] - origin) * self.rates[k]
        return slope

    def _from_origin(self, k: int, origin: float) -> "UnitScale":
        rates = self.rates.copy()
        rates[k] = np.log((self.high[k] - origin) / (self.low[k] - origin))
        return self._replace(rates=rates, origins=self.origins | {k: origin})
