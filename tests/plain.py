"""A design's information, from nothing but its printed runs: the truth for the designer's tests."""

import numpy as np

from surrogates.families import response_of
from tests.surrogates.plain import plain_information


def information(blocks, beta, sigma2, **response):
    """Of a result's blocks, for a model with an intercept and a slope in each factor."""
    total = 0
    for block in blocks:
        f = terms(block.runs)
        z, variance = np.ones((len(f), 1)), np.array([[sigma2]], dtype=float)
        total += (
            block.weight
            * f.T
            @ plain_information(response_of(**response), f @ beta, z, variance, 0.1, len(f))
            @ f
        )
    return total


def terms(runs):
    return np.array([[1, *run.values()] for run in runs], dtype=float)
