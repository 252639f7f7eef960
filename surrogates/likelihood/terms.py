"""A compiled likelihood on NumPy arrays."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from surrogates.compiled.jit import kernel, substituted
from surrogates.compiled.lanes import WIDTH, load, store
from surrogates.compiled.likelihoods import run_terms
from surrogates.protocol import Array
from surrogates.response import CompiledLikelihood


def terms_at(likelihood: CompiledLikelihood, y: Array, nu: Array) -> Array:
    """ℓ and three derivatives, stacked. The last axis holds the runs, if their parameters differ."""
    shape = np.broadcast_shapes(np.shape(y), np.shape(nu), likelihood.parameters.shape[:1])
    y, nu = (np.broadcast_to(each, shape).astype(np.float64).ravel() for each in (y, nu))
    terms, scratch = np.empty((4, len(y))), np.empty((4 + likelihood.parameters.shape[1], WIDTH))
    _kernel_for(likelihood.function)(likelihood.parameters, y, nu, scratch, terms)
    return terms.reshape(4, *shape)


@cache
def _kernel_for(terms: Callable[..., Any]) -> Callable[..., None]:
    return kernel(substituted(_fill_terms, run_terms, terms))


def _fill_terms(parameters: Array, y: Array, nu: Array, scratch: Array, terms: Array) -> None:
    for start in range(0, len(y), WIDTH):
        for lane in range(WIDTH):
            i = min(start + lane, len(y) - 1)
            scratch[0, lane], scratch[1, lane] = y[i], nu[i]
            for k in range(parameters.shape[1]):
                scratch[4 + k, lane] = parameters[i % len(parameters), k]
        results = run_terms(scratch[4:], load(scratch, 0), load(scratch, 1))
        for order in range(4):
            store(scratch, order, results[order])
            for lane in range(min(WIDTH, len(y) - start)):
                terms[order, start + lane] = scratch[order, lane]
