"""The working arrays of the quadrature kernel, with one outcome in each lane."""

from typing import NamedTuple

from surrogates.compiled.jit import inlined
from surrogates.compiled.lanes import WIDTH, Lanes, aligned_zeros, load, splat, store
from surrogates.protocol import Array


class Scratch(NamedTuple):
    """Arrays of lanes. A `mean_` holds a weighted sum over nodes until it is divided by their mass."""

    y: Array  # (m)
    eta: Array
    nu: Array  # at the mode
    rise: Array  # ℓ′ at the mode
    depth: Array  # D
    bend: Array  # ℓ″ at a node
    delta: Array  # s at a node, less s at the mode
    pulled: Array  # A δ
    inner: Array  # diag P A Pᵀ
    mean_delta: Array
    mean_bend: Array
    mean_twist: Array  # ℓ‴
    mean_form: Array  # δ times the part of tr(A J) that a node holds
    mean_moved: Array  # P A δ
    mean_product: Array  # ℓ″ times P A δ
    z: Array  # (r)
    step: Array
    trial: Array
    centre: Array  # Cᵀ ẑ
    x: Array
    work: Array
    loadings: Array  # (m, r)
    b: Array
    e: Array
    c: Array  # (r, r)
    prior: Array  # Cᵀ C
    a: Array  # (m, m)
    p: Array
    square: Array  # δ δᵀ
    product: Array
    parameters: Array  # (m, k) of `run_terms`

    @classmethod
    def allocate(cls, m: int, r: int, k: int) -> "Scratch":
        groups = [(15, m), (6, r), (3, m, r), (2, r, r), (4, m, m), (1, m, k)]
        return cls(*(array for shape in groups for array in aligned_zeros(*shape, WIDTH)))


@inlined
def dot(u: Array, v: Array) -> Lanes:
    result = splat(0.0)
    for k in range(len(u)):
        result += load(u, k) * load(v, k)
    return result


@inlined
def add(sums: Array, index: int | tuple[int, int], value: Lanes) -> None:
    store(sums, index, load(sums, index) + value)
