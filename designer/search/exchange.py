"""Moves that no gradient finds: another level, the far end of a range, another block's run."""

from collections.abc import Callable

import numpy as np

from designer.search.contours import along_contour
from designer.study.layout import BlockLayout
from designer.study.layout.moves import variations
from surrogates.protocol import Array

_LEAST_GAIN = 1e-9  # less may be rounding


def exchange_runs(
    score: Callable[[Array], Array],
    layout: BlockLayout,
    rng: np.random.Generator,
    x: Array,
    value: Array,
    donors: Array,
    most_runs: int | None = None,
    beta: Array | None = None,
) -> tuple[Array, Array]:
    """One sweep of coordinate exchange over blocks (s, m, factors), whose scores are `value`.

    `score` takes (s, choices, m, factors). With coefficients `beta`, each change is also tried
    with η kept as it was. Returns the blocks and their scores.
    """
    runs = list(range(layout.size))
    if most_runs and len(runs) > most_runs:
        runs = rng.choice(runs, most_runs, replace=False).tolist()
    for run in (None, *runs):
        choices = variations(layout, rng, x, run, donors)
        if beta is not None and run is not None and layout.model is not None:
            choices = np.concatenate(
                [choices, along_contour(layout, layout.model, beta, rng, choices, x, run)], axis=1
            )
        x, value = take_best(score, layout, x, value, choices)
    return x, value


def take_best(
    score: Callable[[Array], Array], layout: BlockLayout, x: Array, value: Array, choices: Array
) -> tuple[Array, Array]:
    """Replace each block by the best of its choices, if that is allowed and better."""
    if choices.shape[1] == 0:
        return x, value
    values = np.where(layout.allows(choices), score(choices), -np.inf)
    rows, best = np.arange(len(x)), values.argmax(axis=1)
    is_better = values[rows, best] > value + _LEAST_GAIN
    return np.where(is_better[:, None, None], choices[rows, best], x), np.where(
        is_better, values[rows, best], value
    )
