"""Elementary functions on lanes, good to a few units in the last place. The C library's are scalar."""

import math

from surrogates.compiled.jit import inlined
from surrogates.compiled.lanes import (
    Lanes,
    binary_exponent,
    floor,
    low_bits_to_exponent,
    maximum,
    minimum,
    splat,
    where,
)

# log 2 in two parts, the first so short that its product with an exponent is exact.
_LOG2_HIGH = round(math.log(2) * 2**32) / 2**32
_LOG2_LOW = -4.2009150726810846e-11
_EXPM1_SERIES = tuple(1 / math.factorial(k) for k in range(13, 0, -1))
_ATANH_SERIES = tuple(2 / k for k in range(21, 0, -2))
_EXPONENT_IN_LOW_BITS = 2.0**52 + 1023


@inlined
def polynomial(coefficients: tuple[float, ...], x: Lanes) -> Lanes:
    """Horner's rule, from the highest power down."""
    value = splat(coefficients[0])
    for i in range(1, len(coefficients)):
        value = value * x + coefficients[i]
    return value


@inlined
def exp(x: Lanes) -> Lanes:
    """eˣ, held at e⁷⁰⁰ above 700, and 0 below −700, where subnormal numbers would be slow."""
    held = minimum(maximum(x, -700.0), 700.0)
    twos = floor(held * (1 / math.log(2)) + 0.5)
    rest = held - twos * _LOG2_HIGH - twos * _LOG2_LOW
    scale = low_bits_to_exponent(twos + _EXPONENT_IN_LOW_BITS)
    return where(x < -700.0, 0.0, (polynomial(_EXPM1_SERIES, rest) * rest + 1.0) * scale)


@inlined
def expm1_over_x(x: Lanes) -> Lanes:
    """(eˣ − 1) / x, for |x| < 0.35."""
    return polynomial(_EXPM1_SERIES, x)


@inlined
def log(x: Lanes) -> Lanes:
    """The logarithm of a positive, normal number."""
    twos = binary_exponent(x * math.sqrt(2))
    mantissa = x * low_bits_to_exponent(_EXPONENT_IN_LOW_BITS - twos)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    return twos * math.log(2) + ratio * polynomial(_ATANH_SERIES, ratio * ratio)
