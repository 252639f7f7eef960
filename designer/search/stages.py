"""One method's whole search: on few prior draws, then on enough; weighted, then in whole blocks."""

from typing import NamedTuple

import numpy as np

from designer.methods.variants import Method
from designer.objective.definition import Objective
from designer.objective.samples import search_draws
from designer.search.guard import guarded, with_guard
from designer.search.level_peaks import LevelPeaks
from designer.search.problem import Problem
from designer.search.pruning import pruned
from designer.search.rounding import round_settings
from designer.search.scouting import scout_for
from designer.search.stand_in import StandIn
from designer.search.weighted import Optimum, optimise_weighted, polish
from designer.search.whole import annealed_start, optimise_whole
from designer.study import Draws, Study
from designer.study.design import Support
from surrogates.runtime import Runtime

_ROUGH_GAP = 2e-2  # enough for a start
_SAMPLED_GAP = 2e-3  # a closer optimum would only fit the sample
_SAMPLED_TOLERANCE = 1e-7  # of Φ
_ROUGH_SECONDS_PER_BLOCK = 3e-5  # up to this, the starts of whole designs can afford the second sample
# Four times the draws gain about what the smaller sample cost. The larger costs a quarter of that or less.
_SAMPLE_GAIN = 3e-3


class Found(NamedTuple):
    """The design that was asked for, and the weighted optimum on the way to it."""

    design: Support
    optimum: Optimum
    draws: Draws  # those that the search finished on
    scout: Method | None
    guard_cost: float | None = None  # the efficiency given up for a design that can be analysed, if any


def search(objective: Objective, method: Method, runtime: Runtime) -> Found:
    """The best design by that method's Q, with its settings rounded for use."""
    options, fixed = objective.study.options, objective.study.prior.fixed
    rng = np.random.default_rng(options.seed)
    *smaller, draws = search_draws(objective.study)
    scout, start, stages = scout_for(objective, method, draws, runtime), None, []
    for sample in smaller:
        problem = Problem.of(objective, method, sample, runtime).with_scout(objective, scout).scouted
        stages.append(problem)
        before = -np.inf if start is None else problem.value_of(start)
        start, value, _ = optimise_weighted(problem, rng, start, least_gap=_ROUGH_GAP, thorough=False)
        if value - before < _SAMPLE_GAIN:
            draws = fixed or sample
            break
    problem = Problem.of(objective, method, draws, runtime).with_scout(objective, scout)
    optimum = _weighted_optimum(objective.study, method, problem, start, rng)
    if safer := guarded(objective, problem, optimum, rng):
        problem, *stages = (with_guard(objective, each) for each in (problem, *stages))
    aim = safer.optimum if safer else optimum
    design = aim.design
    if options.blocks is not None:
        affordable = [stage for stage in stages[:2] if stage.seconds_per_block < _ROUGH_SECONDS_PER_BLOCK]
        # No climb would mend a scout's choice among levels.
        last = problem.scouted if problem.layout.region.is_continuous.any() else problem
        rough = (affordable or stages[:1] or [last])[-1]
        design = optimise_whole(problem, rough, aim, options.blocks, options.seed, options.starts)
    design = round_settings(problem, design)
    if not problem.layout.allows(design.x).all():
        raise RuntimeError("the search has left the study's rules; please report this, with the study")
    return Found(design, optimum, draws, scout, safer.cost if safer else None)


def _weighted_optimum(
    study: Study, method: Method, problem: Problem, start: Support | None, rng: np.random.Generator
) -> Optimum:
    """On the draws that the search finishes on."""
    blocks, whole_value = study.options.blocks, np.inf
    stand_in = StandIn.of(problem) if start is None and study.block_size > 1 else None
    if blocks is not None and (annealed := annealed_start(problem, stand_in, blocks, rng)):
        start, whole_value = annealed, problem.value_of(annealed)
    if method.kind.has_jumps:
        optimum = optimise_weighted(problem, rng, start, least_gap=_ROUGH_GAP, thorough=False)
        return optimum._replace(design=pruned(problem, optimum.design))
    gap, on_levels = 0 if study.prior.fixed else _SAMPLED_GAP, LevelPeaks.of(stand_in)
    optimum = optimise_weighted(
        problem.scouted, rng, start, least_gap=gap, whole_value=whole_value, on_levels=on_levels
    )
    if problem.scout is None:
        return optimum
    if study.prior.fixed:
        return optimise_weighted(problem, rng, optimum.design, known=optimum.peaks)
    # The scout's peaks will do: the bound climbs them again, on other draws.
    design = optimum.design if blocks else polish(problem, optimum.design, _SAMPLED_TOLERANCE)
    return Optimum(design, problem.value_of(design), optimum.peaks)
