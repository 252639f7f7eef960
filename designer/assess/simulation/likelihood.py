"""The log-likelihood of many experiments at once, with two derivatives in θ = (β, Λ's lower triangle).

With a block's score s and observed information J in η, the gradient in Λ is Zᵀ (s sᵀ − J) Z Λ. The second
derivatives that involve Λ are differences of gradients, on the same quadrature rules.
"""

from typing import NamedTuple

import numpy as np

from designer.assess.power.experiment import Experiment
from surrogates.likelihood.kernel import Indices
from surrogates.likelihood.marginal import Blocks, Integrals, Marginal, Outcomes
from surrogates.protocol import NO_GRADIENT, Array

# By the number of random effects. The rule that is kept is the finer of two that agree so well.
TOLERANCES = {1: 1e-5, 2: 1e-3, 3: 1e-2}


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


class Likelihood:
    """Of the responses `y`, (experiments, runs), each row by itself."""

    def __init__(self, experiment: Experiment, y: Array) -> None:
        self._experiment = experiment
        self._tallies = [_tally(experiment, y, size) for size in np.unique(experiment.sizes)]

    def at(self, chosen: Indices, theta: Array, nudge: Array | None) -> Surface:
        """For the `chosen` experiments, in increasing order.

        `nudge` is each one's step for differences. Without it, the information is on β alone.
        """
        parts = [self._of_tally(tally, chosen, theta, nudge) for tally in self._tallies]
        return Surface(*(np.sum(part, axis=0) for part in zip(*parts, strict=True)))

    def modes(self) -> Array:
        """Of each block's standardised effects, at the last θ tried, as (experiments, blocks, r)."""
        modes = np.concatenate([tally.modes[tally.rows] for tally in self._tallies], axis=1)
        return modes[:, np.argsort(np.concatenate([tally.blocks for tally in self._tallies]))]

    def _of_tally(self, tally: _Tally, chosen: Indices, theta: Array, nudge: Array | None) -> Surface:
        """What the blocks of one size add to each chosen experiment."""
        experiment, p = self._experiment, len(self._experiment.beta)
        rows = np.flatnonzero(np.isin(tally.experiment, chosen))
        owner = np.searchsorted(chosen, tally.experiment[rows])
        x, z, y = experiment.x[tally.runs[rows]], experiment.z[tally.runs[rows]], tally.y[rows]
        theta, steps = theta[owner], np.zeros(0) if nudge is None else nudge[owner, None]
        eta = np.einsum("nmp,np->nm", x, theta[:, :p])

        def integrals_at(root: Array) -> Integrals:
            outcomes = Outcomes(np.arange(len(rows)), y, tally.modes[rows])
            return Integrals(experiment.response, Blocks(eta, z @ root, NO_GRADIENT), outcomes)

        root = root_of(experiment, theta)
        centre = integrals_at(root)
        centre.terms.log_likelihood[centre.settle(TOLERANCES[z.shape[2]])] = np.nan
        tally.modes[rows] = centre.modes
        gradient = _gradient(centre.terms, x, z, root)[:, : theta.shape[1]]
        information = np.zeros((*theta.shape, theta.shape[1]))
        information[:, :p, :p] = x.mT @ centre.terms.information @ x
        for k in range(p, p if nudge is None else theta.shape[1]):
            root = root_of(experiment, theta + steps * np.eye(theta.shape[1])[k])
            nearby = integrals_at(root)
            nearby.repeat(centre.levels)
            information[:, k] = information[:, :, k] = (
                gradient - _gradient(nearby.terms, x, z, root)
            ) / steps

        firsts, copies = np.searchsorted(owner, np.arange(len(chosen))), tally.copies[rows]
        terms = centre.terms.log_likelihood, gradient, information
        return Surface(*(np.add.reduceat((term.T * copies).T, firsts) for term in terms))


def root_of(experiment: Experiment, theta: Array) -> Array:
    """Λ for each row of θ, which holds β alone if the variance is known."""
    root = np.tile(experiment.root, (len(theta), 1, 1))
    if not experiment.is_variance_known:
        root[:, *np.tril_indices(len(experiment.root))] = theta[:, len(experiment.beta) :]
    return root


def _gradient(terms: Marginal, x: Array, z: Array, root: Array) -> Array:
    along = terms.score[:, None] @ z
    in_root = (along.mT @ along - z.mT @ terms.information @ z) @ root
    return np.hstack([np.einsum("nm,nmp->np", terms.score, x), in_root[:, *np.tril_indices(z.shape[2])]])


def _tally(experiment: Experiment, y: Array, size: int) -> _Tally:
    blocks = np.flatnonzero(experiment.sizes == size)
    runs = (experiment.sizes.cumsum()[blocks] - size)[:, None] + np.arange(size)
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
