"""From a study to findings, step by step: choose a method, search, check, bound, and measure precision."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from designer.assess.cautions import (
    MOST_DISAGREEMENT,
    warn_of_certainty,
    warn_of_reference,
    warn_of_search,
)
from designer.assess.check import Check, Score
from designer.assess.estimated_variance import with_variance_estimated
from designer.assess.findings import Findings
from designer.assess.reference import find_reference
from designer.assess.waiting import tell_of_wait
from designer.methods.choice import LONG_WAIT, LONGEST_SECONDS, Choice, Chooser, exact_search_seconds
from designer.methods.variants import Method, method_for
from designer.objective.definition import Objective
from designer.objective.estimability import require_estimable
from designer.search.climb import climb
from designer.search.problem import Problem
from designer.search.stages import Found, search
from designer.study.design import Design
from surrogates.errors import DomainError, InputError, StoreError
from surrogates.methods import AUTO, EXACT, SURROGATE
from surrogates.runtime import Runtime

if TYPE_CHECKING:
    from store import Store

_MOST_REFINEMENTS = 2
_MOST_AVERAGED_GAP = 0.015  # its design then loses far less, as the criterion is flat at its optimum
_ROUGHNESS = 3  # by which nominal times overstate a search
_REFINEMENT = 5  # each divides the surrogate's error by this


class Compared(NamedTuple):
    """One method's part in a comparison."""

    findings: Findings
    seconds: float  # of processor time, in the method's searches
    warnings: list[str]  # of this design alone; the planner's runtime has not heard them


@dataclass(frozen=True)
class Planner:
    """Works on one study, for the length of one call."""

    objective: Objective
    runtime: Runtime
    open_store: Callable[[], "Store"]

    def plan(self, surrogate_id: str | None = None) -> Findings:
        """The best design for the study."""
        findings = self._optimum(Check.of(self.objective), self.objective.study.options.method, surrogate_id)
        warn_of_search(findings, self.runtime.warn)
        return _completed(self._with_variance_estimated([findings])[0], self.runtime)

    def evaluate(self, design: Design) -> Findings:
        """Anyone's design, against the weighted optimum. The study must ask for no number of blocks."""
        study = self.objective.study
        check = Check.of(self.objective, design.blocks)
        require_estimable(study.model, self.objective.basis, design.blocks)
        score = check.score(design, self.runtime)
        warn_of_certainty(study, design, self.runtime.warn)
        optimum = self._best_known(check)
        # Blocks that are too large for an exact check are too large for an exact method.
        is_too_large = optimum.method.kind.aims_at_exact and not check.is_exact
        by_method = None if is_too_large else self._search_value(check, optimum.method, design)
        findings = replace(optimum, design=design, score=score, search_value=by_method, guard_cost=None)
        return _completed(self._with_variance_estimated([findings], are_allowed=False)[0], self.runtime)

    def compare(self, names: Sequence[str]) -> list[Compared]:
        """Each method's design, scored by the same check against the same optimum."""
        check = Check.of(self.objective)
        # A method that does not apply is refused before a surrogate is trained.
        choices = {name: self._chooser.named(name) for name in sorted(names, key=(AUTO, SURROGATE).count)}
        work = [(name, method) for name in names for method in choices[name].methods]
        tell_of_wait(check, [method for _, method in work], self.runtime)
        searches: dict[str, list[tuple[Found, float]]] = {name: [] for name in names}
        timed = self.runtime.spread(
            partial(_timed_search, self.objective, self.runtime.serial()), (method for _, method in work)
        )
        for done, ((name, _), outcome) in enumerate(zip(work, timed, strict=True), 1):
            searches[name].append(outcome)
            self.runtime.progress("Comparing, searches", done, len(work))
        winners = [self._best_of(check, [found for found, _ in searches[name]]) for name in names]
        reference = self._best_known(check).reference.raised_to(max(score.value for _, _, score in winners))
        rivals = []
        for name, (best, design, score) in zip(names, winners, strict=True):
            study, method = self.objective.study.with_options(method=name), choices[name].methods[best]
            by_method = self._search_value(check, method, design)
            rivals.append(
                Findings(
                    study,
                    check,
                    design,
                    method,
                    choices[name].reason,
                    score,
                    by_method,
                    reference,
                    guard_cost=searches[name][best][0].guard_cost,
                )
            )
        compared = []
        for name, findings in zip(names, self._with_variance_estimated(rivals), strict=True):
            warnings: list[str] = []
            warn_of_search(findings, warnings.append)
            findings = _completed(findings, replace(self.runtime, warn=warnings.append))
            compared.append(Compared(findings, sum(seconds for _, seconds in searches[name]), warnings))
        return compared

    def _with_variance_estimated(self, rivals: list[Findings], are_allowed: bool = True) -> list[Findings]:
        """For findings that share a check and a reference."""
        if self.objective.study.estimates_variance:
            return rivals
        scored = [(findings.design, findings.score.value) for findings in rivals]
        each = with_variance_estimated(
            rivals[0].check, rivals[0].reference, scored, self.runtime, are_allowed=are_allowed
        )
        return [replace(findings, variance_estimated=own) for findings, own in zip(rivals, each, strict=True)]

    @cached_property
    def _chooser(self) -> Chooser:
        return Chooser(self.objective.study, self.runtime, self.open_store)

    def _best_known(self, check: Check) -> Findings:
        """The optimum by the best means at hand, whatever approximation the study names."""
        name = self.objective.study.options.method
        return self._optimum(check, name if name in (EXACT.name, SURROGATE) else AUTO, None)

    def _optimum(self, check: Check, name: str, surrogate_id: str | None) -> Findings:
        choice = self._chooser.named(name, surrogate_id)
        try:
            findings = self._attempt(check, choice)
        except DomainError:
            if surrogate_id is not None:
                raise
            # The largest |η| of a curved model is found by search, and the design's search has gone further.
            findings = self._attempt(check, Choice([self._chooser.surrogate(widen=2)], choice.reason))
        return self._refined(findings) if name == AUTO and surrogate_id is None else findings

    def _refined(self, findings: Findings) -> Findings:
        """While the check finds a surrogate too coarse, search with a finer one, or at last exact Q.

        The same goes for `averaged`, where its design may be far short of the best.
        """
        if findings.method.kind.is_near_exact and findings.reference.gap > _MOST_AVERAGED_GAP:
            if findings.check.is_exact and exact_search_seconds(findings.study) < LONG_WAIT * _ROUGHNESS:
                reason = f"the check found {findings.method.name} too coarse for this study"
                return self._attempt(findings.check, Choice([method_for(EXACT, findings.study)], reason))
            return findings
        for _ in range(_MOST_REFINEMENTS):
            coarse = findings.method.surrogate
            if coarse is None or not _is_too_coarse(findings):
                return findings
            try:
                finer = self._chooser.surrogate(coarse.error / _REFINEMENT)
            except (InputError, StoreError) as error:
                self.runtime.warn(
                    f"surrogate {coarse.id} is too coarse for this study, and cannot be refined: {error}"
                )
                break
            reason = f"surrogate {coarse.id} proved too coarse for this study, so a finer one was used"
            findings = self._attempt(findings.check, Choice([finer], reason))
        if _is_too_coarse(findings) and exact_search_seconds(findings.study) < LONGEST_SECONDS:
            reason = "no surrogate within reach was fine enough for this study"
            return self._attempt(findings.check, Choice([method_for(EXACT, findings.study)], reason))
        return findings

    def _attempt(self, check: Check, choice: Choice) -> Findings:
        """Search with each of the methods, and keep the design that checks best."""
        tell_of_wait(check, choice.methods, self.runtime)
        searches = self._search_each(choice.methods)
        best, design, score = self._best_of(check, searches)
        method = choice.methods[best]
        by_method = self._search_value(check, method, design)
        assert by_method is not None
        agrees = abs(by_method - score.value) <= math.log1p(MOST_DISAGREEMENT)
        reference = find_reference(
            check,
            method,
            searches[best],
            self.runtime,
            agrees_with_exact=method.kind.aims_at_exact and agrees,
        ).raised_to(score.value)
        findings = Findings(
            self.objective.study, check, design, method, choice.reason, score, by_method, reference
        )
        return replace(findings, guard_cost=searches[best].guard_cost)

    def _search_each(self, methods: list[Method]) -> list[Found]:
        if len(methods) == 1:
            return [search(self.objective, methods[0], self.runtime)]
        searches: list[Found] = []
        for found in self.runtime.spread(
            partial(search, self.objective, runtime=self.runtime.serial()), methods
        ):
            searches.append(found)
            self.runtime.progress("Searching, variants", len(searches), len(methods))
        return searches

    def _best_of(self, check: Check, searches: list[Found]) -> tuple[int, Design, Score]:
        designs = [self.objective.design_of(found.design) for found in searches]
        scores = [check.score(design, self.runtime) for design in designs]
        best = int(np.argmax([score.value for score in scores]))
        return best, designs[best], scores[best]

    def _search_value(self, check: Check, method: Method, design: Design) -> float | None:
        """Φ by the method, on the check's draws. None for a design that lies outside a surrogate's domain."""
        try:
            total = Problem.of(self.objective, method, check.draws, self.runtime).total_of(design)
        except DomainError:
            return None
        return float(check.criterion.value(total, check.draws.weight))


def _is_too_coarse(findings: Findings) -> bool:
    reference = findings.reference
    lost = reference.gap - reference.search_gap
    shortfall = 1 - findings.efficiency - (findings.guard_cost or 0) if findings.design.counts is None else 0
    return max(findings.disagreement, lost, shortfall) > MOST_DISAGREEMENT


def _completed(findings: Findings, runtime: Runtime) -> Findings:
    """With what is said of every design, whoever found it."""
    warn_of_reference(findings, runtime.warn)
    study, design = findings.study, findings.design
    if design.counts is None and not study.targets:
        return findings
    from designer.assess.power.information import DesignInformation
    from designer.assess.power.targets import target_precision
    from designer.assess.precision import precision_from

    information = DesignInformation.at(study.prior.mean(), findings.objective, design, runtime)
    precision = None if design.counts is None else precision_from(information, design, runtime)
    targets = target_precision(information, design, runtime.warn) if study.targets else {}
    return replace(findings, precision=precision, targets=targets)


def _timed_search(objective: Objective, serial: Runtime, method: Method) -> tuple[Found, float]:
    """On this thread's own clock, which searches that run beside it do not move."""
    study = objective.study
    x = study.region.sample(np.random.default_rng(0), 1, study.block_size)[None]
    problem = Problem.of(objective, method, study.prior.mean(), serial)
    climb(problem, x, np.ones((1, 1)), 1.0, most_steps=1)  # so that no method is charged for compiling
    start = time.thread_time()
    return search(objective, method, serial), time.thread_time() - start
