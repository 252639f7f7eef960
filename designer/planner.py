"""From a study to findings: choose a method, search, check, and refine a surrogate that proves too coarse."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from designer.assess.cautions import MOST_DISAGREEMENT, warn_of_design, warn_of_pending, warn_of_search
from designer.assess.check import Check, Score
from designer.assess.findings import Findings
from designer.assess.reference import find_reference
from designer.methods.choice import LONGEST_SECONDS, Choice, Chooser, exact_search_seconds
from designer.methods.variants import Method, variants_of
from designer.objective.estimability import require_defined
from designer.objective.frame import Frame
from designer.search.stages import Found, search
from designer.study.design import Design
from surrogates.errors import DomainError, InputError, StoreError
from surrogates.runtime import Runtime

_MOST_REFINEMENTS = 2
_REFINEMENT = 5  # each divides the surrogate's error by this


def plan(frame: Frame, chooser: Chooser, surrogate_id: str | None = None) -> Findings:
    """The best design for the frame's study."""
    warn_of_pending(frame)
    findings = _optimum(Check.of(frame), chooser, frame.study.options.method, surrogate_id)
    warn_of_search(findings)
    return with_precision(findings)


def judge(frame: Frame, chooser: Chooser, design: Design) -> Findings:
    """Anyone's design, against the weighted optimum. The frame's study asks for no number of blocks."""
    require_defined(frame.study, design.blocks)
    largest = max(map(len, design.blocks))
    check = Check.of(frame, largest)
    score = check.score(design)
    warn_of_design(frame, design)
    optimum = best_known(check, chooser)
    # Blocks that are too large for an exact check are too large for an exact method.
    is_too_large = optimum.method.aims_at_exact and not check.is_exact and largest > frame.study.block_size
    by_method = None if is_too_large else search_value(check, optimum.method, design)
    return with_precision(replace(optimum, design=design, score=score, search_value=by_method))


def best_known(check: Check, chooser: Chooser) -> Findings:
    """The optimum by the best means at hand, whatever approximation the study names."""
    name = check.frame.study.options.method
    return _optimum(check, chooser, name if name in ("exact", "surrogate") else "auto", None)


def _optimum(check: Check, chooser: Chooser, name: str, surrogate_id: str | None) -> Findings:
    choice = chooser.named(name, surrogate_id)
    try:
        findings = _attempt(check, choice)
    except DomainError:
        if surrogate_id is not None:
            raise
        # The largest |η| of a curved model is found by search, and the design's search has gone further.
        findings = _attempt(check, Choice([chooser.surrogate(widen=2)], choice.reason))
    return _refined(check, chooser, findings) if name == "auto" and surrogate_id is None else findings


def _refined(check: Check, chooser: Chooser, findings: Findings) -> Findings:
    for _ in range(_MOST_REFINEMENTS):
        coarse = findings.method.surrogate
        if coarse is None or not _is_too_coarse(findings):
            return findings
        try:
            finer = chooser.surrogate(coarse.error / _REFINEMENT)
        except (InputError, StoreError) as error:
            check.frame.runtime.warn(
                f"surrogate {coarse.id} is too coarse for this study, and cannot be refined: {error}"
            )
            break
        reason = f"surrogate {coarse.id} proved too coarse for this study, so a finer one was used"
        findings = _attempt(check, Choice([finer], reason))
    if _is_too_coarse(findings) and exact_search_seconds(check.frame.study) < LONGEST_SECONDS:
        reason = "no surrogate within reach was fine enough for this study"
        return _attempt(check, Choice(variants_of("exact", check.frame.study), reason))
    return findings


def _is_too_coarse(findings: Findings) -> bool:
    reference = findings.reference
    lost = (reference.gap or 0.0) - reference.search_gap
    return (
        max(findings.disagreement, lost, 1 - findings.efficiency if findings.design.counts is None else 0)
        > MOST_DISAGREEMENT
    )


def _attempt(check: Check, choice: Choice) -> Findings:
    """Search with each of the methods, and keep the design that checks best."""
    searches = _search_each(check.frame, choice.methods)
    best, design, score = best_of(check, searches)
    method = choice.methods[best]
    by_method = search_value(check, method, design)
    assert by_method is not None
    is_faithful = method.aims_at_exact and abs(by_method - score.value) <= math.log1p(MOST_DISAGREEMENT)
    reference = find_reference(check, method, searches[best], is_faithful=is_faithful)
    return Findings(check, design, method, choice.reason, score, by_method, reference.raised_to(score.value))


def best_of(check: Check, searches: list[Found]) -> tuple[int, Design, Score]:
    designs = [check.frame.design_of(found.design) for found in searches]
    scores = [check.score(design) for design in designs]
    best = int(np.argmax([score.value for score in scores]))
    return best, designs[best], scores[best]


def _search_each(frame: Frame, methods: list[Method]) -> list[Found]:
    if len(methods) == 1:
        return [search(frame, methods[0])]
    searches: list[Found] = []
    for found in frame.runtime.spread(partial(search, replace(frame, runtime=Runtime())), methods):
        searches.append(found)
        frame.runtime.progress("Searching, variants", len(searches), len(methods))
    return searches


def search_value(check: Check, method: Method, design: Design) -> float | None:
    """None for a design that lies outside a surrogate's domain."""
    try:
        total = check.frame.total(method, check.draws, design)
    except DomainError:
        return None
    return float(check.frame.criterion.value(total, check.draws.weight))


def with_precision(findings: Findings) -> Findings:
    if findings.design.counts is None:
        return findings
    from designer.assess.precision import measure_precision

    return replace(findings, precision=measure_precision(findings.frame, findings.design))
