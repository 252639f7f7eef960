"""Several methods on one study, each scored by the same check against the same optimum."""

import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from designer.assess.cautions import warn_of_search
from designer.assess.check import Check
from designer.assess.findings import Findings
from designer.methods.choice import Chooser
from designer.methods.variants import Method
from designer.objective.frame import Frame
from designer.planner import best_known, best_of, search_value, with_precision
from designer.search.climb import climb
from designer.search.stages import Found, search
from surrogates.runtime import Runtime


class Compared(NamedTuple):
    findings: Findings
    seconds: float  # of processor time, in the method's searches
    warnings: list[str]  # of this design alone; the frame's runtime has not heard them


def compare_methods(frame: Frame, chooser: Chooser, names: Sequence[str]) -> list[Compared]:
    check = Check.of(frame)
    # A method that does not apply is refused before a surrogate is trained.
    choices = {
        name: chooser.named(name) for name in sorted(names, key=lambda name: name in ("auto", "surrogate"))
    }
    work = [(name, method) for name in names for method in choices[name].methods]
    searches: dict[str, list[tuple[Found, float]]] = {name: [] for name in names}
    timed = frame.runtime.spread(
        partial(_timed_search, replace(frame, runtime=Runtime())), (m for _, m in work)
    )
    for done, ((name, _), outcome) in enumerate(zip(work, timed, strict=True), 1):
        searches[name].append(outcome)
        frame.runtime.progress("Comparing, searches", done, len(work))

    winners = [best_of(check, [found for found, _ in searches[name]]) for name in names]
    reference = best_known(check, chooser).reference.raised_to(max(score.value for _, _, score in winners))
    compared = []
    for name, (best, design, score) in zip(names, winners, strict=True):
        method, reason = choices[name].methods[best], choices[name].reason
        findings = Findings(
            check, design, method, reason, score, search_value(check, method, design), reference
        )
        warnings: list[str] = []
        findings = findings.on(replace(frame.runtime, warn=warnings.append))
        warn_of_search(findings)
        seconds = sum(each for _, each in searches[name])
        compared.append(Compared(with_precision(findings), seconds, warnings))
    return compared


def _timed_search(frame: Frame, method: Method) -> tuple[Found, float]:
    """On this thread's own clock, which searches that run beside it do not move."""
    problem = frame.problem(method, frame.study.prior.mean())
    x = frame.study.region.sample(np.random.default_rng(0), 1, frame.study.block_size)[None]
    climb(problem, x, np.ones((1, 1)), 1.0, most_steps=1)  # so that no method is charged for compiling
    start = time.thread_time()
    return search(frame, method), time.thread_time() - start
