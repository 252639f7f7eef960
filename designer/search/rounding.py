"""Settings that an experimenter can read, at no cost in efficiency that they could see."""

import numpy as np

from designer.search.problem import Problem
from designer.study.design import Support

_MOST_LOSS = 3e-7  # of Φ; under the last digit printed
_MOST_CONTROL_LOSS, _MOST_DOSES_TRIED = 1e-5, 200
_SAME_BLOCK = 5e-3  # on the unit scales
_DIGITS = (4, 5, 6, 8)  # places kept below the leading one of a factor's range


def round_settings(problem: Problem, design: Support) -> Support:
    """The coarsest rounding that is allowed and loses nothing; blocks by falling weight, runs in order."""
    design = _with_controls(problem, design)
    layout, (x, weights), value = problem.layout, design, problem.value_of(design)
    for digits in _DIGITS:
        rounded = x.copy()
        for k in np.flatnonzero(layout.region.is_continuous):
            factor = layout.region.factors[k]
            # On a logarithmic scale, a setting's own size says which digits count.
            size = np.minimum(np.abs(layout.scale.slope(x))[..., k], factor.high - factor.low)
            places = np.broadcast_to(digits - np.floor(np.log10(size)).astype(int), x.shape[:2])
            setting = np.vectorize(lambda value, place: round(float(value), int(place)))(x[..., k], places)
            is_inside = (factor.low < x[..., k]) & (x[..., k] < factor.high)
            setting = setting.clip(factor.low, factor.high)
            rounded[..., k] = np.where(is_inside, setting, x[..., k]) + 0.0  # no −0
        rounded = layout.mended(rounded)
        rounded = np.where(layout.allows(rounded)[:, None, None], rounded, x)
        if problem.value_of(Support(rounded, weights)) > value - _MOST_LOSS:
            x = rounded
            break
    x = np.stack([layout.canonical(block) for block in x])
    order = np.argsort(-weights.round(12), kind="stable")
    return Support(x[order], weights[order])


def _with_controls(problem: Problem, design: Support) -> Support:
    """A dose too low to have any effect does the work of a control, and a search may end at any such."""
    layout, model, (x, weights) = problem.layout, problem.information.model, design
    if not model.controls:
        return design
    floor = problem.value_of(design) - _MOST_CONTROL_LOSS
    for k in model.controls:
        for dose in np.unique(x[..., k])[:_MOST_DOSES_TRIED] if layout.region.is_continuous[k] else ():
            zeroed = np.where((x <= dose) & (np.arange(x.shape[-1]) == k), 0.0, x)
            zeroed = np.where(layout.allows(zeroed)[:, None, None], zeroed, x)
            if problem.value_of(Support(zeroed, weights)) < floor:
                break
            x = zeroed
    merged = layout.merged(Support(x, weights), _SAME_BLOCK)
    return merged if problem.value_of(merged) >= floor else Support(x, weights)
