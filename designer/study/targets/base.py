"""A target is one or more smooth functions of the coefficients, whose errors follow by the delta method."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np

from designer.study.draws import Draws
from designer.study.model import Model
from designer.study.region import Region
from designer.study.schema import TargetSchema
from surrogates.protocol import Array
from surrogates.response import Link

Interval = tuple[float | None, float | None]  # an end is None where there is none


class Estimand(NamedTuple):
    """k quantities at n draws. The gradients may have one row for all the draws."""

    values: Array  # (n, k)
    gradients: Array  # (n or 1, k, p)


@dataclass(frozen=True, eq=False)
class Target(ABC):
    """`margin` is the half-width that its confidence intervals should have at most, if the study says."""

    description: str
    margin: float | None

    keys: ClassVar[tuple[str, ...]]
    is_difference: ClassVar[bool] = False  # on the link's scale

    @classmethod
    @abstractmethod
    def of(cls, given: TargetSchema, model: Model, region: Region, link: Link) -> Self: ...

    @abstractmethod
    def at(self, beta: Array) -> Estimand:
        """For coefficients (n, p)."""

    @property
    def labels(self) -> list[str]:
        """Of its quantities, if it has several."""
        return []

    def distance_from_null(self, values: Array) -> Array | None:
        """What a test divides by the standard error; None if there is nothing to test."""
        return values if self.is_difference else None

    def has_aim(self, beta: Array) -> bool:
        """Whether it says how large an experiment must be, at coefficients (1, p): by a margin, or a test."""
        distances = self.distance_from_null(self.at(beta).values)
        return self.margin is not None or (
            distances is not None and not self.labels and bool(distances.any())
        )

    def interval(self, k: int, beta: Array, covariance: Array, critical: float) -> Interval:
        """Of quantity k, at coefficients (p,) with this covariance."""
        values, gradients = self.at(beta[None])
        half = critical * float(np.sqrt(gradients[0, k] @ covariance @ gradients[0, k]))
        return float(values[0, k] - half), float(values[0, k] + half)

    def has_value(self, beta: Array) -> bool:
        """At coefficients (1, p). If not, `at` gives only a stand-in."""
        return True

    def is_extrapolated(self, beta: Array) -> bool:
        """Whether, at coefficients (1, p), it rests on a setting outside its factor's range."""
        return False

    def check(self, mean: Draws, draws: Draws, warn: Callable[[str], None]) -> None:  # noqa: B027
        """Refuse it if it has no value at the prior mean, and warn if it has none at many draws."""

    def form(self, beta: Array, basis: Array) -> Array:
        """B, as (n or 1, p, p), such that its mean variance is tr(B M⁻¹) for information M on that basis."""
        gradients = self.at(beta).gradients @ basis
        return gradients.mT @ gradients / gradients.shape[1]


def in_words(settings: Mapping[str, object]) -> str:
    return ", ".join(f"{name} = {_setting(value)}" for name, value in settings.items())


def _setting(value: object) -> str:
    """As designs print it."""
    return (
        f"{value:g}"
        if isinstance(value, float)
        else str(value).upper()
        if isinstance(value, bool)
        else str(value)
    )


def conditions(at: Mapping[str, object], runs: Array, region: Region) -> str:
    """What holds for a whole target: its `at`, and the factors that vary among the `runs` it averages."""
    averaged = [
        factor.name for factor, span in zip(region.factors, np.ptp(runs, axis=0), strict=True) if span > 0
    ]
    return f" at {in_words(at)}" * bool(at) + f", averaged over {' and '.join(averaged)}" * bool(averaged)
