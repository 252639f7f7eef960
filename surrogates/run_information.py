"""One run's Fisher information on its predictor ν and its parameters, as tables of cubics in ν.

The first entry of a table is log w, with w the information on ν. Any others are the rest of the matrix's
lower triangle, by rows. Beyond the ends, log w goes on as a straight line, and the others stay level.
"""

from functools import lru_cache

import numpy as np

from surrogates.exact.counts import likely_outcomes
from surrogates.protocol import Array
from surrogates.response import Response

REACH, CELLS_PER_UNIT = 36, 8  # a cubic then misses log w by about 1e-6
LOG_WEIGHT_RANGE = 300.0  # so that a product of two weights is finite, and not subnormal
_GRID = np.arange(-REACH * CELLS_PER_UNIT - 2, REACH * CELLS_PER_UNIT + 3) / CELLS_PER_UNIT
_LEAST_WEIGHT = 1e-130  # products of two then stay clear of slow, subnormal numbers
_ACCURACY = 1e-9
_FEW_TRIALS = 100  # up to this, every response is summed


def run_information(response: Response, nu: Array, is_joint: bool) -> Array:
    """As (len(ν), 1 + k, 1 + k), with k the number of parameters if `is_joint`, and else 0."""
    if (closed := response.closed_run_information(nu)) is not None:
        return closed if is_joint else closed[:, :1, :1]
    if response.is_bounded and (trials := response.trials_in(1)[0]) <= _FEW_TRIALS:
        rules = len(nu) * [(np.arange(trials + 1.0), np.zeros(trials + 1))]
    else:
        rules = [likely_outcomes(response, each, 0.0, _ACCURACY) for each in nu.tolist()]
    y, log_counts = map(np.concatenate, zip(*rules, strict=True))
    lengths = np.array([len(values) for values, _ in rules])
    nu = nu.repeat(lengths)
    log_p, score = response.log_likelihood(y, nu, 1)
    log_p, scores = log_p + response.log_constant(y), [score]
    for other, step in response.nudged() if is_joint else ():
        scores.append((other.log_likelihood(y, nu, 0)[0] + other.log_constant(y) - log_p) / step)
    scaled = (np.array(scores) * np.exp((log_p + log_counts) / 2)).T
    return np.add.reduceat(scaled[:, :, None] * scaled[:, None], lengths.cumsum() - lengths)


@lru_cache(maxsize=256)
def table_of(response: Response, is_joint: bool) -> Array:
    """For one run: (cells, entries, 4), with the powers of the distance into a cell, in cells, rising."""
    if response.unmixed is not response or (is_joint and response.parameters):
        information = run_information(response, _GRID, is_joint)
        values = information[:, *np.tril_indices(information.shape[1])]
    else:
        values = response.weights(_GRID)[0][:, None]
    values = np.column_stack([np.log(np.maximum(values[:, 0], _LEAST_WEIGHT)), values[:, 1:]])
    slopes, values = (8 * (values[3:-1] - values[1:-3]) - (values[4:] - values[:-4])) / 12, values[2:-2]
    rise, start, end = np.diff(values, axis=0), slopes[:-1], slopes[1:]
    table = np.zeros((len(values) + 1, values.shape[1], 4))
    table[1:-1] = np.stack([values[:-1], start, 3 * rise - 2 * start - end, start + end - 2 * rise], axis=-1)
    table[[0, -1], :, 0], table[[0, -1], 0, 1] = values[[0, -1]], slopes[[0, -1], 0]
    if response.parameters and slopes[-1, 0] < 0.5 / CELLS_PER_UNIT:  # rounding must not tilt a plateau
        table[-1, 0, 1] = min(slopes[-1, 0], 0)
    table[0, 0, 0] -= table[0, 0, 1]
    return table


def tabulated_weights(response: Response, eta: Array) -> tuple[Array, Array]:
    """`Response.weights`, for a response that has no closed form of them."""
    runs = response.runs_of(eta.shape[-1]) if isinstance(response.trials, tuple) else [response]
    tables = np.array([table_of(run, False)[:, 0] for run in runs])
    place = (eta + REACH) * CELLS_PER_UNIT + 1
    cell = place.clip(0, tables.shape[1] - 1).astype(np.intp)
    (c0, c1, c2, c3), t = np.moveaxis(tables[np.arange(len(runs)), cell], -1, 0), place - cell
    return np.exp(c0 + t * (c1 + t * (c2 + t * c3))), (c1 + t * (2 * c2 + 3 * t * c3)) * CELLS_PER_UNIT
