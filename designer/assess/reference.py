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
from designer.search.peaks import Peaks, confirm_ranked_peaks, find_peaks, listed_peaks
from designer.search.problem import Problem, Sensitivity
from designer.search.stages import Found
from designer.search.weighted import (
    SHARE_OF_SHORTFALL,
    Optimum,
    efforts,
    is_large,
    is_rugged,
    optimise_weighted,
)
from designer.study.design import Support
from surrogates.methods import AVERAGED, EXACT
from surrogates.runtime import Runtime

_EXACT_OPTIMUM_SECONDS = 10.0  # nominal; under it, an approximation's design is set against the exact optimum
_EXACT_PEAKS_SECONDS = 60.0  # and under this, exact Q looks for the peaks
_FRESH_GAP = 2e-3  # to which the optimum is found again, on draws that the search has not seen
_PEAK_MARGIN = 0.02  # of log d; exact Q will not raise a lower peak to the top
_SAME_PEAK_MARGIN = 1e-3  # where the search had the same Q, criterion and draws
_PEAKS_CLIMBED, _PEAK_TOLERANCE = 2, 1e-5  # the others are only scored, as exact Q may be dear
_SHARE_OF_SEARCH = 0.3  # that its last, thorough search for peaks takes
_LISTING_SECONDS = 1.0  # nominal; under it, every block is scored
# A large design has very many peaks that are all but level, and a search finds only some of them.
_UNSEEN_GAP = 0.008
_PEAKS_CONFIRMED = 4  # of a stand-in for exact Q, beside the design's own blocks
_SAME_PEAK = 0.02  # on the unit scales
_ROUGH_PEAK_MARGIN = 0.1  # of log d, by such a stand-in
# Exact Q has its peaks a little way from those, and further the more the stand-in errs in the design's Φ.
_MOVED_PEAKS_GAP, _GAP_PER_ERROR = 0.002, 0.3


class Reference(NamedTuple):
    """The best weighted design found, with its Φ by the check; and what exact Q says of better ones."""

    method: Method  # that found it
    design: Support  # its new blocks
    value: float
    gap: float  # no design's Φ exceeds `value` by more
    search_gap: float  # the same, by the method's own Q
    peaks: Peaks  # of its sensitivity, by the check's Q
    is_estimated: bool = False  # whether they were found by a stand-in for exact Q, or scored by Monte Carlo

    @property
    def basis(self) -> Literal["proved", "searched", "estimated"]:
        """What the gap rests on: every block, a search for the peaks, or an approximation."""
        return "estimated" if self.is_estimated else "proved" if self.peaks.is_exhaustive else "searched"

    @property
    def places(self) -> int:
        """The decimal places of a percentage that the bound can bear, as `benchmarks/bounds.py` finds."""
        if self.is_estimated or self.peaks.is_exhaustive:
            return 0 if self.is_estimated else 2
        return 0 if is_rugged(self.design) or is_large(self.design) else 1

    def raised_to(self, value: float) -> "Reference":
        """A design that scores `value` may itself be the best known."""
        value = max(value, self.value)
        return self._replace(value=value, gap=max(self.value + self.gap - value, 0.0))


def find_reference(
    check: Check, method: Method, found: Found, runtime: Runtime, *, agrees_with_exact: bool
) -> Reference:
    """The peaks of a method that `agrees_with_exact` Q are where the exact ones are."""
    objective, optimum = check.objective, found.optimum
    seconds, rng = exact_search_seconds(objective.study), np.random.default_rng(objective.study.options.seed)
    if check.is_exact and not agrees_with_exact and seconds <= _EXACT_OPTIMUM_SECONDS:
        method, agrees_with_exact = method_for(EXACT, objective.study), True
        optimum = optimise_weighted(Problem.of(objective, method, check.draws, runtime), rng, optimum.design)
    elif not (method.kind.aims_at_exact or method.kind.is_near_exact):
        method = method_for(AVERAGED, objective.study)
        problem = Problem.of(objective, method, check.draws, runtime)
        optimum = optimise_weighted(problem, rng, optimum.design, least_gap=_FRESH_GAP * check.is_sampled)
    elif found.draws is not check.draws:
        problem = Problem.of(objective, method, check.draws, runtime).with_scout(objective, found.scout)
        shortfall = problem.value_of(optimum.design) - problem.value_of(found.design)
        least_gap = max(_FRESH_GAP, SHARE_OF_SHORTFALL * shortfall)
        known = None if method.kind.has_jumps else optimum.peaks  # whose search was not thorough
        optimum = optimise_weighted(problem, rng, optimum.design, least_gap=least_gap, known=known)

    runtime.progress("Bounding the efficiency", 0, None)
    sensitivity = exact_sensitivity(check, optimum.design, runtime)
    peaks = (
        listed_peaks(sensitivity, _LISTING_SECONDS / sensitivity.problem.seconds_per_block)
        if check.is_exact
        else None
    )
    if not check.is_exact or (peaks is None and not agrees_with_exact and seconds > _EXACT_PEAKS_SECONDS):
        return _estimated(check, method, optimum, sensitivity)
    if peaks is None and agrees_with_exact:
        # The search has just looked everywhere, so exact Q need only confirm the peaks that it found.
        is_same = not (
            method.surrogate
            or objective.criterion.neglects
            or objective.already_run
            or objective.study.prior.uncertain_parameters
        )
        margin = _SAME_PEAK_MARGIN if is_same else _PEAK_MARGIN
        near = optimum.peaks.x[optimum.peaks.log_d > optimum.peaks.log_d[0] - margin]
        peaks = confirm_ranked_peaks(sensitivity, near, _PEAKS_CLIMBED, _PEAK_TOLERANCE, rng)
    elif peaks is None:
        effort = efforts(sensitivity.problem, optimum.design)[1]
        peaks = find_peaks(sensitivity, optimum.design.x, rng, effort, 10 * _PEAK_TOLERANCE)
    gap, search_gap = (max(float(highest.log_d[0]), 0.0) for highest in (peaks, optimum.peaks))
    unseen = _UNSEEN_GAP * (is_large(optimum.design) and not peaks.is_exhaustive)
    return Reference(
        method, optimum.design, sensitivity.design_value, gap + unseen, search_gap + unseen, peaks
    )


def _estimated(check: Check, method: Method, optimum: Optimum, sensitivity: Sensitivity) -> Reference:
    """The peaks are the method's, and the check gives their heights."""
    design, layout = optimum.design, sensitivity.layout
    x = np.concatenate([design.x, optimum.peaks.x[optimum.peaks.log_d > -_ROUGH_PEAK_MARGIN]])
    x = x[np.unique(layout.first_alike(x, _SAME_PEAK))][: len(design.x) + _PEAKS_CONFIRMED]
    log_d = sensitivity.at(x[None])[0]
    order, search_gap = np.argsort(-log_d, kind="stable"), max(float(optimum.peaks.log_d[0]), 0.0)
    gap = max(float(log_d.max()), search_gap)
    if check.objective.study.estimates_variance and not method.kind.aims_at_exact:
        gap += _loss_to_block_variances(sensitivity, design)  # which the method's peaks know nothing of
    by_method = Problem.of(check.objective, method, check.draws, sensitivity.problem.runtime)
    error = (
        replace(by_method, criterion=sensitivity.problem.criterion).value_of(design)
        - sensitivity.design_value
    )
    unseen = _UNSEEN_GAP * is_large(design) + _MOVED_PEAKS_GAP + _GAP_PER_ERROR * abs(error)
    peaks = Peaks(x[order], log_d[order])
    return Reference(method, design, sensitivity.design_value, gap + unseen, search_gap + unseen, peaks, True)


def _loss_to_block_variances(sensitivity: Sensitivity, design: Support) -> float:
    """How much higher the design's Φ would be if G alone were known. No other design can regain more."""
    problem = sensitivity.problem
    information, total = problem.information, problem.total(design.x[None], design.weights[None])
    entries = len(information.basis) + np.arange(information.model.effects.variances)
    total[..., entries, :] = total[..., entries] = 0
    total[..., entries, entries] = 1
    return max(
        float(problem.criterion.value(total, information.draws.weight)[0]) - sensitivity.design_value, 0
    )


def exact_sensitivity(check: Check, design: Support, runtime: Runtime) -> Sensitivity:
    """Of a weighted design, by the check's Q and draws, and for the criterion itself."""
    information, responses = check.information, check.information.responses
    build = responses.build if responses else lambda _: information.method
    exact = Method(EXACT, information.method, information.seconds_per_q, build, is_for_search=False)
    problem = Problem.of(check.objective, exact, check.draws, runtime)
    return replace(problem, information=information, criterion=check.criterion).sensitivity(design)


def bounding_seconds(objective: Objective, methods: Sequence[Method]) -> float:
    """About what `find_reference` adds to a search by approximations: part of a search with exact Q."""
    study = objective.study
    if (
        all(method.kind.aims_at_exact for method in methods)
        or exact_search_seconds(study) > _EXACT_PEAKS_SECONDS
    ):
        return 0.0
    return _SHARE_OF_SEARCH * expected_seconds(objective, method_for(EXACT, study))[0]
