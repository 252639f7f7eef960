"""Effective doses: the setting of a factor that gives a response, in a typical block; and their ratios."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from designer.study.averages import completed
from designer.study.draws import Draws
from designer.study.factors import Factor, column_of, run_of
from designer.study.model import Model
from designer.study.region import Region
from designer.study.schema import TargetSchema
from designer.study.targets.base import Estimand, Interval, Target, conditions, in_words
from surrogates.errors import InputError
from surrogates.protocol import Array
from surrogates.response import Link

_STEPS = 64  # of the grid on which a root is bracketed: across the range, and to each side of it
_FARTHEST = 1e6  # in widths of the range; and as a ratio, towards 0
_HALVINGS = 50
_WIDEST_LOG = 100.0  # of an interval for a ratio; a wider one has no ends worth giving
_NOTICEABLE = 0.1  # a share of the prior
_NUMBERS_AT_ONCE = 1 << 20


class _Solution(NamedTuple):
    """At each draw. Without a root, the setting is the nearest approach within the range."""

    settings: Array
    gradients: Array  # (n, p)
    is_inside: NDArray[np.bool_]
    has_root: NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class EffectiveDose(Target):
    """Where η is `level`; the lowest such setting within the range, or else the nearest outside it."""

    model: Model
    factor: Factor
    column: int
    runs: Array  # that η is averaged over; their own setting of the factor is not used
    level: float

    keys = ("factor", "response")

    @classmethod
    def of(cls, given: TargetSchema, model: Model, region: Region, link: Link) -> Self:
        return cls.under(given.at, given, model, region, link)

    @classmethod
    def under(
        cls, at: Mapping[str, Any], given: TargetSchema, model: Model, region: Region, link: Link
    ) -> Self:
        """With the other factors as `at` has them."""
        factor, (low, high) = (
            region.factors[k := column_of(given.factor or "", region.factors)],
            link.mean_range,
        )
        if factor.levels is not None or not model.uses(k) or factor.name in at:
            raise InputError(
                f"{factor.name} must be a numeric factor of the formula, and not set by at or ratio"
            )
        if given.response is None or not low < given.response < high:
            wanted = "a share above 0 and below 1, such as 0.5" if high == 1 else "a mean above 0"
            raise InputError(f"response is {given.response:g}; give {wanted}")
        run = run_of(at, region.factors, is_bounded=False)
        for other, each in enumerate(region.factors):
            if model.has_in_offset(other) and other != k and np.isnan(run[other]):
                raise InputError(
                    f"it depends on {each.name}, which is in the offset; give its setting under at"
                )
        runs = completed(run, model, region, k)
        words = f"the {factor.name} with a response of {given.response:g}{conditions(at, runs, region)}"
        return cls(
            words, given.margin, model, factor, k, runs, link.predictor(np.array([given.response])).item()
        )

    def at(self, beta: Array) -> Estimand:
        settings, gradients, *_ = self._solved(beta)
        return Estimand(settings[:, None], gradients[:, None])

    def has_value(self, beta: Array) -> bool:
        return bool(self._solved(beta).has_root[0])

    def is_extrapolated(self, beta: Array) -> bool:
        return not self._solved(beta).is_inside[0]

    def check(self, mean: Draws, draws: Draws, warn: Callable[[str], None]) -> None:
        solution, factor = self._solved(mean.beta), self.factor
        span = f"its range, {factor.low:g} to {factor.high:g}"
        if not solution.is_inside[0]:
            where = (
                f"is {solution.settings[0]:.4g}, outside" if solution.has_root[0] else "is nowhere in or near"
            )
            raise InputError(
                f"at the prior mean, {self.description} {where} {span}; widen the range, or check the prior. "
                "To keep the runs within narrower limits, add [design] constraints"
            )
        if (outside := draws.weight @ ~self._solved(draws.beta).is_inside) > _NOTICEABLE:
            warn(
                f"for {outside:.0%} of the prior, {self.description} lies outside {span}, where it is "
                "extrapolated"
            )

    def interval(self, k: int, beta: Array, covariance: Array, critical: float) -> Interval:
        """Fieller's: the settings round the estimate at which a test would not reject η = `level`."""

        def excess(settings: Array) -> Array:
            terms, offsets = self._terms(settings)
            spread = np.sqrt(np.vecdot(terms @ covariance, terms))
            return np.abs(terms @ beta + offsets - self.level) - critical * spread

        estimate, ends = self._solved(beta[None]).settings, list[float | None]()
        for side in (self._grid[self._grid < estimate][::-1], self._grid[self._grid > estimate]):
            rejected = side[excess(side) > 0][:1]
            ends.append(_root(excess, estimate, rejected).item() if len(rejected) else None)
        return ends[0], ends[1]

    def _solved(self, beta: Array) -> _Solution:
        pieces = np.array_split(beta, 1 + beta.size * max(len(self.runs), _STEPS) // _NUMBERS_AT_ONCE)
        return _Solution(*map(np.concatenate, zip(*map(self._solved_at_once, pieces), strict=True)))

    def _solved_at_once(self, beta: Array) -> _Solution:
        grid, (low, high) = self._grid, (self.factor.low, self.factor.high)
        terms, offsets = self._terms(grid)
        misses = beta @ terms.T + offsets - self.level
        beyond = np.maximum(np.maximum(low - grid, grid - high), 0)
        order = np.argsort(np.maximum(beyond[:-1], beyond[1:]), kind="stable")
        crosses = (np.sign(misses[:, :-1]) != np.sign(misses[:, 1:]))[:, order]
        cell, has_root = order[crosses.argmax(axis=1)], crosses.any(axis=1)

        def miss(settings: Array) -> Array:
            terms, offsets = self._terms(settings)
            return np.vecdot(terms, beta) + offsets - self.level

        nearest = grid[np.where(beyond == 0, np.abs(misses), np.inf).argmin(axis=1)]
        settings = np.where(has_root, _root(miss, grid[cell], grid[cell + 1]), nearest)
        x = self._placed(settings)
        cotangent = np.broadcast_to(beta[:, None], (*x.shape[:2], beta.shape[1]))
        slopes = self.model.pullback(x, cotangent, np.ones(x.shape[:2]))[..., self.column].mean(axis=1)
        # A criterion takes the logarithm of a variance, so a slope only shifts it, and any will do.
        slopes = np.where(has_root & (slopes != 0), slopes, 1 / (high - low))
        slack = 1e-9 * (high - low)
        is_inside = has_root & (low - slack <= settings) & (settings <= high + slack)
        return _Solution(settings, -self._terms(settings)[0] / slopes[:, None], is_inside, has_root)

    def _placed(self, settings: Array) -> Array:
        x = np.tile(self.runs, (len(settings), 1, 1))
        x[..., self.column] = settings[:, None]
        return x

    def _terms(self, settings: Array) -> tuple[Array, Array]:
        x = self._placed(settings)
        return self.model.matrix(x).mean(axis=1), self.model.offset(x).mean(axis=1)

    @cached_property
    def _grid(self) -> Array:
        """Rising settings, as far to each side as the formula is defined without a break."""
        low, high = self.factor.low, self.factor.high
        steps = (high - low) * np.geomspace(1 / _STEPS, _FARTHEST, _STEPS)
        small = (
            np.geomspace((low or high / _FARTHEST) / _FARTHEST, high, 2 * _STEPS) if low >= 0 else steps[:0]
        )
        grid = np.unique(
            np.concatenate([low - steps, small, np.linspace(low, high, _STEPS + 1), high + steps])
        )
        with np.errstate(all="ignore"):
            terms, offsets = self._terms(grid)
        is_defined = (np.abs(np.column_stack([terms, offsets])) < 1e100).all(axis=1)
        is_defined &= ~self.model.is_control(self._placed(grid)).any(axis=1)
        stretch = np.cumsum(~is_defined)
        return grid[is_defined & (stretch == stretch[np.searchsorted(grid, high)])]


@dataclass(frozen=True, eq=False)
class DoseRatio(Target):
    """The first setting's effective dose over the second's. It is tested against 1, on the log scale."""

    doses: tuple[EffectiveDose, ...]

    keys = ("factor", "response", "ratio")

    @classmethod
    def of(cls, given: TargetSchema, model: Model, region: Region, link: Link) -> Self:
        first, second = given.ratio or []
        doses = tuple(
            EffectiveDose.under(given.at | each, given, model, region, link) for each in (first, second)
        )
        if doses[0].factor.low < 0:
            raise InputError(
                f"{given.factor} can be negative, so a ratio means nothing; if it is a logarithm, make the "
                "dose itself the factor, and put log(dose) in the formula"
            )
        if not np.ptp([each._terms(each._grid[-1:])[0] for each in doses], axis=0).any():
            raise InputError("the formula makes no difference between these settings; add their factor to it")
        words = (
            f"the {given.factor} with a response of {given.response:g}, for {in_words(first)} over "
            f"{in_words(second)}"
        )
        return cls(words + conditions(given.at, doses[0].runs, region), given.margin, doses)

    def at(self, beta: Array) -> Estimand:
        (top, by_top), (bottom, by_bottom) = (each.at(beta) for each in self.doses)
        bottom = np.where(bottom != 0, bottom, 1.0)
        return Estimand(top / bottom, (by_top - by_bottom * (top / bottom)[..., None]) / bottom[..., None])

    def distance_from_null(self, values: Array) -> Array:
        return values * np.log(values)

    def interval(self, k: int, beta: Array, covariance: Array, critical: float) -> Interval:
        values, gradients = self.at(beta[None])
        half = critical * np.sqrt(gradients[0, 0] @ covariance @ gradients[0, 0]) / values.item()
        if half > _WIDEST_LOG:
            return None, None
        return float(values.item() * np.exp(-half)), float(values.item() * np.exp(half))

    def has_value(self, beta: Array) -> bool:
        return all(each.has_value(beta) and each.at(beta).values.item() > 0 for each in self.doses)

    def is_extrapolated(self, beta: Array) -> bool:
        return any(each.is_extrapolated(beta) for each in self.doses)

    def check(self, mean: Draws, draws: Draws, warn: Callable[[str], None]) -> None:
        for each in self.doses:
            each.check(mean, draws, warn)


def _root(function: Callable[[Array], Array], one: Array, other: Array) -> Array:
    """By bisection, between settings at which the function has different signs."""
    sign = np.sign(function(one))
    for _ in range(_HALVINGS):
        middle = (one + other) / 2
        is_like_one = np.sign(function(middle)) == sign
        one, other = np.where(is_like_one, middle, one), np.where(is_like_one, other, middle)
    return (one + other) / 2
