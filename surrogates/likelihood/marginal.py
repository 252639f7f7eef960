"""The marginal likelihood of outcomes, and its derivatives in η, by adaptive quadrature.

An outcome is integrated with ever finer rules until two in a row agree. Those with much data settle
at once. Those with little, under a large variance, have a lopsided posterior that needs many nodes.
"""

from typing import NamedTuple

import numpy as np

from surrogates.errors import OutOfReachError
from surrogates.likelihood.kernel import Indices, integrator
from surrogates.likelihood.rules import rule_at
from surrogates.likelihood.scratch import Scratch
from surrogates.protocol import Array
from surrogates.response import Response

_WIDEST_GAP = 3.0  # in ν; two rules with wider gaps can both step over the rise of a link, and agree


class Blocks(NamedTuple):
    """Rows of η (n, m), their loadings (n, m, r), and matrices A (n, m, m) or `NO_GRADIENT`."""

    eta: Array
    loadings: Array
    a: Array
    parameters: Array | None = None  # (n, m or 1, k) of `compiled_likelihood`, where rows have their own


class Outcomes(NamedTuple):
    """For each outcome its row of `Blocks`, its responses y, and a guess at its random effects z."""

    block: Indices
    y: Array
    z: Array


class Marginal(NamedTuple):
    """One row for each outcome."""

    log_likelihood: Array  # less the runs' `log_constant`
    score: Array
    information: Array  # J, minus the Hessian
    gradient: Array  # of tr(A J), with y held


class Integrals:
    """The integrals of some outcomes, as far as they have been refined, and the modes of their effects."""

    def __init__(self, response: Response, blocks: Blocks, outcomes: Outcomes) -> None:
        (count, m), r = outcomes.y.shape, outcomes.z.shape[1]
        self.terms = Marginal(
            np.full(count, np.inf), np.zeros((count, m)), np.zeros((count, m, m)), np.zeros((count, m))
        )
        self.modes = outcomes.z.copy()
        self.levels = np.zeros(count, np.intp)
        self._function, shared = response.compiled_likelihood()
        self._parameters = _plain(shared[None] if blocks.parameters is None else blocks.parameters)
        self._gap = np.inf if response.link_function.is_linear else _WIDEST_GAP
        self._blocks = _plain(blocks.eta), _plain(blocks.loadings), _plain(blocks.a)
        self._outcomes = outcomes.block, _plain(outcomes.y), self.modes
        self._scratch = Scratch.allocate(m, r, shared.shape[1])

    def settle(self, tolerance: float, floor: Array | None = None) -> Indices:
        """Refine each likelihood and J to a relative `tolerance`, unless its logarithm is below `floor`.

        Returns the outcomes that even the finest rule does not settle.
        """
        unsettled, level = np.arange(len(self.modes)), 0
        while len(unsettled) and rule_at(self.modes.shape[1], level):
            change = self._integrate(unsettled, level)
            is_settled = change <= tolerance
            if floor is not None:  # a rule that is too coarse can miss nearly all of the mass
                is_settled |= (change < 1) & (self.terms.log_likelihood[unsettled] < floor[unsettled])
            unsettled, level = unsettled[~is_settled], level + 1
        return unsettled

    def repeat(self, levels: Indices) -> None:
        """Use the rules that settled nearby integrals, so that differences from those are smooth."""
        for level in np.unique(levels).tolist():
            self._integrate(np.flatnonzero(levels == level), level)

    def _integrate(self, chosen: Indices, level: int) -> Array:
        rule, change = rule_at(self.modes.shape[1], level), np.empty(len(chosen))
        assert rule is not None
        results = self.terms.log_likelihood, self.terms.score, self.terms.information, self.terms.gradient
        given = self._parameters, self._gap, self._blocks, self._outcomes
        integrator(self._function)(*given, chosen, rule, self._scratch, results, change)
        self.levels[chosen] = level
        return change


def marginal(
    response: Response,
    blocks: Blocks,
    outcomes: Outcomes,
    tolerance: float,
    floor: Array | None = None,
    *,
    is_joint: bool = False,
) -> Marginal:
    """Every outcome settled, or a refusal. If `is_joint`, the score is in the response's parameters too."""
    integrals = Integrals(response, blocks, outcomes)
    unsettled = integrals.settle(tolerance, floor)
    if len(unsettled):
        largest = (blocks.loadings[outcomes.block[unsettled]] ** 2).sum(2).max()
        raise OutOfReachError(
            f"the integral over {outcomes.z.shape[1]} random effect(s) does not settle where they give a run "
            f"the variance {largest:.3g}; use fewer random effects or smaller variances"
        )
    terms, scores = integrals.terms, [integrals.terms.score]
    for other, step in response.nudged() if is_joint else ():
        nearby = Integrals(other, blocks, outcomes._replace(z=integrals.modes))
        nearby.repeat(integrals.levels)
        constants = (other.log_constant(outcomes.y) - response.log_constant(outcomes.y)).sum(1)
        scores.append((nearby.terms.log_likelihood - terms.log_likelihood + constants) / step)
    return terms._replace(score=np.column_stack(scores)) if len(scores) > 1 else terms


def simulated_marginals(
    response: Response, blocks: Blocks, y: Array, z: Array, *, is_joint: bool = False
) -> Marginal:
    """`marginal` for the outcomes of `simulate`, flattened. Those that often repeat are integrated once."""
    (n, samples, m), r = y.shape, z.shape[2]
    outcomes = Outcomes(np.arange(n).repeat(samples), y.reshape(-1, m), z.reshape(-1, r))
    tolerance = (1e-4, 2e-3, 1e-2)[min(r, 3) - 1]  # the rule that is kept is the finer of two that agree
    possible = response.outcome_count(m)
    if possible > 64 * samples:
        return marginal(response, blocks, outcomes, tolerance, is_joint=is_joint)
    radices = np.cumprod([1.0, *(trials + 1 for trials in response.trials_in(m)[:-1])])
    keys = outcomes.block * possible + outcomes.y @ radices
    _, first, copies = np.unique(keys, return_index=True, return_inverse=True)
    distinct = Outcomes(outcomes.block[first], outcomes.y[first], outcomes.z[first])
    return Marginal(
        *(part[copies] for part in marginal(response, blocks, distinct, tolerance, is_joint=is_joint))
    )


def _plain(array: Array) -> Array:
    """The one array type that the kernel is compiled for."""
    return np.require(array, np.float64, ["C", "W"])
