"""What a design is measured against: the best weighted design found, and a ceiling on any design."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from designer.assess.check import Check
from designer.methods.choice import exact_search_seconds
from designer.methods.variants import Method, method_for
from designer.search.peaks import Peaks, confirm_peaks, find_peaks
from designer.search.problem import Problem, Sensitivity
from designer.search.stages import Found
from designer.search.weighted import efforts, optimise_weighted
from designer.study.design import Support
from surrogates.methods import EXACT
from surrogates.runtime import Runtime

_EXACT_OPTIMUM_SECONDS = 10.0  # nominal; under it, an approximation's design is set against the exact optimum
_EXACT_PEAKS_SECONDS = 300.0  # and under this, it gets a bound
_FRESH_GAP = 2e-3  # to which the optimum is found again, on draws that the search has not seen
_PEAK_MARGIN = 0.02  # of log d; exact Q will not raise a lower peak to the top
_PEAK_TOLERANCE = 1e-5


class Reference(NamedTuple):
    """Φ of the best weighted design found, by the check; and what exact Q says of better ones."""

    method: str  # that found it
    value: float
    gap: float | None = None  # no design's Φ exceeds `value` by more
    search_gap: float = 0.0  # the same, by the method's own Q
    design: Support | None = None  # its new blocks, if there is a bound
    peaks: Peaks | None = None  # of its sensitivity, by exact Q

    def raised_to(self, value: float) -> "Reference":
        """A design that scores `value` may itself be the best known."""
        value = max(value, self.value)
        return self._replace(value=value, gap=self.gap and max(self.value + self.gap - value, 0.0))


def find_reference(
    check: Check, method: Method, found: Found, runtime: Runtime, *, is_faithful: bool
) -> Reference:
    """A method that `is_faithful` agrees with exact Q, so its peaks are where the exact ones are."""
    objective, optimum = check.objective, found.optimum
    seconds = exact_search_seconds(objective.study)
    if not check.is_exact or seconds == np.inf or (not is_faithful and seconds > _EXACT_PEAKS_SECONDS):
        return Reference(
            method.name, check.score(objective.design_of(optimum.design, whole=False), runtime).value
        )
    rng = np.random.default_rng(objective.study.options.seed)
    if not is_faithful and seconds <= _EXACT_OPTIMUM_SECONDS:
        method, is_faithful = method_for(EXACT, objective.study), True
        optimum = optimise_weighted(Problem.of(objective, method, check.draws, runtime), rng, optimum.design)
    elif is_faithful and found.draws is not check.draws:
        problem = Problem.of(objective, method, check.draws, runtime)
        shortfall = problem.value_of(optimum.design) - problem.value_of(found.design)
        optimum = optimise_weighted(problem, rng, optimum.design, least_gap=max(_FRESH_GAP, shortfall / 5))

    sensitivity = exact_sensitivity(check, optimum.design, runtime)
    runtime.progress("Bounding the efficiency", 0, None)
    if is_faithful:
        # The search has just looked everywhere, so exact Q need only confirm the peaks that it found.
        near = optimum.peaks.x[optimum.peaks.log_d > optimum.peaks.log_d[0] - _PEAK_MARGIN]
        peaks = confirm_peaks(sensitivity, near, 2, _PEAK_TOLERANCE, rng)
    else:
        peaks = find_peaks(
            sensitivity,
            optimum.design.x,
            rng,
            efforts(sensitivity.problem, optimum.design)[1],
            10 * _PEAK_TOLERANCE,
        )
    gap, search_gap = (max(float(highest.log_d[0]), 0.0) for highest in (peaks, optimum.peaks))
    return Reference(method.name, sensitivity.design_value, gap, search_gap, optimum.design, peaks)


def exact_sensitivity(check: Check, design: Support, runtime: Runtime) -> Sensitivity:
    """Of a weighted design, by an exact check's Q and draws, and for the criterion itself."""
    exact = Method(EXACT, check.information.method, check.information.seconds_per_q)
    problem = Problem.of(check.objective, exact, check.draws, runtime)
    return replace(problem, criterion=check.objective.scored_criterion).sensitivity(design)
