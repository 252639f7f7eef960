"""The compiled spline look-up.

Eight rows at a time are folded and placed on the grid, one to a lane. Then each row sums its stencil
with the table's contiguous axis across the lanes: for a cubic and blocks of 4, that axis holds 4 nodes
of 10 entries, which is five vectors exactly. The table is float32, to halve the memory touched, and all
arithmetic is float64.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba.extending import intrinsic
from numpy.typing import NDArray

from surrogates.compiled.functions import log
from surrogates.compiled.jit import inlined, kernel
from surrogates.compiled.lanes import (
    WIDTH,
    Lanes,
    _lanes,
    absolute,
    floor,
    load,
    maximum,
    minimum,
    splat,
    sqrt,
    store,
    total,
    where,
)
from surrogates.protocol import Array

# Scratch space is rows of eight. First come those with a lane for each row of the batch:
_LAYER = 4  # the axis of σ², after those of η
_INPUT = 0  # one for each axis, as are the next three
_RUN = 5  # which run the axis holds, after sorting
_CHAIN = 10  # d(position on the grid) / dη
_CELL = 15
_WEIGHT = 20  # four for each axis, as is the next
_SLOPE = 40
_ROOT = 60  # the lower triangle of S, and of two more matrices
_A = 70
_PRODUCT = 80
# Then, for each row of the batch, vectors along the table's contiguous axis:
_SUMS = 90
_PER_SUM = 6  # room for the five vectors of a cubic, and for a load that runs past them
_PER_ROW = 4 * _PER_SUM  # the value, and the slope along each of three axes
_PAIR = _SUMS + _PER_ROW * WIDTH  # two, which hold a lower triangle
SCRATCH = (_PAIR + 2 * WIDTH + 1) * WIDTH  # must start as zeros


@intrinsic
def _load_singles(typing: Any, array: Any, index: Any) -> Any:
    """Eight float32 values from `array[index]` on, as lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.gep(context.make_array(array)(context, builder, values[0]).data, [values[1]])
        singles = builder.bitcast(first, ir.VectorType(ir.FloatType(), WIDTH).as_pointer())
        return builder.fpext(builder.load(singles, align=4), ir.VectorType(ir.DoubleType(), WIDTH))

    return _lanes(array, index), generate


@inlined
def _get(work: Array, row: int) -> Lanes:
    return load(work, row * WIDTH)


@inlined
def _put(work: Array, row: int, value: Lanes) -> None:
    store(work, row * WIDTH, value)


@inlined
def _at(row: int, lane: int) -> Any:
    """Unsigned, which spares an index the test for counting from the end."""
    return np.uint64(row * WIDTH + lane)


@inlined
def _entry(i: int, j: int) -> int:
    """The place of entry (i, j) of a symmetric matrix in its lower triangle, row by row."""
    return i * (i + 1) // 2 + j if i > j else j * (j + 1) // 2 + i


@inlined
def _fold(work: Array, m: int, even: bool) -> Lanes:
    """Sort η, having negated it where Q is even and Ση < 0. Returns that sign."""
    level = splat(0.0)
    for axis in range(m):
        level += _get(work, _INPUT + axis)
    sign = where(level < 0.0, -1.0 if even else 1.0, 1.0)
    for axis in range(m):
        _put(work, _INPUT + axis, _get(work, _INPUT + axis) * sign)
        _put(work, _RUN + axis, splat(axis))
    for high in range(1, m):
        for low in range(high):
            swap = _get(work, _INPUT + low) > _get(work, _INPUT + high)
            for rows in (_INPUT, _RUN):
                first, second = _get(work, rows + low), _get(work, rows + high)
                _put(work, rows + low, where(swap, second, first))
                _put(work, rows + high, where(swap, first, second))
    return sign


@inlined
def _place(work: Array, axis: int, x: Lanes, cells: float, degree: int) -> None:
    """Find the cell of x in [−1, 1], and the B-splines that are not zero there, with their slopes."""
    position = (x + 1.0) * (cells / 2)
    cell = minimum(maximum(floor(position), 0.0), cells - 1)
    _put(work, _CELL + axis, cell)
    t = position - cell
    s = 1.0 - t
    if degree == 1:
        weights = (s, t, s, t)
        slopes = (splat(-1.0), splat(1.0), s, t)
    else:
        weights = (
            s * s * s * (1 / 6),
            (t * 0.5 - 1) * t * t + 2 / 3,
            (s * 0.5 - 1) * s * s + 2 / 3,
            t * t * t * (1 / 6),
        )
        slopes = (s * s * -0.5, (t * 1.5 - 2) * t, (2 - s * 1.5) * s, t * t * 0.5)
    for node in range(degree + 1):
        _put(work, _WEIGHT + 4 * axis + node, weights[node])
        _put(work, _SLOPE + 4 * axis + node, slopes[node])


@inlined
def _node(work: Array, offsets: NDArray[Any], m: int, lane: int, axis: int, node: int) -> Any:
    """A node's offset in the table, weight and slope. An axis that the block lacks has one, neutral node."""
    if axis >= m:
        return 0, 1.0, 0.0
    offset = offsets[axis, np.uint64(int(work[_at(_CELL + axis, lane)]) + node)]
    return offset, work[_at(_WEIGHT + 4 * axis + node, lane)], work[_at(_SLOPE + 4 * axis + node, lane)]


@inlined
def _stencil(table: Any, offsets: Any, work: Array, m: int, order: int, lane: int, start: int) -> Any:
    """One vector summed over axes 1 to 3, and its slope along each. Unused slopes are compiled away."""
    value = along1 = along2 = along3 = splat(0.0)
    for k in range(order if m > 3 else 1):
        offset3, weight3, slope3 = _node(work, offsets, m, lane, 3, k)
        plane = plane1 = plane2 = splat(0.0)
        for j in range(order if m > 2 else 1):
            offset2, weight2, slope2 = _node(work, offsets, m, lane, 2, j)
            line = line1 = splat(0.0)
            for i in range(order if m > 1 else 1):
                offset1, weight1, slope1 = _node(work, offsets, m, lane, 1, i)
                coefficients = _load_singles(table, start + offset3 + offset2 + offset1)
                line += coefficients * weight1
                line1 += coefficients * slope1
            plane += line * weight2
            plane1 += line1 * weight2
            plane2 += line * slope2
        value += plane * weight3
        along1 += plane1 * weight3
        along2 += plane2 * weight3
        along3 += plane * slope3
    return value, along1, along2, along3


@inlined
def _along_first_axis(work: Array, sums: int, weights: int, entries: int, order: int, lane: int) -> Any:
    """Finish a sum over the contiguous axis, leaving the entries of S in two vectors."""
    low = high = splat(0.0)
    for node in range(order):
        weight = work[_at(weights + node, lane)]
        low += load(work, sums * WIDTH + node * entries) * weight
        if entries > WIDTH:
            high += load(work, (sums + 1) * WIDTH + node * entries) * weight
    return low, high


@inlined
def _add(work: Array, row: int, term: Lanes, layer: int) -> None:
    """Sum over the layers of σ². The first layer overwrites what the last batch left."""
    _put(work, row, _get(work, row) + term if layer else term)


@inlined
def _run(work: Array, lane: int, axis: int) -> Any:
    return np.uint64(int(work[_at(_RUN + axis, lane)]))


@inlined
def _times_root(work: Array, m: int, matrix: int, i: int, j: int) -> Lanes:
    """Entry (i, j) of a symmetric matrix times S."""
    entry = splat(0.0)
    for k in range(m):
        entry += _get(work, matrix + _entry(i, k)) * _get(work, _ROOT + _entry(k, j))
    return entry


@inlined
def _write_q(work: Array, m: int, order: int, q: Array) -> None:
    """Q = S², in the caller's order of runs."""
    entries = m * (m + 1) // 2
    for lane in range(len(q)):
        low, high = _along_first_axis(work, _SUMS + _PER_ROW * lane, _WEIGHT, entries, order, lane)
        _put(work, _PAIR + 2 * lane, low)
        _put(work, _PAIR + 2 * lane + 1, high)
    for lane in range(WIDTH):
        for entry in range(entries):
            work[_at(_ROOT + entry, lane)] = work[_at(_PAIR + 2 * lane, entry)]
    for i in range(m):
        for j in range(i + 1):
            _put(work, _PRODUCT + _entry(i, j), _times_root(work, m, _ROOT, i, j))
    for lane in range(len(q)):
        runs = (_run(work, lane, 0), _run(work, lane, 1), _run(work, lane, 2), _run(work, lane, 3))
        for i in range(m):
            for j in range(m):
                q[lane, runs[i], runs[j]] = work[_at(_PRODUCT + _entry(i, j), lane)]


@inlined
def _write_gradient(work: Array, m: int, order: int, a: Array, gradient: Array) -> None:
    """d tr(A S²) = tr((A S + S A) dS), in which an entry off the diagonal counts twice."""
    entries = m * (m + 1) // 2
    for lane in range(len(a)):
        runs = (_run(work, lane, 0), _run(work, lane, 1), _run(work, lane, 2), _run(work, lane, 3))
        for i in range(m):
            for j in range(m):
                if j <= i:
                    work[_at(_A + _entry(i, j), lane)] = a[lane, runs[i], runs[j]]
    for i in range(m):
        for j in range(i + 1):
            both = _times_root(work, m, _A, i, j) + _times_root(work, m, _A, j, i)
            _put(work, _PRODUCT + _entry(i, j), both if i == j else both * 2)
    for lane in range(len(a)):
        _put(work, _PAIR + 2 * lane, splat(0.0))
        _put(work, _PAIR + 2 * lane + 1, splat(0.0))
        for entry in range(entries):
            work[_at(_PAIR + 2 * lane, entry)] = work[_at(_PRODUCT + entry, lane)]
    for lane in range(len(a)):
        for axis in range(m):
            sums, weights = _SUMS + _PER_ROW * lane + _PER_SUM * axis, _WEIGHT if axis else _SLOPE
            low, high = _along_first_axis(work, sums, weights, entries, order, lane)
            slope = total(low * _get(work, _PAIR + 2 * lane) + high * _get(work, _PAIR + 2 * lane + 1))
            gradient[lane, _run(work, lane, axis)] = slope * work[_at(_CHAIN + axis, lane)]


@cache
def specialised(m: int, degree: int) -> Callable[..., None]:
    """The kernel for one block size and degree: with these constant, its short loops unroll.

    It fills `q`, (n, m, m), from `eta`, (n, m), and warped σ², `v`. Unless `gradient` is empty, it fills that
    too, (n, m), with the gradient of tr(A Q) in η for `a`, (n, m, m). Its first four arguments are
    `Spline._table`, and `even` says whether Q(−η) = Q(η).
    """
    order = degree + 1
    vectors = -(-order * m * (m + 1) // 2 // WIDTH)

    def look_up(
        table: NDArray[Any],
        offsets: NDArray[Any],
        layers: int,
        stride: int,
        grid: tuple[float, float, float],
        even: bool,
        eta: Array,
        v: Array,
        a: Array,
        q: Array,
        gradient: Array,
        work: Array,
    ) -> None:
        scale, reach, cells = grid
        work = work[-np.intp(work.ctypes.data) // work.itemsize % WIDTH :]  # from the start of a cache line
        for first in range(0, len(eta), WIDTH):
            rows = min(WIDTH, len(eta) - first)
            for lane in range(rows):
                work[_at(_INPUT + _LAYER, lane)] = v[first + lane]
                for axis in range(m):
                    work[_at(_INPUT + axis, lane)] = eta[first + lane, axis]
            sign = _fold(work, m, even)
            for axis in range(m):
                z = _get(work, _INPUT + axis) * (1 / scale)
                hypotenuse = sqrt(z * z + 1.0)
                x = log(absolute(z) + hypotenuse) * where(z < 0.0, -1 / reach, 1 / reach)
                _place(work, axis, x, cells, degree)
                _put(work, _CHAIN + axis, sign * (cells / (2 * reach * scale)) / hypotenuse)
            if layers > 1:
                _place(work, _LAYER, _get(work, _INPUT + _LAYER), layers - degree, degree)

            for lane in range(rows):
                sums = _SUMS + _PER_ROW * lane
                for layer in range(order if layers > 1 else 1):
                    start, weight = _node(work, offsets, m, lane, 0, 0)[0], 1.0
                    if layers > 1:
                        start += (int(work[_at(_CELL + _LAYER, lane)]) + layer) * stride
                        weight = work[_at(_WEIGHT + 4 * _LAYER + layer, lane)]
                    for vector in range(vectors):
                        at = start + vector * WIDTH
                        if len(gradient):
                            terms = _stencil(table, offsets, work, m, order, lane, at)
                            for axis in range(m):
                                _add(work, sums + _PER_SUM * axis + vector, terms[axis] * weight, layer)
                        else:
                            term = _stencil(table, offsets, work, m, order, lane, at)[0]
                            _add(work, sums + vector, term * weight, layer)

            _write_q(work, m, order, q[first : first + rows])
            if len(gradient):
                _write_gradient(work, m, order, a[first : first + rows], gradient[first : first + rows])

    look_up.__qualname__ = f"look_up_{m}_{degree}"  # a cache file each
    return kernel(look_up)
