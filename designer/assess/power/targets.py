"""How well a design would estimate the study's targets, and how many blocks they need."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from designer.assess.power.hypotheses import f_power
from designer.assess.power.information import DesignInformation
from designer.assess.power.size import Sizer
from designer.study.design import Design
from designer.study.targets import Target
from designer.study.targets.base import Interval
from surrogates.protocol import Array
from surrogates.runtime import Warn


@dataclass(frozen=True)
class TargetPrecision:
    """A target at the prior mean, with the interval that an experiment of this size would give it.

    For a weighted design, the standard error is that of one block, and there is no interval or power. For
    all pairs of levels, it is their root mean square, the degrees of freedom are their least, and `pairs`
    has each. `blocks_needed` is to bring the interval's half-width within `margin`; or without one, for the
    test to reach the study's power. `is_enough` is None where neither applies.
    """

    description: str
    estimate: float | None
    standard_error: float
    interval: Interval | None
    degrees_of_freedom: float | None
    power: float | None  # of the t test of no difference, or of a ratio of 1
    detectable: float | None  # the difference that such a test would find with the study's power
    margin: float | None = None
    blocks_needed: int | None = None
    is_enough: bool | None = None
    pairs: dict[str, "TargetPrecision"] = field(default_factory=dict)


def target_precision(
    information: DesignInformation, design: Design, warn: Warn
) -> dict[str, TargetPrecision]:
    """Given the design's information at the prior mean."""
    study, sizer = information.objective.study, Sizer(information, design)
    results = {
        name: _Assessed(target, information).of(design, sizer) for name, target in study.targets.items()
    }
    for name, result in results.items():
        if result.interval is not None and None in result.interval:
            warn(
                f"with so few blocks, the confidence interval of {name} would have no end, as the data could "
                "not rule out a flat response; use more blocks"
            )
    return results


class Achieved(NamedTuple):
    """The least power of a target's tests, 0 if it has none; and the half-width of its widest interval."""

    power: float
    half_width: float


def target_by_size(
    target: Target, information: DesignInformation, design: Design, sizes: Sequence[int]
) -> list[Achieved]:
    """At each number of blocks. As for `blocks_needed`, it is the worst rounding, but for the plan's own."""
    assessed, sizer, found = _Assessed(target, information), Sizer(information, design), []
    for blocks in sizes:
        is_planned = blocks == sum(design.counts or ())
        roundings = np.array([design.counts], np.float64) if is_planned else sizer.copies(blocks)
        each = [Achieved(0.0, math.inf)] if roundings is None else list(map(assessed.achieved, roundings))
        found.append(Achieved(min(one.power for one in each), max(one.half_width for one in each)))
    return found


class _Assessed:
    """One target's k quantities, at the prior mean."""

    def __init__(self, target: Target, information: DesignInformation) -> None:
        self._target, self._information, self._options = (
            target,
            information,
            information.objective.study.options,
        )
        self._beta = information.objective.study.prior.mean().beta[0]
        self._values, self._gradients = (part[0] for part in target.at(self._beta[None]))
        self._distances = target.distance_from_null(self._values)

    def of(self, design: Design, sizer: Sizer) -> TargetPrecision:
        target, copies = self._target, np.array(design.counts or design.weights, np.float64)
        covariance, errors, degrees = self._errors(copies)
        whole = design.counts is not None
        powers, critical = (
            self._powers(errors, degrees),
            self._quantiles(degrees, 1 - self._options.alpha / 2),
        )
        detectable = (critical + self._quantiles(degrees, self._options.power)) * errors
        each = [
            TargetPrecision(
                label,
                float(self._values[k]),
                float(errors[k]),
                (target.interval(k, self._beta, covariance, critical[k]) if degrees[k] else (None, None))
                if whole
                else None,
                float(degrees[k]) if whole else None,
                float(powers[k]) if whole and powers is not None else None,
                float(detectable[k]) if whole and target.is_difference and degrees[k] else None,
            )
            for k, label in enumerate(target.labels or [target.description])
        ]
        summary = each[0] if not target.labels else _of_pairs(target.description, each)
        if not target.has_aim(self._beta[None]):
            return summary
        is_enough = self._is_enough(copies) if whole else None
        return replace(
            summary,
            margin=target.margin,
            blocks_needed=sizer.needed_for(self._is_enough),
            is_enough=is_enough,
        )

    def _is_enough(self, copies: Array) -> bool:
        (power, half_width), margin = self.achieved(copies), self._target.margin
        return power >= self._options.power if margin is None else half_width <= margin

    def achieved(self, copies: Array) -> Achieved:
        covariance, errors, degrees = self._errors(copies)
        if not degrees.all():
            return Achieved(0.0, math.inf)
        powers = self._powers(errors, degrees)
        critical = self._quantiles(degrees, 1 - self._options.alpha / 2)
        widest = int(np.argmax(critical * errors))
        low, high = self._target.interval(widest, self._beta, covariance, critical[widest])
        half_width = math.inf if low is None or high is None else (high - low) / 2
        return Achieved(0.0 if powers is None else float(powers.min()), half_width)

    def _errors(self, copies: Array) -> tuple[Array, Array, Array]:
        """The coefficients' covariance, and each quantity's standard error and degrees of freedom."""
        covariance, _, is_estimable = self._information.errors(copies)
        errors = np.sqrt(np.vecdot(self._gradients @ covariance, self._gradients))
        return covariance, errors, self._information.degrees_of(self._gradients, copies) * is_estimable

    def _powers(self, errors: Array, degrees: Array) -> Array | None:
        if self._distances is None:
            return None
        return f_power((self._distances / errors) ** 2, 1, degrees, self._options.alpha)

    @staticmethod
    def _quantiles(degrees: Array, share: float) -> Array:
        return special.stdtrit(np.where(degrees > 0, degrees, 1), share)


def _of_pairs(description: str, pairs: list[TargetPrecision]) -> TargetPrecision:
    def root_mean_square(values: list[float | None]) -> float | None:
        return None if None in values else float(np.sqrt(np.mean(np.square(np.array(values)))))

    degrees = [each.degrees_of_freedom for each in pairs if each.degrees_of_freedom is not None]
    return TargetPrecision(
        description,
        None,
        root_mean_square([each.standard_error for each in pairs]) or 0.0,
        None,
        min(degrees, default=None),
        None,
        root_mean_square([each.detectable for each in pairs]),
        pairs={each.description: each for each in pairs},
    )
