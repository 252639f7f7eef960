"""What a user may ask of a training, whatever the domain."""

from dataclasses import dataclass
from numbers import Integral, Real

from surrogates.errors import InputError

MIN_TOLERANCE = 1e-6  # a spline's coefficients are float32
MIN_POINTS = 20


@dataclass(frozen=True)
class Options:
    """The arguments of `blockopt.train` with these names, checked. None leaves the choice to `make_plan`."""

    kind: str | None = None
    points: int | None = None
    tolerance: float | None = None
    max_points: int | None = None
    seed: int = 0
    recipe: str = "default"
    degree: int | None = None
    fill: str | None = None

    def __post_init__(self) -> None:
        self._check_each()
        has_target = self.tolerance is not None or self.max_points is not None
        if self.points is not None and has_target:
            raise InputError(
                "points fixes the number of labels; for a tolerance, bound them with max-points instead"
            )
        if self.recipe == "paper" and (
            self.kind not in (None, "wendland") or has_target or self.names_a_grid
        ):
            raise InputError(
                "the paper's recipe is a wendland fit to a fixed number of labels; give it only points"
            )
        if self.names_a_grid and self.kind not in (None, "spline"):
            raise InputError(f"degree and fill apply to a spline, not to kind {self.kind}; leave them out")

    @property
    def names_a_grid(self) -> bool:
        """Whether an option is given that only a spline has."""
        return self.degree is not None or self.fill is not None

    @property
    def asks_only_for_accuracy(self) -> bool:
        """Whether any surrogate of the kind will do, however it was made."""
        return self.points is None and self.recipe == "default" and not self.names_a_grid

    def _check_each(self) -> None:
        for name, value, allowed in (
            ("kind", self.kind, (None, "wendland", "gp", "spline")),
            ("recipe", self.recipe, ("default", "paper")),
            ("degree", self.degree, (None, 1, 3)),
            ("fill", self.fill, (None, "labels", "kriging")),
        ):
            if value not in allowed:
                raise InputError(f"{name} is {value!r}; use {' or '.join(map(str, filter(None, allowed)))}")
        for name, count in (("points", self.points), ("max-points", self.max_points)):
            if count is not None:
                _check_count(name, count, MIN_POINTS)
        _check_count("seed", self.seed, 0)
        tolerance = self.tolerance
        if tolerance is not None and not (isinstance(tolerance, Real) and MIN_TOLERANCE <= tolerance < 1):
            raise InputError(
                f"tolerance is {tolerance!r}; give a relative error from {MIN_TOLERANCE:g} to below 1"
            )


def _check_count(name: str, count: object, least: int) -> None:
    if isinstance(count, bool) or not isinstance(count, Integral) or int(count) < least:
        raise InputError(f"{name} is {count!r}; give a whole number, {least} or more")
