"""The prior draws that a search climbs on, and those that its design is scored on."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from designer.study import Draws, Study
from surrogates.protocol import Array

SAMPLE_SIZES = (32, 128, 512, 2048, 8192)  # powers of 2, at which a Sobol sequence is balanced
_SCORING_SEED = 0  # the same for every design seed, so that a design has one criterion
FEWEST_SCORING_DRAWS, _MOST_SCORING_DRAWS = 256, 4096  # powers of 2 likewise
_SCORING_SECONDS = 0.012  # nominal, for as many blocks as there are terms


def search_draws(study: Study) -> list[Draws]:
    """Ever larger samples. A search starts on the first, and may finish on any that is large enough."""
    fixed = study.prior.fixed
    if fixed is None:
        draws = study.prior.sample(SAMPLE_SIZES[-1], study.options.seed + 1)
        return [draws.first(count) for count in SAMPLE_SIZES]
    return [*(thin(fixed, count) for count in SAMPLE_SIZES if 3 * count <= len(fixed)), fixed]


def scoring_draws(study: Study, seconds_per_q: float, fewest: int = FEWEST_SCORING_DRAWS) -> Draws:
    """The study's own draws; or fresh ones, as many as the check's cost allows."""
    if study.prior.fixed is not None:
        return study.prior.fixed
    affordable = 2 ** int(np.log2(max(_SCORING_SECONDS / seconds_per_q / len(study.model.names), fewest)))
    return study.prior.sample(min(affordable, _MOST_SCORING_DRAWS), _SCORING_SEED)


def every_beta(study: Study) -> Array:
    """Every coefficient vector that a search or a check may use."""
    return np.concatenate([search_draws(study)[-1].beta, scoring_draws(study, 1e-12).beta])


def thin(draws: Draws, count: int) -> Draws:
    """At most `count` draws that stand for all."""
    if len(draws) <= count:
        return draws
    chosen, weight = representatives(draws, draws.weight, count, np.random.default_rng(0))
    return replace(draws.take(chosen), weight=weight)


def representatives(
    draws: Draws, importance: Array, count: int, rng: np.random.Generator
) -> tuple[NDArray[np.intp], Array]:
    """The indices of at most `count` draws, and the share of all `importance` that each stands for.

    They are a stretch of a Sobol sequence if they matter about equally, and else a systematic resample.
    """
    if draws.is_sequence and importance.max() < 2 * importance.mean():
        chosen = count * rng.integers(len(draws) // count) + np.arange(count)
        return chosen, importance[chosen] / importance[chosen].sum()
    order = rng.permutation(len(draws))  # files are often sorted
    ticks = (np.arange(count) + 0.5) / count * importance.sum()
    chosen, copies = np.unique(
        order[np.searchsorted(np.cumsum(importance[order]), ticks)], return_counts=True
    )
    return chosen, copies / count
