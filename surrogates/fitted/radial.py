"""Compiled sums of radial functions φ(r), with eight points at a time across the SIMD lanes.

Points come as columns, (d, n) with n a multiple of eight, and centres as rows. `power`, p, chooses φ:

    0:      (1 + √5 r + 5r²/3) exp(−√5 r)
    p ≥ 5:  (1 − r)₊^p (1 + p r + (p² − 1) r²/3)

The first is Matérn 5/2 (Rasmussen and Williams, 2006, Gaussian Processes for Machine Learning, section 4.2).
The second is the compactly supported function with four continuous derivatives of Wendland (1995), Advances
in Computational Mathematics 4, 389–396.
"""

import math

from numpy.polynomial import Chebyshev, Polynomial

from surrogates.compiled.functions import polynomial
from surrogates.compiled.jit import inlined, kernel
from surrogates.compiled.lanes import WIDTH, Lanes, load, low_bits_to_exponent, maximum, splat, sqrt, store
from surrogates.protocol import Array

TILE = 64  # centres whose values wait in the first-level cache
GROUP = 5  # outputs summed at once, in registers; the weights are padded to a multiple
_LEAD = 4  # distances run this far ahead of φ, so that the slow roots overlap its multiplications

_POWER_OF_TWO = tuple(  # on [−½, ½], from the highest power down
    Polynomial([math.log(2) ** k / math.factorial(k) for k in range(16)])
    .convert(domain=(-0.5, 0.5), kind=Chebyshev)
    .cutdeg(10)
    .convert(kind=Polynomial)
    .coef[::-1]
    .tolist()
)
_EVEN, _ODD = _POWER_OF_TWO[::2], _POWER_OF_TWO[1::2]
_ROUNDER = 1.5 * 2**52 + 1023  # adding it rounds to a whole number, and leaves an exponent in the low bits


@inlined
def _decay(r: Lanes) -> Lanes:
    """exp(−√5 r), in two thirds of the operations of a general `exp`, and two short chains of them."""
    twos = maximum(r * (-(5**0.5) / math.log(2)), -1000.0)
    whole = twos + _ROUNDER
    rest = twos - (whole - _ROUNDER)
    square = rest * rest
    return (polynomial(_ODD, square) * rest + polynomial(_EVEN, square)) * low_bits_to_exponent(whole)


@inlined
def _distance(points: Array, first: int, centres: Array, centre: int) -> Lanes:
    squared = splat(0.0)
    for axis in range(len(points)):
        gap = load(points, (axis, first)) - centres[centre, axis]
        squared += gap * gap
    return sqrt(squared)


@inlined
def _profile(r: Lanes, power: int) -> tuple[Lanes, Lanes]:
    """φ(r), and φ′(r) / r."""
    if power == 0:
        decay = _decay(r)
        return ((r * (5 / 3) + 5**0.5) * r + 1.0) * decay, (r * 5**0.5 + 1.0) * decay * (-5 / 3)
    inside = maximum(1.0 - r, 0.0)
    square = inside * inside
    falling = square * square  # (1 − r)^(power − 1); the power is at least 5
    for _ in range((power - 5) >> 1):
        falling *= square
    if not power & 1:
        falling *= inside
    quadratic = (r * ((power * power - 1) / 3) + power) * r + 1.0
    return falling * inside * quadratic, falling * (r * (power - 1) + 1.0) * ((power + 1) * (power + 2) / -3)


@kernel
def tabulate(points: Array, centres: Array, power: int, values: Array) -> None:
    """values[i, n] = φ(‖point n − centre i‖)."""
    for centre in range(len(centres)):
        for first in range(0, points.shape[1], WIDTH):
            store(values, (centre, first), _profile(_distance(points, first, centres, centre), power)[0])


@kernel
def add_sums(points: Array, centres: Array, power: int, weights: Array, sums: Array, tile: Array) -> None:
    """sums[e, n] += Σᵢ weights[i, e] φ(‖point n − centre i‖)."""
    for start in range(0, len(centres), TILE):
        near, scales = centres[start : start + TILE], weights[start : start + TILE]
        for first in range(0, points.shape[1], WIDTH):
            for centre in range(min(_LEAD, len(near))):
                store(tile, centre, _distance(points, first, near, centre))
            for centre in range(len(near)):
                if centre + _LEAD < len(near):
                    store(tile, centre + _LEAD, _distance(points, first, near, centre + _LEAD))
                store(tile, centre, _profile(load(tile, centre), power)[0])
            for e in range(0, len(sums), GROUP):
                s0 = s1 = s2 = s3 = s4 = splat(0.0)
                for centre in range(len(near)):
                    value, scale = load(tile, centre), scales[centre, e:]
                    s0 += value * scale[0]
                    s1 += value * scale[1]
                    s2 += value * scale[2]
                    s3 += value * scale[3]
                    s4 += value * scale[4]
                for k, partial in enumerate((s0, s1, s2, s3, s4)):
                    store(sums, (e + k, first), load(sums, (e + k, first)) + partial)


@kernel
def add_gradients(
    points: Array, centres: Array, power: int, weights: Array, pull: Array, gradient: Array, tile: Array
) -> None:
    """gradient[:, n] += the gradient at point n of Σₑ pull[e, n] sums[e, n]."""
    for start in range(0, len(centres), TILE):
        near, scales = centres[start : start + TILE], weights[start : start + TILE]
        for first in range(0, points.shape[1], WIDTH):
            for centre in range(len(near)):
                store(tile, centre, _distance(points, first, near, centre))
            for centre in range(len(near)):
                weight = splat(0.0)
                for e in range(0, len(pull), GROUP):
                    scale, partial = scales[centre, e:], splat(0.0)
                    for k in range(GROUP):
                        partial += load(pull, (e + k, first)) * scale[k]
                    weight += partial
                store(tile, centre, weight * _profile(load(tile, centre), power)[1])
            for axis in range(len(points)):
                point, slope = load(points, (axis, first)), load(gradient, (axis, first))
                for centre in range(len(near)):
                    slope += load(tile, centre) * (point - near[centre, axis])
                store(gradient, (axis, first), slope)
