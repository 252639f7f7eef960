"""What a design that takes σ² as known is worth in the analysis that people run, which estimates it."""

import math
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from designer.assess.check import Check
from designer.assess.reference import Reference
from designer.methods.choice import search_seconds
from designer.methods.variants import Method, method_for
from designer.objective.definition import Objective, why_variance_is_known
from designer.objective.samples import thin
from designer.search.problem import Problem
from designer.search.weighted import optimise_weighted
from designer.study import Draws, Study
from designer.study.design import Design, Support
from designer.study.layout import BlockLayout
from surrogates.errors import OutOfReachError
from surrogates.methods import AVERAGED, EXACT
from surrogates.runtime import Runtime

_SCORING_SECONDS, _SEARCH_SECONDS = 0.05, 1.0  # nominal; they set the numbers of draws
_LONGEST_SECONDS = 10.0  # for the fewest draws
_SCORING_DRAWS, _SEARCH_DRAWS = (4096, 512, 128, 32, 8), (128, 64, 32, 16, 8)  # the most that are affordable
# Estimating σ² never adds information. So if the optimum for a known σ² loses little by it, no design gains.
_NEGLIGIBLE_LOSS, _SMALL_LOSS = 0.01, 0.04  # the second is enough where a search is dear
_GAP = 0.01  # at which the search stops; the criterion is flat at its optimum, so far less is lost
_ROUNDING = 1e-4  # of settings on their unit scales, and of weights; it changes the loss by less
_ACCURACY = _GAP / 10  # of Q in that search; its design is then scored in full


class VarianceEstimated(NamedTuple):
    """`efficiency` is against the best design found for that analysis; None if that search is too dear."""

    efficiency: float | None
    retained: float  # the design's own efficiency then, over that with σ² known


def with_variance_estimated(
    check: Check,
    reference: Reference,
    scored: list[tuple[Design, float]],
    runtime: Runtime,
    *,
    are_allowed: bool,
) -> list[VarianceEstimated | None]:
    """For each design, given with its Φ by the check. None where the joint information is out of reach.

    Designs that `are_allowed` by the study may themselves be the best found.
    """
    known, designs = check.objective, [design for design, _ in scored]
    if why_variance_is_known(known.study):
        return [None for _ in designs]
    objective = replace(known, study=known.study.with_options(variance="estimated", method=None))
    optimum = known.design_of(reference.design, whole=False)
    if (chosen := _joint_method(check, objective.study, [optimum, *designs])) is None:
        return [None for _ in designs]
    method, draws = chosen
    runtime.progress("Allowing for the estimation of the block variance", 0, None)
    problem, p = Problem.of(objective, method, draws, runtime), len(known.basis)

    def with_estimated(design: Design, with_known: float) -> float:
        """What estimating σ² takes from Φ varies less over the prior than Φ, so fewer draws give it."""
        joint = problem.total_of(design)
        loss = known.criterion_at(draws).value(joint[:, :p, :p], draws.weight) - objective.scored_at(
            draws
        ).value(joint, draws.weight)
        return with_known - float(loss)

    own = [(with_known, with_estimated(design, with_known)) for design, with_known in scored]
    ceiling = reference.value
    if _is_rounding_of(designs[0], reference.design, problem.layout):
        best = ceiling - own[0][0] + own[0][1]
    else:
        best = with_estimated(optimum, ceiling)
    gap = min(reference.gap, _NEGLIGIBLE_LOSS / 2)  # a short search would close no wider one
    room = ceiling - best + gap
    is_settled = room < _SMALL_LOSS
    if room > _NEGLIGIBLE_LOSS and (found := _search(objective, method, draws, reference.design, runtime)):
        rival = known.design_of(found, whole=False)
        total = check.information.of_blocks(rival.blocks, rival.weights, runtime)
        value = float(known.criterion_at(check.draws).value(total, check.draws.weight))
        best, is_settled = max(best, with_estimated(rival, value)), True
    best = max(best, *(estimated for _, estimated in own)) if are_allowed else best
    return [
        VarianceEstimated(
            math.exp(estimated - best) if is_settled else None, math.exp(estimated - with_known)
        )
        for with_known, estimated in own
    ]


def _is_rounding_of(design: Design, optimum: Support, layout: BlockLayout) -> bool:
    """Whether it is the same weighted design, but for its order and its last digits."""
    if design.already_run or [len(block) for block in design.blocks] != [layout.size] * len(optimum.x):
        return False
    first = layout.first_alike(np.concatenate([optimum.x, design.blocks]), _ROUNDING)
    return bool(np.abs(np.bincount(first, np.append(optimum.weights, -design.weights))).max() < _ROUNDING)


def _joint_method(check: Check, study: Study, designs: list[Design]) -> tuple[Method, Draws] | None:
    """With as many draws as it can afford for the designs' blocks.

    `averaged` knows only what a response's own parameters cost, which in large blocks is nearly all the loss.
    """
    kinds = Counter((study.response_in(block), len(block)) for design in designs for block in design.blocks)
    has_parameters = bool(study.response.parameters)
    for kind in [EXACT] * check.is_exact + [AVERAGED] * has_parameters:
        try:
            method = method_for(kind, study)
            seconds = sum(
                n * method.build(each).cost(m, study.widest_spread) for (each, m), n in kinds.items()
            )
        except OutOfReachError:  # someone's blocks may be larger than the study's
            continue
        is_dear = search_seconds(study, method.seconds_per_q, _SEARCH_DRAWS[-1]) > _LONGEST_SECONDS
        if not (kind is EXACT and has_parameters and is_dear) and (
            draws := _affordable(check.draws, seconds, _SCORING_DRAWS, _SCORING_SECONDS)
        ):
            return method, draws
    return None


def _search(
    objective: Objective, method: Method, draws: Draws, start: Support, runtime: Runtime
) -> Support | None:
    """A short search from the optimum for a known σ²; None if even that is too dear."""
    seconds = search_seconds(objective.study, method.seconds_per_q, draws=1)
    if (few := _affordable(draws, seconds, _SEARCH_DRAWS, _SEARCH_SECONDS)) is None:
        return None
    if objective.study.model.effects.is_lone_intercept:  # a singular G would magnify the errors
        method = method_for(method.kind, objective.study, accuracy=_ACCURACY)
    problem = Problem.of(objective, method, few, runtime)
    return optimise_weighted(problem, np.random.default_rng(0), start, least_gap=_GAP, thorough=False).design


def _affordable(draws: Draws, seconds_each: float, counts: tuple[int, ...], seconds: float) -> Draws | None:
    """The most of `counts` draws that take `seconds`; or the fewest, unless they take too long."""
    count = next((n for n in counts if min(n, len(draws)) * seconds_each <= seconds), counts[-1])
    return thin(draws, count) if min(count, len(draws)) * seconds_each <= _LONGEST_SECONDS else None
