"""One method's whole search: on few prior draws, then on enough; weighted, then in whole blocks."""

from typing import NamedTuple

import numpy as np

from designer.frame import Frame
from designer.methods import Method
from designer.samples import search_draws
from designer.search.problem import Support
from designer.search.rounding import round_settings
from designer.search.weighted import Optimum, optimise_weighted
from designer.search.whole import optimise_whole
from designer.study import Draws

_ROUGH_GAP = 1e-2
# The gain from four times the draws is about what the smaller sample cost, and the larger costs a quarter or less.
_SAMPLE_GAIN = 3e-3


class Found(NamedTuple):
    design: Support
    optimum: Optimum  # weighted
    draws: Draws  # those that the search finished on


def search(frame: Frame, method: Method) -> Found:
    options, samples = frame.study.options, search_draws(frame.study)
    rng = np.random.default_rng(options.seed)
    optimum = None
    for draws in samples:
        problem, start = frame.problem(method, draws), optimum and optimum.design
        is_final = frame.study.prior.fixed is draws
        optimum = optimise_weighted(
            problem, rng, start, least_gap=0 if is_final else _ROUGH_GAP, thorough=is_final
        )
        if start and optimum.value - problem.value(start.x[None], start.weights[None])[0] < _SAMPLE_GAIN:
            break
    assert optimum is not None
    design = optimum.design
    if options.blocks is not None:
        rough = frame.problem(method, samples[len(samples) > 2])
        design = optimise_whole(problem, rough, optimum, options.blocks, options.seed, options.starts)
    return Found(round_settings(problem, design), optimum, draws)
