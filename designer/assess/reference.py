"""What a design is measured against: the best weighted design found, and a ceiling on any design."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from designer.assess.check import Check
from designer.methods.choice import exact_search_seconds
from designer.methods.variants import Method, variants_of
from designer.search.peaks import Peaks, confirm_peaks, find_peaks
from designer.search.problem import Sensitivity
from designer.search.stages import Found
from designer.search.weighted import looks, optimise_weighted

_EXACT_OPTIMUM_SECONDS = 10.0  # nominal; under it, an approximation's design is set against the exact optimum
_EXACT_PEAKS_SECONDS = 300.0
_FRESH_GAP = 2e-3
_PEAK_MARGIN = 0.02
_PEAK_TOLERANCE = 1e-5


class Reference(NamedTuple):
    """Φ of the best weighted design found, by the check; and what exact Q says of better ones."""

    method: str  # that found it
    value: float
    gap: float | None = None  # no design's Φ exceeds `value` by more
    search_gap: float = 0.0  # the same, by the method's own Q
    sensitivity: Sensitivity | None = None  # by exact Q
    peaks: Peaks | None = None

    def raised_to(self, value: float) -> "Reference":
        """A design that scores `value` may itself be the best known."""
        value = max(value, self.value)
        return self._replace(value=value, gap=self.gap and max(self.value + self.gap - value, 0.0))


def find_reference(check: Check, method: Method, found: Found, *, is_faithful: bool) -> Reference:
    """A method that `is_faithful` agrees with exact Q, so its peaks are where the exact ones are."""
    frame, optimum = check.frame, found.optimum
    seconds = exact_search_seconds(frame.study)
    if not check.is_exact or seconds == np.inf or (not is_faithful and seconds > _EXACT_PEAKS_SECONDS):
        return Reference(method.name, check.score(frame.design_of(optimum.design, whole=False)).value)
    rng = np.random.default_rng(frame.study.options.seed)
    if not is_faithful and seconds <= _EXACT_OPTIMUM_SECONDS:
        method, is_faithful = variants_of("exact", frame.study)[0], True
        optimum = optimise_weighted(frame.problem(method, check.draws), rng, optimum.design)
    elif is_faithful and found.draws is not check.draws:
        problem = frame.problem(method, check.draws)
        shortfall = problem.value_of(optimum.design) - problem.value_of(found.design)
        optimum = optimise_weighted(problem, rng, optimum.design, least_gap=max(_FRESH_GAP, shortfall / 5))

    exact = Method("exact", check.information.method, check.information.seconds_per_q)
    problem = frame.problem(exact, check.draws)
    sensitivity = replace(problem, criterion=frame.criterion).sensitivity(optimum.design)
    frame.runtime.progress("Bounding the efficiency", 0, None)
    if is_faithful:
        # The search has just looked everywhere, so exact Q need only confirm the peaks that it found.
        near = optimum.peaks.x[optimum.peaks.log_d > optimum.peaks.log_d[0] - _PEAK_MARGIN]
        peaks = confirm_peaks(sensitivity, near, 2, _PEAK_TOLERANCE, rng)
    else:
        peaks = find_peaks(
            sensitivity, optimum.design.x, rng, looks(problem, optimum.design)[1], 10 * _PEAK_TOLERANCE
        )
    gap, search_gap = (max(float(highest.log_d[0]), 0.0) for highest in (peaks, optimum.peaks))
    return Reference(method.name, sensitivity.design_value, gap, search_gap, sensitivity, peaks)
