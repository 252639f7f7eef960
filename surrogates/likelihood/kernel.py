"""One quadrature rule over the random effects z, centred and scaled for each outcome, eight at a time."""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from surrogates.compiled.functions import log
from surrogates.compiled.jit import kernel, substituted
from surrogates.compiled.lanes import WIDTH, load, sqrt, store
from surrogates.compiled.likelihoods import run_terms
from surrogates.likelihood.mode import find_mode
from surrogates.likelihood.moments import finish, prepare, sum_nodes
from surrogates.likelihood.rules import Rule
from surrogates.likelihood.scratch import Scratch, dot
from surrogates.protocol import Array

Indices: TypeAlias = NDArray[np.intp]

_NEGLIGIBLE_INFORMATION = 1e-6


@cache
def integrator(terms: Callable[..., Any]) -> Callable[..., None]:
    """`_integrate`, compiled for one response's `run_terms`."""
    return kernel(substituted(_integrate, run_terms, terms))


def _integrate(
    parameters: Array,
    widest_gap: float,
    blocks: tuple[Array, Array, Array],
    outcomes: tuple[Indices, Array, Array],
    chosen: Indices,
    rule: Rule,
    s: Scratch,
    results: tuple[Array, Array, Array, Array],
    change: Array,
) -> None:
    """Overwrite the chosen outcomes' modes and results, and say in `change` how far each result moved.

    `blocks` is (η, L, A), `outcomes` is (block, y, z), and `results` is (log-likelihood, score, J, gradient).
    No result settles while its nodes are more than `widest_gap` apart in ν.
    """
    (eta, loadings, a), (block, y, z), (log_likelihood, score, information, gradient) = (
        blocks,
        outcomes,
        results,
    )
    m, r, with_gradient = len(s.y), len(s.z), len(a) > 0
    for start in range(0, len(chosen), WIDTH):
        for lane in range(WIDTH):
            outcome = chosen[min(start + lane, len(chosen) - 1)]
            row = block[outcome]
            for i in range(r):
                s.z[i, lane], s.step[i, lane] = z[outcome, i], 0.0
            for j in range(m):
                s.y[j, lane], s.eta[j, lane] = y[outcome, j], eta[row, j]
                for k in range(parameters.shape[2]):
                    s.parameters[j, k, lane] = parameters[row % len(parameters), j % parameters.shape[1], k]
                for i in range(r):
                    s.loadings[j, i, lane] = loadings[row, j, i]
                for k in range(m if with_gradient else 0):
                    s.a[j, k, lane] = a[row, j, k]

        height = find_mode(s)
        prepare(with_gradient, s)
        mass, forms = sum_nodes(rule.nodes, rule.log_weights, height, with_gradient, s)
        finish(mass, forms, with_gradient, s)
        for i in range(r):
            height += log(load(s.c, (i, i)))
        store(s.work, 0, height + log(mass))
        for j in range(m):
            store(s.delta, j, rule.spacing * sqrt(dot(s.b[j], s.b[j])))

        for lane in range(min(WIDTH, len(chosen) - start)):
            outcome, largest, moved = chosen[start + lane], _NEGLIGIBLE_INFORMATION, 0.0
            for i in range(r):
                z[outcome, i] = s.z[i, lane]
            for j in range(m):
                largest = max(largest, s.product[j, j, lane])
                moved = max(moved, abs(s.product[j, j, lane] - information[outcome, j, j]))
                moved = np.inf if s.delta[j, lane] > widest_gap else moved
                score[outcome, j], gradient[outcome, j] = s.rise[j, lane], s.mean_form[j, lane]
                for k in range(m):
                    information[outcome, j, k] = s.product[j, k, lane]
            change[start + lane] = max(moved / largest, abs(s.work[0, lane] - log_likelihood[outcome]))
            log_likelihood[outcome] = s.work[0, lane]
