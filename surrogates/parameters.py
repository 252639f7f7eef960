"""The parameters of a run's distribution beside its predictor. An analysis estimates them too."""

from collections.abc import Mapping
from numbers import Real
from typing import NamedTuple, TypeVar

from surrogates.errors import InputError
from surrogates.protocol import Array

_NUDGE = 1e-4  # relative; rounding in a log-likelihood spoils a smaller difference
Number = TypeVar("Number", float, Array)


class Parameter(NamedTuple):
    """Its name in a study, its limits, and the scale on which scores and averages are taken."""

    name: str
    words: str  # for a sentence
    meaning: str
    low: float
    high: float
    small: float  # on the working scale, less than this is all but 0
    is_reciprocal: bool = False  # whether the working scale is 1 / value
    is_run_variance: bool = True  # whether its working value adds to the variance of a run's predictor

    @property
    def wanted(self) -> str:
        return f"{self.meaning}, from {self.low:g} to {self.high:g}"

    def check(self, value: object) -> None:
        if (
            isinstance(value, bool)
            or not isinstance(value, Real)
            or not self.low <= float(value) <= self.high
        ):
            raise InputError(f"{self.name} is {value!r}; give {self.wanted}")

    def working(self, value: Number) -> Number:
        """To the working scale, or back from it."""
        return 1 / value if self.is_reciprocal else value

    def nudged(self, value: float) -> tuple[float, float]:
        """A nearby value within the limits, and the step to it on the working scale."""
        working = self.working(value)
        step = _NUDGE * max(working, self.small)
        if not self.low <= self.working(working + step) <= self.high:
            step = -step
        return self.working(working + step), step


THETA = Parameter(
    "theta",
    "the dispersion theta",
    "the dispersion, in variance = mean + mean²/theta",
    1e-3,
    1e6,
    1e-2,
    is_reciprocal=True,
)
RESIDUAL_VARIANCE = Parameter(
    "residual_variance", "the residual variance", "the variance of a run within its block", 1e-30, 1e30, 0
)
NATURAL_RESPONSE = Parameter(
    "natural_response",
    "the natural response",
    "the share that responds untreated",
    0,
    0.99,
    1e-2,
    is_run_variance=False,
)
RUN_SIGMA2 = Parameter("run_sigma2", "the run variance", "the variance of an effect on each run", 0, 25, 1e-2)
PARAMETERS: Mapping[str, Parameter] = {
    each.name: each for each in (THETA, RESIDUAL_VARIANCE, NATURAL_RESPONSE, RUN_SIGMA2)
}
