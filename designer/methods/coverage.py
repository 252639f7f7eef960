"""The domain that a surrogate must cover to serve a study."""

import numpy as np

from designer.objective.samples import every_beta
from designer.study import Study
from surrogates.domain import Domain
from surrogates.errors import InputError
from surrogates.protocol import Array

_RUNS = 256  # random ones, from which the ascents start
_CLIMBS = 128  # draws, those with the largest η at any of the runs
_DRAWS_AT_ONCE = 256  # their η stay in cache
_GRID, _SWEEPS = 33, 3  # settings tried along a range, and passes over the factors


def why_no_surrogate(study: Study) -> str | None:
    """What a surrogate needs that the study lacks, if anything."""
    if not study.model.effects.is_lone_intercept:
        return "a lone random intercept, and this formula has random slopes"
    if isinstance(study.response.trials, tuple):
        return "the same trials in every run"
    if names := study.prior.uncertain_parameters:
        return f"one value of {names[0]}, and the prior has many"
    if study.model.controls:
        return "a limit on the linear predictor, and controls have none"
    return None


def needed_domain(study: Study) -> Domain:
    """The least that holds every η and σ² that the study's search and check may ask for."""
    if obstacle := why_no_surrogate(study):
        raise InputError(f"a surrogate needs {obstacle}; use auto")
    return Domain(
        study.response, study.block_size, study.prior.sigma2_support, max(_largest_eta(study), 1e-3)
    )


def _largest_eta(study: Study) -> float:
    """max |η| over the draws and the whole box, since a search strays past constraints on its way.

    Coordinate ascent from the most extreme draws finds it exactly for a model that is linear in each factor.
    """
    rng, factors = np.random.default_rng(0), study.region.factors

    def matrix(x: Array) -> Array:
        return np.concatenate([study.model.matrix(x), study.model.offset(x)[..., None]], axis=-1)

    ticks = study.region.scale.from_unit(np.linspace(0, 1, _GRID)[:, None].repeat(len(factors), axis=1))
    grids = [ticks[:, k] if factor.values is None else factor.values for k, factor in enumerate(factors)]
    runs = np.stack([rng.choice(grid, _RUNS) for grid in grids], axis=1)
    beta = every_beta(study)
    beta = np.column_stack([beta, np.ones(len(beta))])
    beta, terms = np.concatenate([beta, -beta]), matrix(runs)
    pieces = np.split(beta, range(_DRAWS_AT_ONCE, len(beta), _DRAWS_AT_ONCE))
    beta = beta[np.argsort(-np.concatenate([(terms @ piece.T).max(axis=0) for piece in pieces]))[:_CLIMBS]]
    x = runs[(beta @ terms.T).argmax(axis=1)]
    for k, grid in _SWEEPS * list(enumerate(grids)):
        trials = x[:, None].repeat(len(grid), axis=1)
        trials[..., k] = grid
        x[:, k] = grid[np.vecdot(matrix(trials), beta[:, None]).argmax(axis=1)]
    return float(np.vecdot(matrix(x), beta).max())
