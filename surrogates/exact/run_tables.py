"""For `halves_kernel`: each run's probabilities and scores, for each of its responses and each node.

This small kernel is all that is compiled again for each link and family.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from surrogates.compiled.functions import exp
from surrogates.compiled.jit import inlined, kernel, substituted
from surrogates.compiled.lanes import WIDTH, Lanes, aligned_zeros, load, splat, store, where
from surrogates.compiled.likelihoods import run_terms
from surrogates.compiled.links import link_terms
from surrogates.exact.outcomes import RunOutcomes, padded_outcomes
from surrogates.exact.quadrature import COUNT, FIRST, STEP
from surrogates.protocol import Array
from surrogates.response import Response

# A table's entries. Each parameter adds two: its score, and that score's derivative in ν.
PROBABILITY, SCORE, CURVATURE, FIRST_PARAMETER = range(4)
NEGLIGIBLE = 1e-140  # flushed to zero, so that products never turn subnormal and slow
_NORMAL_PEAK = 1 / math.sqrt(2 * math.pi)


class Rules(NamedTuple):
    """For each row and each of its r standard normal effects, a trapezoid rule as in `quadrature`.

    The nodes are the points of their product that lie within `radius`.
    """

    axes: Array  # (n, r, 3)
    radius: Array  # (n,)


class RunModel(NamedTuple):
    """The runs' responses. Of the 1 + k distributions, each after the first has one parameter nudged."""

    levels: NDArray[np.intp]  # (m) how many each run has
    values: Array  # (m, levels)
    log_constants: Array  # (1 + k, m, levels)
    parameters: Array  # (1 + k, m, any, lanes) of `run_terms`
    steps: Array  # (k)

    @classmethod
    def of(cls, response: Response, runs: list[RunOutcomes], is_joint: bool) -> "RunModel":
        nudged = response.nudged() if is_joint else []
        each = [response, *(other for other, _ in nudged)]
        values, log_constants = zip(*(padded_outcomes(one, runs) for one in each), strict=True)
        parameters = np.array([one.compiled_likelihood().parameters for one in each])[..., None]
        return cls(
            np.array([len(run.values) for run in runs], np.intp),
            values[0].T.copy(),
            np.array(log_constants).mT.copy(),
            np.tile(parameters, (1, len(runs) // parameters.shape[1], 1, WIDTH)),
            np.array([step for _, step in nudged], np.float64),
        )


class RunTables(NamedTuple):
    """For some rows. Lanes left over after a row's nodes have no weight."""

    counts: NDArray[np.intp]  # (rows) of nodes
    z: Array  # (rows, r, nodes)
    weights: Array  # (rows, nodes)
    runs: Array  # (rows, m, levels, entries, nodes)

    @classmethod
    def allocate(cls, model: RunModel, rows: int, r: int, nodes: int) -> "RunTables":
        entries = FIRST_PARAMETER + 2 * len(model.steps)
        shapes = (r, nodes), (nodes,), (*model.values.shape, entries, nodes)
        return cls(np.zeros(rows, np.intp), *(aligned_zeros(rows, *shape) for shape in shapes))


@cache
def tabulator(filler: Callable[..., Any]) -> Callable[..., None]:
    """`_tabulate`, compiled for one `fill_run`."""
    return kernel(substituted(_tabulate, fill_run, filler))


def _tabulate(
    model: RunModel, eta: Array, loadings: Array, axes: Array, radius: Array, tables: RunTables
) -> None:
    for row in range(len(eta)):
        z = tables.z[row]
        tables.counts[row] = _fill_nodes(axes[row], radius[row], z, tables.weights[row])
        for k in range(0, tables.counts[row], WIDTH):
            for j in range(eta.shape[1]):
                nu = splat(eta[row, j])
                for axis in range(len(z)):
                    nu += load(z, (axis, k)) * loadings[row, j, axis]
                fill_run(model, j, nu, tables.runs[row, j], k)


@inlined
def _fill_nodes(axes: Array, radius: float, z: Array, weights: Array) -> int:
    points, volume, count = 1, 1.0, 0
    for rule in axes:
        points, volume = points * int(rule[COUNT]), volume * rule[STEP] * _NORMAL_PEAK
    for point in range(points):
        rest, square = point, 0.0
        for axis in range(len(axes)):
            rest, index = divmod(rest, int(axes[axis, COUNT]))
            z[axis, count] = (index + axes[axis, FIRST]) * axes[axis, STEP]
            square += z[axis, count] ** 2
        weights[count] = -0.5 * square
        count += square <= radius * radius
    for k in range(count, (count + WIDTH - 1) // WIDTH * WIDTH):
        weights[k] = -math.inf
        for axis in range(len(axes)):
            z[axis, k] = 0.0
    for k in range(0, count, WIDTH):
        store(weights, k, exp(load(weights, k)) * volume)
    return count


def fill_run(model: RunModel, j: int, nu: Lanes, table: Array, node: int) -> None:
    """Fill eight nodes of run j's `table`, (levels, entries, nodes). A placeholder, as `run_terms` is."""
    raise NotImplementedError


@cache
def binomial_filler(terms: Callable[..., Any]) -> Callable[..., Any]:
    """From a link's `link_terms`, which it calls once for all of a run's responses."""
    return inlined(substituted(_fill_binomial, link_terms, terms))


@cache
def general_filler(terms: Callable[..., Any]) -> Callable[..., Any]:
    """From a response's `run_terms`."""
    return inlined(substituted(_fill_general, run_terms, terms))


def _fill_binomial(model: RunModel, j: int, nu: Lanes, table: Array, node: int) -> None:
    trials = model.levels[j] - 1
    log_p, log_not_p, up, down, bend, _ = link_terms(nu)
    for y in range(trials + 1):
        probability = exp(log_p * y + log_not_p * (trials - y) + model.log_constants[0, j, y])
        store(table, (y, PROBABILITY, node), where(probability < NEGLIGIBLE, 0.0, probability))
        store(table, (y, SCORE, node), up * y - down * (trials - y))
        store(table, (y, CURVATURE, node), up * (bend - up) * y - down * (bend + down) * (trials - y))


def _fill_general(model: RunModel, j: int, nu: Lanes, table: Array, node: int) -> None:
    for level in range(model.levels[j]):
        y = splat(model.values[j, level])
        value, rise, bend, _ = run_terms(model.parameters[0, j], y, nu)
        value += model.log_constants[0, j, level]
        probability = exp(value)
        store(table, (level, PROBABILITY, node), where(probability < NEGLIGIBLE, 0.0, probability))
        store(table, (level, SCORE, node), rise)
        store(table, (level, CURVATURE, node), bend)
        for k in range(len(model.steps)):
            nearby, nearby_rise, _, _ = run_terms(model.parameters[1 + k, j], y, nu)
            nearby += model.log_constants[1 + k, j, level]
            store(table, (level, FIRST_PARAMETER + 2 * k, node), (nearby - value) / model.steps[k])
            store(table, (level, FIRST_PARAMETER + 2 * k + 1, node), (nearby_rise - rise) / model.steps[k])
