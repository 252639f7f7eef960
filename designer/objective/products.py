"""The products that turn Q into information Fᵀ Q F, and back, for many blocks and prior draws.

F is (designs, blocks, m, p), and Q has a row for each design, block and draw. G, the derivative of a
criterion in the information, is (designs or 1, draws, p, p). With few draws, BLAS does the work. With more,
the matrices are too many and too small for it, and each lane of a kernel holds one draw.
"""

import numpy as np

from surrogates.compiled.jit import kernel
from surrogates.compiled.lanes import WIDTH, aligned_lanes, load, splat, store, total
from surrogates.compiled.products import add_product, clear, gather_symmetric, scatter_symmetric, transposed
from surrogates.protocol import Array

_FEWEST_DRAWS = 4  # for a kernel; fewer would leave most of its lanes empty
_RUNS_AT_ONCE = 24  # small blocks are stacked, so that each product is long enough
_NONE = np.empty((0, 0, 0, 0, 0))


def sandwich(f: Array, q: Array, weights: Array) -> Array:
    """Σ weight × Fᵀ Q F over each design's blocks, as (designs, draws, p, p)."""
    (designs, blocks, m, p), q = f.shape, _by_draw(f, q)
    draws = q.shape[2]
    if draws < _FEWEST_DRAWS:
        right = (q @ f[:, :, None]).swapaxes(1, 2).reshape(designs, draws, blocks * m, p)
        return (f * weights[..., None, None]).reshape(designs, 1, blocks * m, p).mT @ right
    out = np.empty((designs, draws, p, p))
    square, right, sums = aligned_lanes((m, m), (_stacked(m), p), (p, p))
    _sandwich(f.reshape(designs, -1, p), q, np.array(weights, order="C"), square, right, sums, out)
    return out


def pulled_to_runs(f: Array, g: Array) -> Array:
    """A = F G Fᵀ, with a row for each of Q's. Then tr(G Fᵀ Q F) is tr(A Q)."""
    (designs, blocks, m, _), draws = f.shape, g.shape[1]
    if draws < _FEWEST_DRAWS:
        return (_times(f, g) @ f[:, :, None].mT).reshape(-1, m, m)
    a = np.empty((designs, blocks, draws, m, m))
    _run_pull(f, g, _NONE, a, np.empty((0, 0, 0)))
    return a.reshape(-1, m, m)


def pulled_to_terms(f: Array, g: Array, q: Array) -> Array:
    """Σ Q F G over the draws, shaped as F: half the gradient of Σ tr(G Fᵀ Q F) in F, with Q held."""
    q = _by_draw(f, q)
    if q.shape[2] < _FEWEST_DRAWS:
        return (q @ _times(f, g)).sum(axis=2)
    out = np.empty(f.shape)
    _run_pull(f, g, q, _NONE, out.reshape(len(f), -1, f.shape[3]))
    return out


def _by_draw(f: Array, q: Array) -> Array:
    designs, blocks, m, _ = f.shape
    draws = q.size // max(designs * blocks * m * m, 1)
    return np.ascontiguousarray(q).reshape(designs, blocks, draws, m, m)


def _times(f: Array, g: Array) -> Array:
    """F G, as (designs, blocks, draws, m, p)."""
    (designs, blocks, m, p), draws = f.shape, g.shape[1]
    product = (f.reshape(len(g), 1, -1, p) @ g).swapaxes(0, 1)
    return product.reshape(draws, designs, blocks, m, p).transpose(1, 2, 0, 3, 4)


def _stacked(m: int) -> int:
    return max(_RUNS_AT_ONCE // m, 1) * m


def _run_pull(f: Array, g: Array, q: Array, a: Array, out: Array) -> None:
    (designs, _, m, p), groups = f.shape, -(-g.shape[1] // WIDTH)
    own, square, pulled, sums = aligned_lanes((groups, p, p), (m, m), (_stacked(m), p), (_stacked(m), p))
    _pull(f.reshape(designs, -1, p), np.ascontiguousarray(g), q, own, square, pulled, sums, a, out)


@kernel
def _sandwich(
    f: Array, q: Array, weights: Array, square: Array, right: Array, sums: Array, out: Array
) -> None:
    """`f` is (designs, runs, p)."""
    (designs, runs, p), m = f.shape, len(square)
    for design in range(designs):
        for first in range(0, q.shape[2], WIDTH):
            clear(sums)
            for start in range(0, runs, len(right)):
                count = min(len(right), runs - start)
                for top in range(0, count, m):
                    block = (start + top) // m
                    gather_symmetric(q[design, block], first, square)
                    for i in range(m):
                        for k in range(p):
                            entry = splat(0.0)
                            for j in range(m):
                                entry += load(square, (i, j)) * f[design, start + top + j, k]
                            store(right, (top + i, k), entry * weights[design, block])
                add_product(sums, f[design, start : start + count], right, True)
            scatter_symmetric(sums, first, out[design])


@kernel
def _pull(
    f: Array, g: Array, q: Array, own: Array, square: Array, pulled: Array, sums: Array, a: Array, out: Array
) -> None:
    """Fill `a`; or if it is empty, `out`. `own` holds one design's G."""
    (designs, runs, p), m = f.shape, len(square)
    for design in range(designs):
        for group in range(len(own) if design < len(g) else 0):
            gather_symmetric(g[design], group * WIDTH, own[group])
        for start in range(0, runs, len(pulled)):
            count = min(len(pulled), runs - start)
            clear(sums[:count])
            for group in range(len(own)):
                clear(pulled[:count])
                add_product(pulled[:count], transposed(f[design, start : start + count]), own[group], False)
                for top in range(0, count, m):
                    block = (start + top) // m
                    if len(a):
                        for i in range(m):
                            for j in range(i + 1):
                                entry = splat(0.0)
                                for k in range(p):
                                    entry += load(pulled, (top + i, k)) * f[design, start + top + j, k]
                                store(square, (i, j), entry)
                        scatter_symmetric(square, group * WIDTH, a[design, block])
                    else:
                        gather_symmetric(q[design, block], group * WIDTH, square)
                        add_product(sums[top : top + m], square, pulled[top : top + m], False)
            for i in range(0 if len(a) else count):
                for k in range(p):
                    out[design, start + i, k] = total(load(sums, (i, k)))
