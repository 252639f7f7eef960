"""The log-likelihood of many experiments at once, with two derivatives in the θ of `coordinates`.

With a block's score s and observed information J in η, the gradient in Λ is Zᵀ (s sᵀ − J) Z Λ. The second
derivatives that involve Λ are differences of gradients, on the same quadrature rules. All derivatives in the
response's own parameters are differences.
"""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np

from designer.assess.power.experiment import Experiment
from designer.assess.simulation.coordinates import free_parameters, in_root, parameters_of, root_of
from surrogates.likelihood.kernel import Indices
from surrogates.likelihood.marginal import Blocks, Integrals, Marginal, Outcomes
from surrogates.protocol import NO_GRADIENT, Array

# By the number of random effects. The rule that is kept is the finer of two that agree so well.
TOLERANCES = {1: 1e-5, 2: 1e-3, 3: 1e-2}
# Steps of differences, as shares of a coordinate's size. Second differences of values need the longer.
_ROOT_NUDGE, _PARAMETER_NUDGE = 1e-5, 1e-2


class Surface(NamedTuple):
    """A row for each experiment. The value is NaN where an integral did not settle."""

    value: Array
    gradient: Array
    information: Array  # minus the Hessian


class _Tally(NamedTuple):
    """The blocks of one size, in order of experiment. Equal blocks with equal responses share a row."""

    experiment: Indices
    runs: Indices
    y: Array
    copies: Array
    modes: Array  # of the random effects, kept as the start of the next search for them
    blocks: Indices  # those of this size
    rows: Indices  # (experiments, blocks) the row that stands for each


class _Runs(NamedTuple):
    """The distribution of the runs, for each chosen experiment."""

    table: Array | None  # (experiments, distinct trials, k) for the kernel; None if one row serves all
    constant: Array | float  # the part of the log-likelihood that the kernel leaves out, if θ moves it


# The value and the gradient in β and Λ near a point, by the quadrature rules that settled there.
_Nearby = Callable[[Array, _Runs], tuple[Array, Array]]


class Likelihood:
    """Of the responses `y`, (experiments, runs), each row by itself, less a term that is free of θ."""

    def __init__(self, experiment: Experiment, y: Array) -> None:
        self._experiment, self._y = experiment, y
        self._tallies = [_tally(experiment, y, size) for size in np.unique(experiment.sizes)]
        trials, self._trials_of = np.unique(experiment.response.trials_in(y.shape[1]), return_inverse=True)
        self._response = experiment.response.changed(trials=tuple(trials.tolist()))

    def at(self, chosen: Indices, theta: Array, sizes: Array | None) -> Surface:
        """For the `chosen` experiments, in increasing order.

        `sizes` are those of the coordinates past β. Without them, the derivatives hold only in β.
        """
        entries, (n, k), runs = in_root(self._experiment), theta.shape, self._runs(chosen, theta)
        p, own = entries.start, entries.stop
        value, gradient, information = np.zeros(n) + runs.constant, np.zeros((n, k)), np.zeros((n, k, k))
        nearby = []
        for tally in self._tallies:
            part, near = self._of_tally(tally, chosen, theta, runs)
            value += part.value
            gradient[:, :own] += part.gradient
            information[:, :p, :p] += part.information
            nearby.append(near)
        if sizes is None:
            return Surface(value, gradient, information)
        steps = np.hstack(
            [np.zeros((n, p)), _ROOT_NUDGE * sizes[:, : own - p], _PARAMETER_NUDGE * sizes[:, own - p :]]
        )

        def moved(axes: list[int], sign: int = 1) -> tuple[Array, Array]:
            point = theta + sign * steps * np.isin(np.arange(k), axes)
            there = runs if max(axes) < own else self._runs(chosen, point)
            values, gradients = zip(*(near(point, there) for near in nearby), strict=True)
            return np.sum(values, axis=0) + there.constant, np.sum(gradients, axis=0)

        for j in range(p, own):
            information[:, j, :own] = information[:, :own, j] = (gradient[:, :own] - moved([j])[1]) / steps[
                :, [j]
            ]
        rises = {}
        for j in range(own, k):
            (above, upper), (below, lower), step = moved([j]), moved([j], -1), steps[:, j]
            gradient[:, j], information[:, j, j] = (
                (above - below) / (2 * step),
                (2 * value - above - below) / step**2,
            )
            information[:, j, :own] = information[:, :own, j] = (lower - upper) / (2 * step[:, None])
            rises[j] = above - value
        for i, j in combinations(rises, 2):
            bend = rises[i] + rises[j] + value - moved([i, j])[0]
            information[:, i, j] = information[:, j, i] = bend / (steps[:, i] * steps[:, j])
        return Surface(np.where(np.isfinite(information).all((1, 2)), value, np.nan), gradient, information)

    def modes(self) -> Array:
        """Of each block's standardised effects, at the last θ tried, as (experiments, blocks, r)."""
        modes = np.concatenate([tally.modes[tally.rows] for tally in self._tallies], axis=1)
        return modes[:, np.argsort(np.concatenate([tally.blocks for tally in self._tallies]))]

    def _runs(self, chosen: Indices, theta: Array) -> _Runs:
        typical = self._response
        if not free_parameters(self._experiment):
            table = typical.compiled_likelihood().parameters
            return _Runs(np.broadcast_to(table, (len(chosen), *table.shape)) if len(table) > 1 else None, 0.0)
        values = parameters_of(self._experiment, theta).tolist()
        responses = [typical.changed(**dict(zip(typical.parameters, row, strict=True))) for row in values]
        table = np.array([each.compiled_likelihood().parameters for each in responses])
        if typical.is_bounded:  # only its trials are in the constant
            return _Runs(table, 0.0)
        return _Runs(
            table,
            np.array(
                [each.log_constant(y).sum() for each, y in zip(responses, self._y[chosen], strict=True)]
            ),
        )

    def _of_tally(self, tally: _Tally, chosen: Indices, theta: Array, runs: _Runs) -> tuple[Surface, _Nearby]:
        """What the blocks of one size add to each chosen experiment, with the information on β alone."""
        experiment, entries = self._experiment, in_root(self._experiment)
        rows = np.flatnonzero(np.isin(tally.experiment, chosen))
        owner, places = np.searchsorted(chosen, tally.experiment[rows]), tally.runs[rows]
        x, z, y = experiment.x[places], experiment.z[places], tally.y[rows]
        eta = np.einsum("nmp,np->nm", x, theta[owner, : entries.start]) + experiment.offset[places]
        firsts, copies = np.searchsorted(owner, np.arange(len(chosen))), tally.copies[rows]

        def integrals_at(point: Array, there: _Runs) -> tuple[Integrals, Array]:
            root = root_of(experiment, point)[owner]
            own = None if there.table is None else there.table[owner[:, None], self._trials_of[places]]
            outcomes = Outcomes(np.arange(len(rows)), y, tally.modes[rows])
            return Integrals(self._response, Blocks(eta, z @ root, NO_GRADIENT, own), outcomes), root

        def summed(term: Array) -> Array:
            return np.add.reduceat((term.T * copies).T, firsts)

        def results(terms: Marginal, root: Array) -> tuple[Array, Array]:
            return summed(terms.log_likelihood), summed(_gradient(terms, x, z, root)[:, : entries.stop])

        def nearby(point: Array, there: _Runs) -> tuple[Array, Array]:
            integrals, root = integrals_at(point, there)
            integrals.repeat(centre.levels)
            return results(integrals.terms, root)

        centre, root = integrals_at(theta, runs)
        centre.terms.log_likelihood[centre.settle(TOLERANCES[z.shape[2]])] = np.nan
        tally.modes[rows] = centre.modes
        return Surface(*results(centre.terms, root), summed(x.mT @ centre.terms.information @ x)), nearby


def _gradient(terms: Marginal, x: Array, z: Array, root: Array) -> Array:
    along = terms.score[:, None] @ z
    in_root = (along.mT @ along - z.mT @ terms.information @ z) @ root
    return np.hstack([np.einsum("nm,nmp->np", terms.score, x), in_root[:, *np.tril_indices(z.shape[2])]])


def _tally(experiment: Experiment, y: Array, size: int) -> _Tally:
    blocks = np.flatnonzero(experiment.sizes == size)
    runs = experiment.firsts[blocks, None] + np.arange(size)
    owner, block = np.indices((len(y), len(blocks))).reshape(2, -1)
    keys = np.column_stack([owner, experiment.kinds[blocks][block], y[:, runs].reshape(-1, size)])
    order = np.lexsort(keys.T[::-1])
    firsts = np.flatnonzero(np.diff(keys[order], axis=0, prepend=-1).any(1))
    kept, copies = order[firsts], np.diff(firsts, append=len(order)).astype(float)
    modes = np.zeros((len(kept), len(experiment.root)))
    rows = np.empty_like(order)
    rows[order] = np.arange(len(kept)).repeat(copies.astype(np.intp))
    return _Tally(
        owner[kept], runs[block[kept]], keys[kept, 2:], copies, modes, blocks, rows.reshape(len(y), -1)
    )
