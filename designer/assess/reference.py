"""What a design is measured against: the best weighted design found, and a ceiling on any design."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from designer.assess.check import Check
from designer.methods.choice import exact_search_seconds
from designer.methods.variants import Method, method_for
from designer.objective.definition import Objective
from designer.search.duration import expected_seconds
from designer.search.peaks import Peaks, confirm_peaks, find_peaks, listed_peaks
from designer.search.problem import Problem, Sensitivity
from designer.search.stages import Found
from designer.search.weighted import efforts, is_large, is_rugged, optimise_weighted
from designer.study.design import Support
from surrogates.methods import EXACT
from surrogates.runtime import Runtime

_EXACT_OPTIMUM_SECONDS = 10.0  # nominal; under it, an approximation's design is set against the exact optimum
_EXACT_PEAKS_SECONDS = 300.0  # and under this, it gets a bound
_FRESH_GAP = 2e-3  # to which the optimum is found again, on draws that the search has not seen
_SHARE_OF_SHORTFALL = 0.2  # or to this share of what whole blocks lose, which then rules the bound
_PEAK_MARGIN = 0.02  # of log d; exact Q will not raise a lower peak to the top
_PEAKS_CLIMBED, _PEAK_TOLERANCE = 2, 1e-5  # the others are only scored, as exact Q may be dear
_SHARE_OF_SEARCH = 0.3  # that its last, thorough search for peaks takes
_LISTING_SECONDS = 1.0  # nominal; under it, every block is scored
# A large design has very many peaks that are all but level, and a search finds only some of them.
_UNSEEN_GAP = 0.008


class Reference(NamedTuple):
    """The best weighted design found, with its Φ by the check; and what exact Q says of better ones."""

    method: Method  # that found it
    design: Support  # its new blocks
    value: float
    gap: float | None = None  # no design's Φ exceeds `value` by more
    search_gap: float = 0.0  # the same, by the method's own Q
    peaks: Peaks | None = None  # of its sensitivity, by exact Q

    @property
    def basis(self) -> Literal["proved", "searched"] | None:
        """What the gap rests on: every block, or a search for the peaks."""
        return None if self.peaks is None else "proved" if self.peaks.is_exhaustive else "searched"

    @property
    def places(self) -> int:
        """The decimal places of a percentage that the bound can bear, as `benchmarks/bounds.py` finds."""
        if self.peaks is None or self.peaks.is_exhaustive:
            return 2
        return 0 if is_rugged(self.design) or is_large(self.design) else 1

    def raised_to(self, value: float) -> "Reference":
        """A design that scores `value` may itself be the best known."""
        value = max(value, self.value)
        return self._replace(value=value, gap=self.gap and max(self.value + self.gap - value, 0.0))


def find_reference(
    check: Check, method: Method, found: Found, runtime: Runtime, *, agrees_with_exact: bool
) -> Reference:
    """The peaks of a method that `agrees_with_exact` Q are where the exact ones are."""
    objective, optimum = check.objective, found.optimum
    seconds, rng = exact_search_seconds(objective.study), np.random.default_rng(objective.study.options.seed)
    if check.is_exact and not agrees_with_exact and seconds <= _EXACT_OPTIMUM_SECONDS:
        method, agrees_with_exact = method_for(EXACT, objective.study), True
        optimum = optimise_weighted(Problem.of(objective, method, check.draws, runtime), rng, optimum.design)
    elif check.is_exact and agrees_with_exact and found.draws is not check.draws:
        problem = Problem.of(objective, method, check.draws, runtime)
        shortfall = problem.value_of(optimum.design) - problem.value_of(found.design)
        least_gap = max(_FRESH_GAP, _SHARE_OF_SHORTFALL * shortfall)
        known = None if method.kind.has_jumps else optimum.peaks  # whose search was not thorough
        optimum = optimise_weighted(problem, rng, optimum.design, least_gap=least_gap, known=known)
    if not check.is_exact:
        score = check.score(objective.design_of(optimum.design, whole=False), runtime)
        return Reference(method, optimum.design, score.value)

    runtime.progress("Bounding the efficiency", 0, None)
    sensitivity = exact_sensitivity(check, optimum.design, runtime)
    peaks = listed_peaks(sensitivity, _LISTING_SECONDS / sensitivity.problem.seconds_per_block)
    if peaks is None and agrees_with_exact:
        # The search has just looked everywhere, so exact Q need only confirm the peaks that it found.
        near = optimum.peaks.x[optimum.peaks.log_d > optimum.peaks.log_d[0] - _PEAK_MARGIN]
        peaks = confirm_peaks(sensitivity, near, _PEAKS_CLIMBED, _PEAK_TOLERANCE, rng)
    elif peaks is None and seconds <= _EXACT_PEAKS_SECONDS:
        effort = efforts(sensitivity.problem, optimum.design)[1]
        peaks = find_peaks(sensitivity, optimum.design.x, rng, effort, 10 * _PEAK_TOLERANCE)
    elif peaks is None:
        return Reference(method, optimum.design, sensitivity.design_value)
    gap, search_gap = (max(float(highest.log_d[0]), 0.0) for highest in (peaks, optimum.peaks))
    unseen = _UNSEEN_GAP * (is_large(optimum.design) and not peaks.is_exhaustive)
    return Reference(
        method, optimum.design, sensitivity.design_value, gap + unseen, search_gap + unseen, peaks
    )


def exact_sensitivity(check: Check, design: Support, runtime: Runtime) -> Sensitivity:
    """Of a weighted design, by an exact check's Q and draws, and for the criterion itself."""
    exact = Method(EXACT, check.information.method, check.information.seconds_per_q)
    problem = Problem.of(check.objective, exact, check.draws, runtime)
    return replace(problem, criterion=check.objective.scored_criterion).sensitivity(design)


def bounding_seconds(objective: Objective, methods: Sequence[Method]) -> float:
    """About what `find_reference` adds to a search by approximations: part of a search with exact Q."""
    study = objective.study
    if (
        all(method.kind.aims_at_exact for method in methods)
        or exact_search_seconds(study) > _EXACT_PEAKS_SECONDS
    ):
        return 0.0
    return _SHARE_OF_SEARCH * expected_seconds(objective, method_for(EXACT, study))[0]
