"""The axes of plots: their ends, and round numbers to mark along them."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from designer.study import Factor
from designer.study.scale import LOGARITHMIC_RATIO
from surrogates.protocol import Array

_MARGIN = 0.05  # of a range, at each end
_MOST_LEVELS_MARKED = 8
_NEAREST_LEVELS = 0.1  # as a share of the range; nearer labels would collide


class Axis(NamedTuple):
    """Its `limits` are at the left and right, or at the bottom and top."""

    limits: tuple[float, float]
    ticks: Sequence[float]
    labels: Sequence[str]
    title: str = ""
    is_logarithmic: bool = False
    is_rows: bool = False

    def shares(self, values: ArrayLike) -> Array:
        """How far along it they lie."""
        places, ends = np.atleast_1d(np.asarray(values, np.float64)), np.array(self.limits)
        if self.is_logarithmic:
            places, ends = np.log(places), np.log(ends)
        return (places - ends[0]) / (ends[1] - ends[0])


def number(value: float, digits: int = 4) -> str:
    """With a true minus sign."""
    return f"{float(f'{value:.{digits}g}') + 0.0:.{max(digits, 7)}g}".replace("-", "−")


def in_percent(share: float) -> str:
    return f"{number(100 * share, 6)}%"


def linear(
    low: float, high: float, title: str = "", label: Callable[[float], str] | None = None, steps: int = 5
) -> Axis:
    """With at most so many `steps` between its ticks."""
    high = high if high > low else low + max(abs(low), 1.0)
    unit = 10.0 ** math.floor(math.log10((high - low) / steps))
    step = next(unit * times for times in (1, 2, 5, 10) if unit * times * steps >= (high - low) * (1 - 1e-9))
    ticks = [step * k for k in range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)]
    return Axis((low, high), ticks, [label(tick) if label else number(tick, 10) for tick in ticks], title)


def padded(values: ArrayLike) -> tuple[float, float]:
    """Limits that leave some room round the values."""
    low, high = float(np.min(values)), float(np.max(values))
    return low - _MARGIN * (high - low), high + _MARGIN * (high - low)


def rows(labels: Sequence[str], title: str = "") -> Axis:
    """Rows 0, 1, 2 and so on, from the top down."""
    return Axis((len(labels) - 0.5, -0.5), range(len(labels)), labels, title, is_rows=True)


def along(factor: Factor, settings: Array) -> Axis:
    """A numeric factor's whole range, and more if someone's settings go beyond it."""
    low, high = settings.min(initial=factor.low), settings.max(initial=factor.high)
    if is_logarithmic(low, high):
        first, last = padded(np.log10([low, high]))
        powers = range(math.ceil(first), math.floor(last) + 1)
        ticks = [10.0**power for power in powers[:: 1 + len(powers) // 7]]
        ticks = ticks if len(ticks) > 1 else sorted({low, *ticks, high})
        title = f"{factor.name} (log scale)"
        axis = Axis((10**first, 10**last), ticks, list(map(number, ticks)), title, is_logarithmic=True)
    else:
        axis = linear(*padded([low, high]), factor.name, steps=6)
    if factor.values is None or len(factor.values) > _MOST_LEVELS_MARKED:
        return axis
    ticks = sorted(factor.values.tolist())
    if np.diff(axis.shares(ticks)).min(initial=1) < _NEAREST_LEVELS:
        return axis
    return axis._replace(ticks=ticks, labels=[number(tick, 10) for tick in ticks])


def is_logarithmic(low: float, high: float) -> bool:
    return 0 < LOGARITHMIC_RATIO * low <= high
