"""Moves that no gradient finds: another level, the far end of a range, another block's run."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from designer.search.contours import along_contour
from designer.search.lbfgs import Indices
from designer.study.layout import BlockLayout
from designer.study.layout.moves import variations
from surrogates.protocol import Array

# Of blocks (n, m, factors), each of which would replace the block with that index.
Score: TypeAlias = Callable[[Array, Indices], Array]

_SHORTLIST = 2  # choices that pass a screen; most lose far more than its error
_LEAST_GAIN = 1e-9  # less may be rounding


def exchange_runs(
    score: Score,
    layout: BlockLayout,
    rng: np.random.Generator,
    x: Array,
    value: Array,
    donors: Array,
    most_runs: int | None = None,
    beta: Array | None = None,
    screen: Score | None = None,
) -> tuple[Array, Array]:
    """One sweep of coordinate exchange over blocks (s, m, factors), whose scores are `value`.

    With coefficients `beta`, each change is also tried with η kept as it was. Returns the blocks and
    their scores.
    """
    runs: list[int | None] = list(range(layout.size))
    if most_runs and len(runs) > most_runs:
        runs = rng.choice(layout.size, most_runs, replace=False).tolist()
    for run in [None] * bool(layout.rules or layout.region.is_per_block.any()) + runs:
        choices = variations(layout, rng, x, run, donors)
        if beta is not None and run is not None and layout.model is not None:
            choices = np.concatenate(
                [choices, along_contour(layout, layout.model, beta, rng, choices, x, run)], axis=1
            )
        x, value = take_best(score, layout, x, value, choices, screen)
    return x, value


def take_best(
    score: Score, layout: BlockLayout, x: Array, value: Array, choices: Array, screen: Score | None = None
) -> tuple[Array, Array]:
    """Replace each block by the best of its choices (s, choices, m, factors), if allowed and better.

    A cheap, rough `screen` leaves only a few of the choices to be scored.
    """
    if choices.shape[1] == 0:
        return x, value
    worthwhile = np.nonzero(_is_new(x, choices) & layout.allows(choices))
    if len(worthwhile[0]) == 0:
        return x, value
    values = np.full(choices.shape[:2], -np.inf)
    if screen is not None:
        values[worthwhile] = screen(choices[worthwhile], worthwhile[0])
        least = np.sort(values)[:, -_SHORTLIST:][:, :1]
        worthwhile = np.nonzero((values >= least) & (values > -np.inf))
        values[:] = -np.inf
    values[worthwhile] = score(choices[worthwhile], worthwhile[0])
    rows, best = np.arange(len(x)), values.argmax(axis=1)
    is_better = values[rows, best] > value + _LEAST_GAIN
    return np.where(is_better[:, None, None], choices[rows, best], x), np.where(
        is_better, values[rows, best], value
    )


def _is_new(x: Array, choices: Array) -> NDArray[np.bool_]:
    """Whether each choice differs from its block and from the choices before it. Many do not."""
    moves = (choices - x[:, None]).reshape(*choices.shape[:2], x[0].size)
    keys = np.vecdot(moves, np.cos(np.arange(1.0, 1 + x[0].size)))  # no two moves tie but by chance
    is_repeat = (keys[:, :, None] == keys[:, None]).argmax(axis=2) < np.arange(keys.shape[1])
    return (keys != 0) & ~is_repeat
