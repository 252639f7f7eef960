"""The locally optimal designs at some of the prior's draws: what could be had if the truth were known."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from designer.assess.check import Check
from designer.assess.findings import Findings
from designer.assess.verdict import BEYOND_OPTIMUM
from designer.methods.choice import exact_search_seconds
from designer.methods.variants import Method, method_for
from designer.objective.definition import Objective
from designer.objective.samples import thin
from designer.search.problem import Problem
from designer.search.weighted import Optimum, optimise_weighted
from designer.study import Draws
from designer.study.design import Design
from surrogates.errors import DomainError
from surrogates.methods import AVERAGED, EXACT
from surrogates.protocol import Array
from surrogates.runtime import Runtime

COUNTS = (16, 32, 64)
_SECONDS = 8.0  # nominal; the draws are the most of `COUNTS` that fit
_LONGEST_EXACT_SECONDS = 60.0  # for the fewest draws; past it, `averaged` finds the optima
# Of a typical search, which takes a step more for each setting.
_STEPS, _SECONDS_PER_STEP, _Q_PER_STEP = 20, 1e-3, 40
_START_GAP = 1e-3  # of the optimum at the prior mean, from which every other search starts
_ROUGH_GAP, _FINE_GAP = 0.02, 0.005  # the criterion is flat at its optimum, so only part of a gap is lost


class LocalOptima(NamedTuple):
    """The best that could be had at each of some draws."""

    draws: Draws
    values: Array  # Φ of each draw's optimum at that draw, by the check
    method: str  # that found them
    gap: float  # at which their searches stopped


class _Start(NamedTuple):
    """A method's optimum at the prior mean, and the gap that its other searches can afford."""

    method: Method
    optimum: Optimum
    gap: float


def local_optima(rivals: Sequence[Findings], count: int | None, runtime: Runtime) -> LocalOptima:
    """For findings that share a check."""
    check, objective, reference = rivals[0].check, rivals[0].objective, rivals[0].reference
    if len(check.draws) == 1:
        return LocalOptima(check.draws, np.array([reference.value]), reference.method.name, reference.gap)
    runtime.progress("Finding the best design for each case", 0, None)
    starts = [_start(objective, method, runtime.serial()) for method in _methods(rivals)]
    designs = [start.optimum.design.x for start in starts]
    seconds = sum(_search_seconds(start.method, x.size) for start, x in zip(starts, designs, strict=True))
    seconds += (sum(map(len, designs)) + len(rivals[0].design.blocks)) * check.information.seconds_per_q
    draws = thin(check.draws, count or max(n for n in COUNTS if n * seconds <= _SECONDS or n == COUNTS[0]))

    singles, values = (draws.take(np.array([i])) for i in range(len(draws))), np.empty(len(draws))
    for i, value in enumerate(runtime.spread(partial(_best_value, check, runtime.serial(), starts), singles)):
        values[i] = value
        runtime.progress("Finding the best design for each case", i + 1, len(draws))
    if not starts[0].method.kind.aims_at_exact:  # then a design may itself be the best known at a draw
        for findings in (each for each in rivals if each.efficiency <= BEYOND_OPTIMUM):
            values = np.maximum(values, local_values(check, findings.design, draws, runtime))
    return LocalOptima(draws, values, " and ".join(start.method.name for start in starts), starts[0].gap)


def local_values(check: Check, design: Design, draws: Draws, runtime: Runtime) -> Array:
    """Φ by the check's Q at each draw, as if it were the whole prior."""
    total = replace(check.information, draws=draws).of_blocks(design.blocks, design.weights, runtime)
    return check.objective.at_each(total, draws)


def _methods(rivals: Sequence[Findings]) -> list[Method]:
    """The quickest that aims at exact Q; or, if none is quick enough, `averaged`."""
    study = rivals[0].study
    methods = [findings.method for findings in rivals if findings.method.surrogate]
    if exact_search_seconds(study) < math.inf:
        methods += [method_for(EXACT, study)]
    quickest = min(methods, key=lambda method: method.seconds_per_q, default=None)
    settings = study.block_size * len(study.model.names)
    if quickest and COUNTS[0] * _search_seconds(quickest, settings) <= _LONGEST_EXACT_SECONDS:
        return [quickest]
    return [method_for(AVERAGED, study)]


def _start(objective: Objective, method: Method, runtime: Runtime) -> _Start:
    mean = objective.study.prior.mean()
    rough = _search(objective, method, mean, None, _ROUGH_GAP, runtime)
    if COUNTS[1] * _search_seconds(method, rough.design.x.size) > _SECONDS:
        return _Start(method, rough, _ROUGH_GAP)
    return _Start(method, _search(objective, method, mean, rough, _START_GAP, runtime), _FINE_GAP)


def _search_seconds(method: Method, settings: int) -> float:
    """Nominal, at one draw and from a good start, for an optimum with so many settings in all."""
    return (_STEPS + settings) * (_SECONDS_PER_STEP + _Q_PER_STEP * method.seconds_per_q)


def _best_value(check: Check, runtime: Runtime, starts: list[_Start], draw: Draws) -> float:
    optima = (
        _search(check.objective, method, draw, optimum, gap, runtime) for method, optimum, gap in starts
    )
    designs = (check.objective.design_of(optimum.design, whole=False) for optimum in optima)
    return max(local_values(check, design, draw, runtime).item() for design in designs)


def _search(
    objective: Objective, method: Method, draw: Draws, start: Optimum | None, gap: float, runtime: Runtime
) -> Optimum:
    problem, rng = Problem.of(objective, method, draw, runtime), np.random.default_rng(0)
    try:
        return optimise_weighted(problem, rng, start and start.design, least_gap=gap, thorough=start is None)
    except DomainError:  # a curved model's η can pass the largest that was foreseen for the surrogate
        return _search(objective, method_for(EXACT, objective.study), draw, start, gap, runtime)
