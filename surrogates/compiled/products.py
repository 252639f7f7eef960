"""Small matrix products on lanes, and the array views that feed them."""

from typing import Any

from llvmlite.binding import get_host_cpu_features
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from surrogates.compiled.jit import helper, inlined
from surrogates.compiled.lanes import WIDTH, Lanes, load, store
from surrogates.protocol import Array

Four = tuple[Lanes, Lanes, Lanes, Lanes]
_HAS_REGISTERS_FOR_FOUR = bool(get_host_cpu_features().get("avx512f"))


def _view(array_type: Any, dimensions: int, arrange: Any) -> tuple[Any, Any]:
    view_type = types.Array(array_type.dtype, dimensions, "A")

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        array = context.make_array(array_type)(context, builder, values[0])
        axes = zip(
            *(cgutils.unpack_tuple(builder, part) for part in (array.shape, array.strides)), strict=True
        )
        shape, strides = zip(*arrange(builder, list(axes)), strict=True)
        view = context.make_array(view_type)(context, builder)
        populate_array(view, array.data, list(shape), list(strides), array.itemsize, meminfo=None)
        return view._getvalue()

    return view_type(array_type), generate


@intrinsic
def transposed(_: Any, array: Any) -> Any:
    """A view with the first two axes swapped."""
    return _view(array, array.ndim, lambda _, axes: [axes[1], axes[0], *axes[2:]])


@intrinsic
def grouped(_: Any, array: Any) -> Any:
    """A matrix of shape (r, 8c), viewed as (r, c) lanes."""

    def arrange(builder: Any, axes: list[Any]) -> Any:
        length, stride = axes[1]
        width = length.type(WIDTH)
        return [axes[0], (builder.sdiv(length, width), builder.mul(stride, width)), (width, stride)]

    return _view(array, 3, arrange)


@inlined
def _entry(x: Array, k: int, i: int) -> Lanes:
    if x.ndim == 2:
        return x[k, i]
    return load(x, (k, i))


@inlined
def four(x: Lanes) -> Four:
    return x, x, x, x


@inlined
def times(x: Four, y: Four) -> Four:
    return x[0] * y[0], x[1] * y[1], x[2] * y[2], x[3] * y[3]


@inlined
def _load_four(x: Array, i: int, j: tuple[int, int, int, int]) -> Four:
    return load(x, (i, j[0])), load(x, (i, j[1])), load(x, (i, j[2])), load(x, (i, j[3]))


@inlined
def _store_four(x: Array, i: int, j: tuple[int, int, int, int], values: Four, is_wide: bool) -> None:
    store(x, (i, j[0]), values[0])
    store(x, (i, j[1]), values[1])
    if is_wide:
        store(x, (i, j[2]), values[2])
        store(x, (i, j[3]), values[3])


@inlined
def _add_scaled(sums: Four, x: Lanes, y: Four, is_wide: bool) -> Four:
    if is_wide:
        return sums[0] + x * y[0], sums[1] + x * y[1], sums[2] + x * y[2], sums[3] + x * y[3]
    return sums[0] + x * y[0], sums[1] + x * y[1], sums[2], sums[3]


@helper
def add_product(out: Array, x: Array, y: Array, lower_only: bool) -> None:
    """out[i, j] += Σₖ x[k, i] y[k, j], where `out` and `y` hold lanes, and `x` lanes or plain numbers.

    Tiles of three rows, and two or four columns, stay in registers. One that overhangs an edge repeats
    the last row or column, and stores the same value twice.
    With `lower_only`, entries above the diagonal are left undefined.
    """
    bottom, right = out.shape[0] - 1, out.shape[1] - 1
    j0 = 0
    while j0 <= right:
        j = (j0, min(j0 + 1, right), min(j0 + 2, right), min(j0 + 3, right))
        i0, is_wide = j0 if lower_only else 0, _HAS_REGISTERS_FOR_FOUR and j0 + 2 <= right
        while i0 <= bottom:
            i1, i2 = min(i0 + 1, bottom), min(i0 + 2, bottom)
            sums0, sums1, sums2 = _load_four(out, i0, j), _load_four(out, i1, j), _load_four(out, i2, j)
            for k in range(x.shape[0]):
                row = _load_four(y, k, j)
                sums0 = _add_scaled(sums0, _entry(x, k, i0), row, is_wide)
                sums1 = _add_scaled(sums1, _entry(x, k, i1), row, is_wide)
                sums2 = _add_scaled(sums2, _entry(x, k, i2), row, is_wide)
            _store_four(out, i0, j, sums0, is_wide)
            _store_four(out, i1, j, sums1, is_wide)
            _store_four(out, i2, j, sums2, is_wide)
            i0 += 3
        j0 += 4 if is_wide else 2


@helper
def clear(x: Array) -> None:
    """Set a matrix of lanes to zero."""
    for i in range(x.shape[0]):
        for j in range(x.shape[1]):
            store(x, (i, j), 0.0)


@helper
def gather_symmetric(matrices: Array, first: int, lanes: Array) -> None:
    """Move eight symmetric matrices into lanes. Lanes past the last hold 0."""
    count = min(WIDTH, len(matrices) - first)
    for i in range(len(lanes)):
        for j in range(i + 1):
            store(lanes, (i, j), 0.0)
            for lane in range(count):
                lanes[i, j, lane] = matrices[first + lane, i, j]
    for i in range(len(lanes)):
        for j in range(i):
            store(lanes, (j, i), load(lanes, (i, j)))


@helper
def scatter_symmetric(lanes: Array, first: int, matrices: Array) -> None:
    """The reverse, from the lower triangle."""
    for lane in range(min(WIDTH, len(matrices) - first)):
        matrix = matrices[first + lane]
        for i in range(len(lanes)):
            for j in range(i + 1):
                matrix[i, j] = matrix[j, i] = lanes[i, j, lane]
