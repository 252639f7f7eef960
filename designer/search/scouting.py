"""Choosing a cheap Q to scout with. A search finds its way by that, and finishes by its own method."""

from dataclasses import replace
from functools import partial

import numpy as np

from designer.methods.variants import Method, few_blocks
from designer.objective.definition import Objective
from designer.objective.pooling import pooling
from designer.objective.samples import thin
from designer.search.problem import Problem
from designer.study import Draws, Study
from designer.study.design import Support
from designer.study.layout.moves import random_blocks
from surrogates.approximate.coarse import CoarselyAveraged
from surrogates.methods import AVERAGED
from surrogates.runtime import Runtime

_NODES = (3, 5, 7, 11)
_LEAST_SPEED_UP = 2.5  # of a block's information; under it, finishing costs what scouting saves
_LEAST_SECONDS = 3e-5  # nominal, of a block at every draw; under it, Python takes the time
_BLOCKS_PER_TERM, _TRIAL_DRAWS = 4, 4  # on which a scout is tried
_MOST_ERROR = 0.01  # between its log d of two blocks; half the margin within which peaks are scored again


def scout_for(objective: Objective, method: Method, draws: Draws, runtime: Runtime) -> Method | None:
    """`averaged` on the fewest nodes that rank blocks as `method` does; None if none does, or would pay."""
    study = objective.study

    def seconds(each: Method) -> float:
        information = objective.information(each.information, each.seconds_per_q, draws, each.build)
        return information.seconds_per_block(study.block_size)

    if (
        not (method.kind.aims_at_exact and study.model.effects.is_lone_intercept)
        or study.estimates_variance
        or seconds(method) < _LEAST_SECONDS
        or few_blocks(study)
    ):
        return None
    scouts = (_coarsely_averaged(study, nodes) for nodes in _NODES)
    if not (cheap := [scout for scout in scouts if _LEAST_SPEED_UP * seconds(scout) < seconds(method)]):
        return None
    own = Problem.of(objective, method, thin(draws, _TRIAL_DRAWS), runtime)
    x = random_blocks(own.layout, np.random.default_rng(0), _BLOCKS_PER_TERM * len(objective.basis))
    sensitivity = own.sensitivity(Support(x, np.full(len(x), 1 / len(x))))
    truth = sensitivity.at(x[None])[0]
    for scout in cheap:
        scouted = own.with_scout(objective, scout).scouted
        errors = replace(sensitivity, problem=scouted).at(x[None])[0] - truth
        if np.ptp(errors[truth >= np.median(truth)]) < _MOST_ERROR:  # peaks are among the better blocks
            return scout
    return None


def _coarsely_averaged(study: Study, nodes: int) -> Method:
    build = pooling(study, partial(CoarselyAveraged, nodes=nodes))
    information = build(study.response)
    return Method(AVERAGED, information, information.cost(study.block_size, study.widest_spread), build)
