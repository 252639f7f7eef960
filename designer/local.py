"""The locally optimal designs at some of the prior's draws: what could be had if the truth were known."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from designer.check import Check
from designer.choice import exact_search_seconds
from designer.design import Design
from designer.findings import Findings
from designer.frame import Frame
from designer.methods import Method, variants_of
from designer.samples import thin
from designer.search.weighted import Optimum, optimise_weighted
from designer.study import Draws
from surrogates.errors import DomainError
from surrogates.protocol import Array
from surrogates.runtime import Runtime

COUNTS = (16, 32, 64)
_SECONDS = 8.0  # nominal; the draws are the most of `COUNTS` that fit
_LONGEST_EXACT_SECONDS = 60.0
_SECONDS_PER_SETTING, _Q_PER_SETTING = 2.5e-3, 300  # of a search from a good start
_GAP = 0.02  # the criterion is flat at its optimum, so a small part of this is lost


class LocalOptima(NamedTuple):
    draws: Draws
    values: Array  # Φ of each draw's optimum at that draw, by the check
    method: str  # that found them


def local_optima(rivals: Sequence[Findings], count: int | None) -> LocalOptima:
    """For findings that share a check. Each search starts from the optimum at the prior mean."""
    check, frame = rivals[0].check, rivals[0].frame
    if len(check.draws) == 1:
        return LocalOptima(check.draws, np.array([rivals[0].reference.value]), rivals[0].reference.method)
    method, serial = _method(rivals), rivals[0].on(Runtime()).check
    frame.runtime.progress("Local optima", 0, None)
    central = _search(serial.frame, method, frame.study.prior.mean(), None)
    x = central.design.x
    seconds = x.size * (_SECONDS_PER_SETTING + _Q_PER_SETTING * method.seconds_per_q)
    seconds += (len(x) + len(rivals[0].design.blocks)) * check.information.seconds_per_q
    draws = thin(check.draws, count or max(n for n in COUNTS if n * seconds <= _SECONDS or n == COUNTS[0]))

    singles = (draws.take(np.array([i])) for i in range(len(draws)))
    values = []
    for value in frame.runtime.spread(partial(_best_value, serial, method, central), singles):
        values.append(value)
        frame.runtime.progress("Local optima", len(values), len(draws))
    return LocalOptima(draws, np.array(values), method.name)


def local_values(check: Check, design: Design, draws: Draws) -> Array:
    """Φ by the check's Q at each draw, as if it were the whole prior."""
    total = replace(check.information, draws=draws).of_blocks(design.blocks, design.weights)
    return check.frame.criterion.value(total[:, None], np.ones(1))


def _method(rivals: Sequence[Findings]) -> Method:
    """The quickest that aims at exact Q; or, if none is quick enough, the best closed form."""
    study = rivals[0].frame.study
    methods = [findings.method for findings in rivals if findings.method.surrogate]
    if exact_search_seconds(study) < math.inf:
        methods += variants_of("exact", study)
    evaluations = COUNTS[0] * _Q_PER_SETTING * study.block_size * len(study.model.names)
    methods = [method for method in methods if evaluations * method.seconds_per_q <= _LONGEST_EXACT_SECONDS]
    if methods:
        return min(methods, key=lambda method: method.seconds_per_q)
    is_adjustable = study.response.is_symmetric and study.model.random_columns is None
    return variants_of("adjusted-mql" if is_adjustable else "mql", study)[0]


def _best_value(check: Check, method: Method, central: Optimum, draw: Draws) -> float:
    optimum = _search(check.frame, method, draw, central)
    return local_values(check, check.frame.design_of(optimum.design, whole=False), draw).item()


def _search(frame: Frame, method: Method, draw: Draws, start: Optimum | None) -> Optimum:
    problem, rng = frame.problem(method, draw), np.random.default_rng(0)
    try:
        return optimise_weighted(problem, rng, start and start.design, least_gap=_GAP, thorough=start is None)
    except DomainError:  # a curved model's η can pass the largest that was foreseen for the surrogate
        return _search(frame, variants_of("exact", frame.study)[0], draw, start)
