"""Trading a little of a criterion for a design that can be analysed.

The best design for an LD50 puts every run at the LD50, from which no slope can be fitted.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from designer.criteria.determinant import Determinant
from designer.criteria.profiled import on_coefficients
from designer.objective.definition import Objective
from designer.search.problem import Problem
from designer.search.weighted import Optimum, optimise_weighted

_WORTHWHILE = math.log(1.3)  # of D-efficiency; an optimum that is safely regular gains a few percent
_GAP = 1e-3


class Guarded(NamedTuple):
    """The optimum with more of D mixed in, and the share of the criterion's own efficiency that it costs."""

    optimum: Optimum
    cost: float


def with_guard(objective: Objective, problem: Problem) -> Problem:
    return replace(problem, criterion=objective.searched_at(problem.information.draws, is_guarded=True))


def guarded(
    objective: Objective, problem: Problem, optimum: Optimum, rng: np.random.Generator
) -> Guarded | None:
    """None if the criterion has no guard, or its optimum needs none."""
    if not objective.criterion.guard:
        return None
    safer = optimise_weighted(
        with_guard(objective, problem), rng, optimum.design, least_gap=_GAP, thorough=False
    )
    draws, p = problem.information.draws, len(objective.basis)
    totals = np.concatenate(
        [problem.total(x[None], weights[None]) for x, weights in (optimum.design, safer.design)]
    )
    whole_model = Determinant(objective.basis).value(
        on_coefficients(totals, p) if totals.shape[-1] > p else totals, draws.weight
    )
    if whole_model[1] - whole_model[0] < _WORTHWHILE:
        return None
    own = objective.scored_at(draws).value(totals, draws.weight)
    return Guarded(safer, max(-math.expm1(own[1] - own[0]), 0.0))
