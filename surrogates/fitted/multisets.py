"""Sorted tuples of grid indices. A function that ignores the order of its arguments needs only these."""

from math import comb

import numpy as np
from numpy.typing import NDArray


def count(values: int, size: int) -> int:
    """The number of sorted tuples of `size` indices below `values`."""
    return comb(values + size - 1, size)


def listed(values: int, size: int) -> NDArray[np.intp]:
    """Every j₀ ≤ j₁ ≤ … below `values`, as (size, count), with j₀ changing fastest."""
    tuples = np.zeros((0, 1), np.intp)
    for known in range(size):
        lengths = [count(last + 1, known) for last in range(values)]
        heads = np.concatenate([tuples[:, :length] for length in lengths], axis=1)
        tuples = np.vstack([heads, np.repeat(np.arange(values), lengths)])
    return tuples


def rank_terms(values: int, size: int) -> NDArray[np.intp]:
    """A sorted tuple's place in `listed` is Σₖ terms[k, jₖ]: the combinatorial number system."""
    terms = [[comb(j + k, k + 1) for j in range(values)] for k in range(size)]
    return np.array(terms, np.intp).reshape(size, values)


def ranks(values: int, size: int) -> NDArray[np.intp]:
    """The place in `listed` of each tuple, sorted or not, as an array with `size` axes."""
    tuples = np.sort(np.indices((values,) * size), axis=0)
    places = np.zeros((values,) * size, np.intp)
    for terms, indices in zip(rank_terms(values, size), tuples, strict=True):
        places += terms[indices]
    return places
