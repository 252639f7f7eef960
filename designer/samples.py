"""The prior draws that a search climbs on, and those that its design is scored on."""

from dataclasses import replace

import numpy as np

from designer.study import Draws, Study
from surrogates.protocol import Array

LADDER = (32, 128, 512, 2048, 8192)
_SCORING_SEED = 0  # the same for every design seed, so that a design has one criterion
_FEWEST_SCORING_DRAWS, _MOST_SCORING_DRAWS = 128, 4096
_SCORING_SECONDS_PER_BLOCK = 0.02


def search_draws(study: Study) -> list[Draws]:
    """Ever larger samples. A search starts on the first, and may finish on any that is large enough."""
    fixed = study.prior.fixed
    if fixed is None:
        draws = study.prior.sample(LADDER[-1], study.options.seed + 1)
        return [draws.take(np.arange(count)) for count in LADDER]
    return [fixed] if len(fixed) <= LADDER[1] else [thin(fixed, LADDER[1] // 2), fixed]


def scoring_draws(study: Study, seconds_per_q: float) -> Draws:
    """The study's own draws; or fresh ones, as many as the check's cost allows."""
    if study.prior.fixed is not None:
        return study.prior.fixed
    affordable = 2 ** int(np.log2(max(_SCORING_SECONDS_PER_BLOCK / seconds_per_q, _FEWEST_SCORING_DRAWS)))
    return study.prior.sample(min(affordable, _MOST_SCORING_DRAWS), _SCORING_SEED)


def every_beta(study: Study) -> Array:
    """Every coefficient vector that a search or a check may use."""
    return np.concatenate([search_draws(study)[-1].beta, scoring_draws(study, 1e-12).beta])


def thin(draws: Draws, count: int) -> Draws:
    """At most `count` of the draws, spread by weight over a fixed shuffle, since files are often sorted."""
    if len(draws) <= count:
        return draws
    order = np.random.default_rng(0).permutation(len(draws))
    chosen = order[np.searchsorted(np.cumsum(draws.weight[order]), (np.arange(count) + 0.5) / count)]
    chosen, copies = np.unique(chosen, return_counts=True)
    return replace(draws.take(chosen), weight=copies / count)
