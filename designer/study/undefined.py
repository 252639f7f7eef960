"""Where a formula's arithmetic is undefined: a fault, unless that is at the dose 0 of a control."""

from collections.abc import Mapping, Sequence

import numpy as np

from designer.study.arithmetic import Expression
from designer.study.factors import Factor
from surrogates.protocol import Array


def controls_of(arithmetic: Sequence[Expression], factors: Sequence[Factor]) -> dict[int, float]:
    """The factors that start at 0, where some variable is −∞, by column; each with its highest setting."""
    controls, highest = {}, np.array([factor.high for factor in factors])
    for k in (k for k, factor in enumerate(factors) if factor.low == 0 and factor.levels is None):
        with np.errstate(all="ignore"):
            at_zero = [each.value(highest * (np.arange(len(factors)) != k)) for each in arithmetic]
        if -np.inf in at_zero:
            controls[k] = factors[k].high
    return controls


def treated(x: Array, controls: Mapping[int, float]) -> Array:
    """The settings, with each control's 0 replaced by one at which the arithmetic is defined."""
    for k, setting in controls.items():
        x = np.where((x == 0) & (np.arange(x.shape[-1]) == k), setting, x)
    return x


def first_undefined(
    arithmetic: Sequence[Expression], factors: Sequence[Factor], controls: Mapping[int, float]
) -> Expression | None:
    """By trial at random settings, many of them at the ends of ranges and at 0."""
    if not arithmetic:
        return None
    rng, x = np.random.default_rng(0), np.empty((4096, len(factors)))
    for k, factor in enumerate(factors):
        hazards = [
            factor.low,
            factor.high,
            *([0] if factor.values is None and factor.low < 0 < factor.high else []),
        ]
        x[:, k] = rng.choice(np.append(factor.ticks(121), np.repeat(hazards, 60)), len(x))
    return next(
        (expression for expression in arithmetic if not expression.is_finite(treated(x, controls))), None
    )
