"""Eight float64 values that compiled code treats as one number.

`Lanes` is an LLVM vector, so arithmetic on it is vectorised by construction: one AVX-512 register,
two of AVX2, or four of NEON. Operators mix lanes with plain numbers. Comparisons give a mask for
`where`. `load` and `store` move eight neighbours along the last axis, which must be contiguous, and
check no bounds.
"""

import math
import operator
import threading
from collections.abc import Callable
from itertools import accumulate
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from surrogates.protocol import Array

WIDTH = 8
Lanes: TypeAlias = Any  # exists in compiled code only

# Cutting scratch into arrays takes longer than a small batch of Q, so each thread keeps a few small sets.
_MOST_KEPT, _MOST_BYTES_KEPT = 8, 1 << 17
_scratch = threading.local()

_FLOATS = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
_FLAGS = ir.VectorType(ir.IntType(1), WIDTH)
_INDICES = ir.VectorType(ir.IntType(32), WIDTH)


def padded(count: int, multiple: int = WIDTH) -> int:
    return -(-count // multiple) * multiple


def aligned_zeros(*shape: int) -> Array:
    """Zeros that start on a cache line: a load that straddles two lines costs twice as much."""
    size = math.prod(shape)
    raw = np.zeros(size + WIDTH)
    start = -raw.ctypes.data // raw.itemsize % WIDTH
    return raw[start : start + size].reshape(shape)


def aligned_lanes(*shapes: tuple[int, ...]) -> list[Array]:
    """Unset arrays of lanes, as scratch for one kernel. The thread's next call may get the same ones."""
    kept: dict[Any, list[Array]] = vars(_scratch)
    if (arrays := kept.get(shapes)) is not None:
        return arrays
    sizes = [8 * WIDTH * math.prod(shape) for shape in shapes]
    raw = np.empty(sum(sizes) // 8 + WIDTH)
    starts = accumulate(sizes, initial=-raw.ctypes.data % (8 * WIDTH))
    arrays = [
        np.ndarray((*shape, WIDTH), float, raw, start) for shape, start in zip(shapes, starts, strict=False)
    ]
    if raw.nbytes <= _MOST_BYTES_KEPT:
        if len(kept) == _MOST_KEPT:
            kept.clear()
        kept[shapes] = arrays
    return arrays


class _VectorType(types.Type):  # type: ignore[misc]
    def __init__(self, name: str) -> None:
        super().__init__(name)


_lanes, _mask = _VectorType("Lanes"), _VectorType("Mask")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS if numba_type == _lanes else _FLAGS)


def _widen(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    if isinstance(numba_type, _VectorType):
        return value
    scalar = context.cast(builder, value, numba_type, types.float64)
    first = builder.insert_element(_FLOATS(ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _INDICES(None))


def _on_lanes(emit: Callable[..., Any]) -> Callable[..., Any]:
    """The code of an operation whose plain-number arguments are spread over the lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        widened = (_widen(context, builder, *pair) for pair in zip(values, signature.args, strict=True))
        return emit(builder, *widened)

    return generate


def _unary(emit: Callable[..., Any], result: Any = _lanes) -> Any:
    return intrinsic(lambda _, x: (result(x), _on_lanes(emit)))


def _binary(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, x, y: (_lanes(x, y), _on_lanes(emit)))


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, x: Any) -> Any:
        signature = ir.FunctionType(_FLOATS, [_FLOATS])
        return builder.call(
            cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v8f64"), [x]
        )

    return emit


def _total(builder: Any, x: Any) -> Any:
    for stride in (4, 2, 1):
        x = builder.fadd(x, builder.shuffle_vector(x, x, _INDICES([i ^ stride for i in range(WIDTH)])))
    return builder.extract_element(x, ir.IntType(32)(0))


def _shifted_left(builder: Any, x: Any) -> Any:
    return builder.bitcast(builder.shl(builder.bitcast(x, _INTEGERS), _INTEGERS([52] * WIDTH)), _FLOATS)


def _exponent(builder: Any, x: Any) -> Any:
    biased = builder.lshr(builder.bitcast(x, _INTEGERS), _INTEGERS([52] * WIDTH))
    return builder.fsub(builder.sitofp(biased, _FLOATS), _FLOATS([1023.0] * WIDTH))


splat = _unary(lambda _, x: x)
absolute = _unary(_llvm("fabs"))
sqrt = _unary(_llvm("sqrt"))
floor = _unary(_llvm("floor"))
total = _unary(_total, types.float64)
binary_exponent = _unary(_exponent)  # ⌊log₂ x⌋ of a positive, normal number
low_bits_to_exponent = _unary(_shifted_left)
minimum = _binary(lambda builder, x, y: builder.select(builder.fcmp_ordered("<", x, y), x, y))
maximum = _binary(lambda builder, x, y: builder.select(builder.fcmp_ordered(">", x, y), x, y))
where = intrinsic(lambda _, mask, x, y: (_lanes(mask, x, y), _on_lanes(ir.IRBuilder.select)))


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, values[0])
    if isinstance(index_type, types.BaseTuple):
        parts = zip(cgutils.unpack_tuple(builder, values[1]), index_type, strict=True)
    else:
        parts = zip([values[1]], [index_type], strict=True)
    index = [context.cast(builder, value, numba_type, types.intp) for value, numba_type in parts]
    index += [context.get_constant(types.intp, 0)] * (array_type.ndim - len(index))
    return builder.bitcast(
        cgutils.get_item_pointer(context, builder, array_type, array, index), _FLOATS.as_pointer()
    )


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The eight values from `array[index]` on. Indices left out at the end are 0."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8)

    return _lanes(array, index), generate


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write eight values from `array[index]` on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = _widen(context, builder, values[2], signature.args[2])
        builder.store(lanes, _address(context, builder, signature, values), align=8)
        return context.get_dummy_value()

    return types.none(array, index, value), generate


def _define(operation: Any, result: Any, emit: Callable[..., Any]) -> None:
    """Give an operator its meaning on lanes. It is lowered in place, which keeps compilation short."""

    @type_callable(operation)
    def _(_: Any) -> Any:
        return lambda x, y: result if _lanes in (x, y) else None

    for operands in ((_VectorType, _VectorType), (_VectorType, types.Number), (types.Number, _VectorType)):
        lower_builtin(operation, *operands)(_on_lanes(emit))


def _arithmetic(instruction: Any) -> Callable[..., Any]:
    return lambda builder, x, y: instruction(builder, x, y, flags=("contract",))


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    for _operator in (getattr(operator, _name), getattr(operator, f"i{_name}")):
        _define(_operator, _lanes, _arithmetic(getattr(ir.IRBuilder, _instruction)))
_define(operator.lt, _mask, lambda builder, x, y: builder.fcmp_ordered("<", x, y))
_define(operator.gt, _mask, lambda builder, x, y: builder.fcmp_ordered(">", x, y))
