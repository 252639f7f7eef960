"""What a fitted surrogate adds to `Information`: a domain, and a form that can be stored."""

from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from surrogates.domain import Domain
from surrogates.protocol import Information

Choice = TypeVar("Choice")

CORRECTION = "correction"  # the name of an encoding

# Far beyond any real fit, and small enough that no prediction overflows.
_LARGEST = 1e30


@dataclass(frozen=True, eq=False)
class Export:
    """A fit as plain data: the name of its equations, their settings as JSON values, and their arrays.

    The methods read one part each, and raise ValueError unless it is sound: kernels check no bounds.
    """

    form: str
    settings: dict[str, Any]
    arrays: dict[str, NDArray[Any]]

    @property
    def has_baseline(self) -> bool:
        """Whether the fit is a correction to the method `averaged`."""
        return self.settings.get("encoding") == CORRECTION

    def choice(self, name: str, *allowed: Choice) -> Choice:
        value = self.settings.get(name)
        for option in allowed:
            if type(value) is type(option) and value == option:
                return option
        raise ValueError(f"setting {name} is {value!r}, not one of {allowed}")

    def count(self, name: str, least: int, most: int) -> int:
        value = self.settings.get(name)
        if type(value) is not int or not least <= value <= most:
            raise ValueError(f"setting {name} is {value!r}, not a whole number from {least} to {most}")
        return value

    def scale(self, name: str) -> float:
        """A setting that is a positive length, such as a warp's."""
        return self.number(name, 1e-12, 1e12)

    def number(self, name: str, least: float, most: float) -> float:
        value = self.settings.get(name)
        if isinstance(value, bool) or not isinstance(value, int | float) or not least <= value <= most:
            raise ValueError(f"setting {name} is {value!r}, not a number from {least:g} to {most:g}")
        return float(value)

    def array(self, name: str, dtype: type, *shape: int | None) -> NDArray[Any]:
        """`None` in the shape stands for any length but 0."""
        if name not in self.arrays:
            raise ValueError(f"array {name} is missing")
        array = self.arrays[name]
        fits = array.ndim == len(shape) and all(
            length > 0 if wanted is None else length == wanted
            for length, wanted in zip(array.shape, shape, strict=True)
        )
        if not fits or array.dtype != dtype:
            raise ValueError(f"array {name} is {array.dtype} {array.shape}, not {np.dtype(dtype)} {shape}")
        if not (np.abs(array) < _LARGEST).all():
            raise ValueError(f"array {name} holds a number that is not finite, or is absurdly large")
        return np.require(array, requirements=("C", "W"))


class Fitted(Information, Protocol):
    """Q learnt from labels. It refuses any point outside its domain."""

    @property
    def domain(self) -> Domain:
        """What it is valid for."""

    def export(self) -> Export:
        """All that `restore` needs, beside the domain, to give the same predictions."""
