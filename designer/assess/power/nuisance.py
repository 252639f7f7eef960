"""What an analysis estimates beside the coefficients, and which of those a design's layout cannot show.

They go by their names in a prior. `SIGMA2` stands for all of G.
"""

from collections.abc import Iterable

import numpy as np

from designer.assess.power.satterthwaite import unit_matrices
from designer.study import Model, Study
from designer.study.design import Design
from surrogates.parameters import NATURAL_RESPONSE, PARAMETERS
from surrogates.protocol import Array
from surrogates.response import Response

SIGMA2 = "sigma2"
_ROUNDING = 1e-9


def beyond_reach(study: Study, design: Design) -> frozenset[str]:
    """Those that the data would show only through the shape of a link or a distribution, if at all."""
    known = {SIGMA2} if has_lone_trials(study, design) else set()
    if (name := run_variance_of(study.response)) and is_run_variance_confounded(study.model, design):
        known.add(SIGMA2 if has_no_block_effect(study) else name)
    if NATURAL_RESPONSE.name in study.response.parameters and _is_saturated(study.model, design):
        known.add(NATURAL_RESPONSE.name)
    return frozenset(known)


def run_variance_of(response: Response) -> str | None:
    """The parameter that is a variance between the runs of a block. A response has at most one."""
    return next((name for name in response.parameters if PARAMETERS[name].is_run_variance), None)


def pooled_variance(study: Study, design: Design) -> str | None:
    """That of a normal effect on each run, if the design shows only its sum with the block's."""
    name = run_variance_of(study.response)
    is_normal = name is not None and not PARAMETERS[name].is_reciprocal
    return name if is_normal and is_run_variance_confounded(study.model, design) else None


def has_no_block_effect(study: Study) -> bool:
    return study.model.effects.is_lone_intercept and study.prior.sigma2_support[1] == 0


def has_lone_trials(study: Study, design: Design) -> bool:
    """One yes or no to a block says nothing of the block effect but through the link's shape."""
    blocks = [runs for block in design.blocks if len(runs := treated_runs(study.model, block))]
    return all(study.response_in(block).outcome_count(len(block)) == 2 for block in blocks)


def treated_runs(model: Model, block: Array) -> Array:
    """All but the controls, on which no coefficient or random effect bears."""
    return block[~model.is_control(block)]


def is_run_variance_confounded(model: Model, design: Design) -> bool:
    """Whether some G makes Z G Zᵀ the identity in every block, as in blocks of one."""
    blocks = [model.effects.matrix(model.matrix(treated_runs(model, block))) for block in design.blocks]
    effects = len(model.effects.names)
    if max(map(len, blocks)) > effects:
        return False
    back = np.linalg.inv(np.linalg.qr(np.concatenate(blocks), "r"))
    changes = np.hstack(
        [
            (z @ back @ unit_matrices(effects) @ back.T @ z.T).reshape(model.effects.variances, -1)
            for z in blocks
        ]
    ).T
    identity = np.concatenate([np.eye(len(z)).ravel() for z in blocks])
    return bool(np.abs(changes @ np.linalg.lstsq(changes, identity, _ROUNDING)[0] - identity).max() < 1e-6)


def in_words(names: Iterable[str]) -> str:
    """As "the block variance and the run variance"."""
    *others, last = ("the block variance" if name == SIGMA2 else PARAMETERS[name].words for name in names)
    return f"{', '.join(others)} and {last}" if others else last


def _is_saturated(model: Model, design: Design) -> bool:
    """Whether the coefficients alone can give each distinct run any chance."""
    runs = np.concatenate(design.blocks)
    rows = np.column_stack([model.matrix(runs), model.offset(runs)])
    # A search leaves settings that should be equal only near each other.
    rounded = np.round((rows - rows.min(0)) / np.maximum(np.ptp(rows, axis=0), 1e-300), 3)
    return not model.is_control(runs).any() and len(np.unique(rounded, axis=0)) <= len(model.names)
