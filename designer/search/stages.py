"""One method's whole search: on few prior draws, then on enough; weighted, then in whole blocks."""

from typing import NamedTuple

import numpy as np

from designer.methods.variants import Method
from designer.objective.frame import Frame
from designer.objective.samples import search_draws
from designer.search.pruning import pruned
from designer.search.rounding import round_settings
from designer.search.space import Support
from designer.search.weighted import Optimum, optimise_weighted, polish
from designer.search.whole import optimise_whole
from designer.study import Draws

_ROUGH_GAP, _SAMPLED_GAP = 2e-2, 2e-3
_FEW_NUMBERS = 5000
_ROUGH_SECONDS_PER_BLOCK = 3e-5
# Four times the draws gain about what the smaller sample cost. The larger costs a quarter of that or less.
_SAMPLE_GAIN = 3e-3


class Found(NamedTuple):
    design: Support
    optimum: Optimum  # weighted
    draws: Draws  # those that the search finished on


def search(frame: Frame, method: Method) -> Found:
    options, fixed = frame.study.options, frame.study.prior.fixed
    rng = np.random.default_rng(options.seed)
    *ladder, draws = search_draws(frame.study)
    start, rungs = None, []
    for sample in ladder:
        problem = frame.problem(method, sample)
        rungs.append(problem)
        before = -np.inf if start is None else problem.value_of(start)
        start, value, _ = optimise_weighted(problem, rng, start, least_gap=_ROUGH_GAP, thorough=False)
        if value - before < _SAMPLE_GAIN:
            draws = fixed or sample
            break
    problem = frame.problem(method, draws)
    if method.has_jumps:
        optimum = optimise_weighted(problem, rng, start, least_gap=_ROUGH_GAP, thorough=False)
        optimum = optimum._replace(design=pruned(problem, optimum.design))
    else:
        optimum = optimise_weighted(problem, rng, start, least_gap=0 if fixed else _SAMPLED_GAP)
        if (
            optimum.design.x.size * len(draws) < _FEW_NUMBERS
        ):  # then the last digits of its settings come cheap
            design = polish(problem, optimum.design, 1e-11)
            optimum = optimum._replace(design=design, value=problem.value_of(design))
    design = optimum.design
    if options.blocks is not None:
        affordable = [rung for rung in rungs[:2] if rung.seconds_per_block < _ROUGH_SECONDS_PER_BLOCK]
        rough = (affordable or rungs[:1] or [problem])[-1]
        design = optimise_whole(problem, rough, optimum, options.blocks, options.seed, options.starts)
    return Found(round_settings(problem, design), optimum, draws)
