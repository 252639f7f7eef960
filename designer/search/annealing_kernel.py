"""Simulated annealing (Kirkpatrick, Gelatt and Vecchi, 1983) of a whole design, for the D criterion.

The information is that of `stand_in`, with its w, s, v and κ.
A move replaces one run by a candidate, or swaps two runs of different blocks. Either adds Vᵀ C V to the
design's information M, for three vectors V. So det M changes by the factor det(I + C V M⁻¹ Vᵀ), and M⁻¹
follows by Woodbury's identity.
"""

import math
from typing import NamedTuple

from designer.search.lbfgs import Indices
from surrogates.compiled.jit import inlined, kernel
from surrogates.compiled.lanes import WIDTH, load, splat, store, total
from surrogates.protocol import Array

TEMPERATURE, VALUE, BEST_VALUE = range(3)  # of a chain; its values are means of log det M, less a constant
_COOLING = 0.02  # of the temperature, for each loss that is accepted
_LEAST_LOSS = 1e-10  # less is rounding, as between designs that differ only in their labels
_LEAST_RATIO = 1e-6  # of determinants; a smaller one would spoil the updated inverse


class Candidates(NamedTuple):
    """The runs that a design may have. The p terms are padded with zeros to whole lanes."""

    terms: Array  # (runs, padded)
    weights: Array  # (draws, runs) w
    variance: Array  # (draws) v
    prior_weight: Array  # (draws)
    neighbours: Indices  # (runs, some) the runs most like each
    may_repeat: bool  # in a block


class Chain(NamedTuple):
    """A design as it is annealed, and room to work in."""

    runs: Indices  # (blocks, m) of the candidates
    best_runs: Indices
    numbers: Array  # TEMPERATURE, VALUE and BEST_VALUE
    inverse: Array  # (draws, p, padded) M⁻¹
    sums: Array  # (draws, blocks, padded) s
    totals: Array  # (draws, blocks) Σ w
    vectors: Array  # (draws, 6, padded) V, and then V M⁻¹
    squares: Array  # (draws, 4, 3, 3) C, V M⁻¹ Vᵀ, I + C V M⁻¹ Vᵀ, and its cofactors


@kernel
def try_moves(c: Candidates, chain: Chain, chances: Array, swapping: float, accepting: float) -> None:
    """Try a move for each row of four uniform `chances`. The share `swapping` of them are swaps.

    The temperature steers itself so that the share `accepting` of the moves that lose are accepted.
    """
    (blocks, m), numbers, runs = chain.runs.shape, chain.numbers, chain.runs
    for move in range(len(chances)):
        block, place = divmod(int(chances[move, 0] * blocks * m), m)
        old, other, other_place, pick = runs[block, place], -1, 0, chances[move, 1]
        if chances[move, 2] < swapping:
            other, other_place = divmod(int(pick * blocks * m), m)
            new = runs[other, other_place]
        elif 2 * chances[move, 2] < 1 + swapping:
            new = c.neighbours[old, int(pick * c.neighbours.shape[1])]
        else:
            new = int(pick * len(c.terms))
        is_idle = new == old or other == block
        for j in range(0 if c.may_repeat else m):
            is_idle |= runs[block, j] == new or (other >= 0 and runs[other, j] == old)
        if is_idle:
            continue

        gain = 0.0
        for draw in range(len(c.variance)):
            _describe(c, chain, draw, block, other, old, new)
            ratio = _ratio(chain.inverse[draw], chain.vectors[draw], chain.squares[draw])
            gain += c.prior_weight[draw] * math.log(ratio) if ratio > _LEAST_RATIO else -math.inf
        if gain < -_LEAST_LOSS:
            is_accepted = gain > numbers[TEMPERATURE] * math.log(chances[move, 3])
            numbers[TEMPERATURE] *= 1 - _COOLING if is_accepted else 1 + _COOLING * accepting
            if not is_accepted:
                continue

        for draw in range(len(c.variance)):
            _update(chain.inverse[draw], chain.vectors[draw], chain.squares[draw])
            _shift(c, chain, draw, block, old, new)
            if other >= 0:
                _shift(c, chain, draw, other, new, old)
        runs[block, place] = new
        if other >= 0:
            runs[other, other_place] = old
        numbers[VALUE] += gain
        if numbers[VALUE] > numbers[BEST_VALUE] + _LEAST_LOSS:
            numbers[BEST_VALUE] = numbers[VALUE]
            for i in range(blocks):
                for j in range(m):
                    chain.best_runs[i, j] = runs[i, j]


@inlined
def _describe(c: Candidates, chain: Chain, draw: int, block: int, other: int, old: int, new: int) -> None:
    """Fill V and C. V is the block's s and the two runs; or for a swap, each block's s and their change."""
    vectors, square, v = chain.vectors[draw], chain.squares[draw, 0], c.variance[draw]
    lost, won, held = c.weights[draw, old], c.weights[draw, new], chain.totals[draw, block]
    for k in range(0, vectors.shape[1], WIDTH):
        second, third = load(c.terms, (old, k)), load(c.terms, (new, k))
        if other >= 0:
            second, third = load(chain.sums, (draw, other, k)), won * third - lost * second
        store(vectors, (0, k), load(chain.sums, (draw, block, k)))
        store(vectors, (1, k), second)
        store(vectors, (2, k), third)
    after = v / (1 + v * (held + won - lost))
    square[0, 0] = v / (1 + v * held) - after
    if other >= 0:
        held = chain.totals[draw, other]
        others = v / (1 + v * (held + lost - won))
        square[1, 1], square[2, 2] = v / (1 + v * held) - others, -after - others
        square[0, 1], square[0, 2], square[1, 2] = 0.0, -after, others
    else:
        square[1, 1], square[2, 2] = -lost - after * lost * lost, won - after * won * won
        square[0, 1], square[0, 2], square[1, 2] = after * lost, -after * won, after * lost * won
    square[1, 0], square[2, 0], square[2, 1] = square[0, 1], square[0, 2], square[1, 2]


@inlined
def _ratio(inverse: Array, vectors: Array, squares: Array) -> float:
    """Fill V M⁻¹ and the other squares. Returns the factor by which the determinant would change."""
    g00 = g01 = g02 = g11 = g12 = g22 = splat(0.0)
    for k in range(0, inverse.shape[1], WIDTH):
        first = second = third = splat(0.0)
        for j in range(len(inverse)):
            row = load(inverse, (j, k))
            first, second = first + vectors[0, j] * row, second + vectors[1, j] * row
            third += vectors[2, j] * row
        store(vectors, (3, k), first)
        store(vectors, (4, k), second)
        store(vectors, (5, k), third)
        v0, v1, v2 = load(vectors, (0, k)), load(vectors, (1, k)), load(vectors, (2, k))
        g00, g01, g02 = g00 + v0 * first, g01 + v0 * second, g02 + v0 * third
        g11, g12, g22 = g11 + v1 * second, g12 + v1 * third, g22 + v2 * third
    change, gram, a, cofactors = squares[0], squares[1], squares[2], squares[3]
    gram[0, 0], gram[1, 1], gram[2, 2] = total(g00), total(g11), total(g22)
    gram[0, 1] = gram[1, 0] = total(g01)
    gram[0, 2] = gram[2, 0] = total(g02)
    gram[1, 2] = gram[2, 1] = total(g12)
    for i in range(3):
        for j in range(3):
            a[i, j] = (
                (i == j) + change[i, 0] * gram[0, j] + change[i, 1] * gram[1, j] + change[i, 2] * gram[2, j]
            )
    for i in range(3):
        for j in range(3):
            i1, i2, j1, j2 = (i + 1) % 3, (i + 2) % 3, (j + 1) % 3, (j + 2) % 3
            cofactors[i, j] = a[i1, j1] * a[i2, j2] - a[i1, j2] * a[i2, j1]
    return float(a[0, 0] * cofactors[0, 0] + a[0, 1] * cofactors[0, 1] + a[0, 2] * cofactors[0, 2])


@inlined
def _update(inverse: Array, vectors: Array, squares: Array) -> None:
    """After `_ratio`: take (V M⁻¹)ᵀ (I + C V M⁻¹ Vᵀ)⁻¹ C (V M⁻¹) from M⁻¹. V is overwritten."""
    change, a, cofactors = squares[0], squares[2], squares[3]
    scale = 1 / (a[0, 0] * cofactors[0, 0] + a[0, 1] * cofactors[0, 1] + a[0, 2] * cofactors[0, 2])
    for k in range(0, inverse.shape[1], WIDTH):
        for i in range(3):
            mixed = splat(0.0)
            for j in range(3):
                entry = 0.0
                for n in range(3):
                    entry += cofactors[n, i] * change[n, j]
                mixed += scale * entry * load(vectors, (3 + j, k))
            store(vectors, (i, k), mixed)
        v0, v1, v2 = load(vectors, (0, k)), load(vectors, (1, k)), load(vectors, (2, k))
        for j in range(len(inverse)):
            row = load(inverse, (j, k)) - vectors[3, j] * v0 - vectors[4, j] * v1 - vectors[5, j] * v2
            store(inverse, (j, k), row)


@inlined
def _shift(c: Candidates, chain: Chain, draw: int, block: int, old: int, new: int) -> None:
    """Change a block's sums for one run in another's place."""
    lost, won = c.weights[draw, old], c.weights[draw, new]
    chain.totals[draw, block] += won - lost
    for k in range(0, c.terms.shape[1], WIDTH):
        change = won * load(c.terms, (new, k)) - lost * load(c.terms, (old, k))
        store(chain.sums, (draw, block, k), load(chain.sums, (draw, block, k)) + change)
