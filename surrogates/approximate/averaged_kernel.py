"""The compiled sum over nodes behind `averaged`. Each lane holds one row of the batch.

At a node, let T be the runs' information on η and the response's parameters, given the effects z, and V its
first m columns times L. With R Rᵀ = I + Lᵀ W L and Y = V R⁻ᵀ, the node adds T − Y Yᵀ. With U = Y R⁻¹ and
K = Uᵀ A U, the differential of its tr(A Q) is tr(A dT) − 2 tr(Uᵀ A dV) + tr(K d(Lᵀ W L)).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from surrogates.compiled.functions import exp
from surrogates.compiled.jit import helper, inlined, kernel
from surrogates.compiled.lanes import WIDTH, aligned_lanes, load, minimum, splat, sqrt, store, total, where
from surrogates.compiled.products import add_product, clear
from surrogates.likelihood.scratch import add, dot
from surrogates.protocol import Array
from surrogates.run_information import CELLS_PER_UNIT, LOG_WEIGHT_RANGE, REACH

_COLUMNS_AT_ONCE = 32  # of Y, over some nodes; they stay in cache until their product is taken


class Tables(NamedTuple):
    """Those of `run_information`, which of them each run has, and the number of parameters in them."""

    cubics: Array
    of_run: NDArray[np.intp]
    parameters: int


class Nodes(NamedTuple):
    """A row's nodes are z = `scale` × `points` within `radius`, weighted by exp(`lift` − |z|² / 2)."""

    points: Array  # (count, r)
    lift: Array
    scale: Array  # (n)
    radius: Array


class _Scratch(NamedTuple):
    """Arrays of lanes. The size of Q is s."""

    rule: Array  # (2) the scale and the radius
    eta: Array  # (m)
    nu: Array
    in_eta: Array
    loadings: Array  # (m, r)
    in_loadings: Array
    values: Array  # (m, entries) of the tables, with w in place of log w
    slopes: Array
    sums: Array
    z: Array  # (r)
    root: Array  # (r, r) R, with reciprocals on its diagonal
    k: Array
    y: Array  # (columns, s) times the root of the node's weight
    u: Array  # (r, s)
    pulled: Array  # (r, s) Uᵀ A
    a: Array  # (s, s)
    square: Array  # Σ Y Yᵀ


def average(
    tables: Tables, eta: Array, loadings: Array, nodes: Nodes, a: Array
) -> tuple[Array, Array, Array]:
    """Q; and unless `a` is empty, the gradients of tr(A Q) in η and in the loadings."""
    (n, m, r), entries = loadings.shape, tables.cubics.shape[2]
    s = m + tables.parameters
    shapes = [(2,), *3 * [(m,)], *2 * [(m, r)], *3 * [(m, entries)], (r,), (r, r), (r, r)]
    scratch = _Scratch._make(aligned_lanes(*shapes, (_COLUMNS_AT_ONCE, s), (r, s), (r, s), (s, s), (s, s)))
    q, in_eta, in_loadings = np.empty((n, s, s)), np.empty((len(a), m)), np.empty((len(a), m, r))
    _average(tables, eta, loadings, nodes, a, scratch, q, in_eta, in_loadings)
    return q, in_eta, in_loadings


@kernel
def _average(
    tables: Tables,
    eta: Array,
    loadings: Array,
    nodes: Nodes,
    a: Array,
    s: _Scratch,
    q: Array,
    in_eta: Array,
    in_loadings: Array,
) -> None:
    (n, m, r), size = loadings.shape, q.shape[1]
    for start in range(0, n, WIDTH):
        for lane in range(WIDTH):
            row = min(start + lane, n - 1)
            s.rule[0, lane], s.rule[1, lane] = nodes.scale[row], nodes.radius[row]
            for j in range(m):
                s.eta[j, lane], s.in_eta[j, lane] = eta[row, j], 0.0
                for i in range(r):
                    s.loadings[j, i, lane], s.in_loadings[j, i, lane] = loadings[row, j, i], 0.0
            for j in range(size if len(a) else 0):
                for i in range(size):
                    s.a[j, i, lane] = a[row, j, i]
        _sum_nodes(tables, nodes, len(a) > 0, s)
        for lane in range(min(WIDTH, n - start)):
            row = start + lane
            for j in range(size):
                for i in range(j + 1):
                    q[row, j, i] = q[row, i, j] = s.square[j, i, lane]
            for j in range(m if len(a) else 0):
                in_eta[row, j] = s.in_eta[j, lane]
                for i in range(r):
                    in_loadings[row, j, i] = s.in_loadings[j, i, lane]


@inlined
def _entry(row: int, column: int) -> int:
    """Of a table, for a cell of a run's matrix on ν and then the parameters."""
    return max(row, column) * (max(row, column) + 1) // 2 + min(row, column)


@helper
def _sum_nodes(tables: Tables, nodes: Nodes, with_gradient: bool, s: _Scratch) -> None:
    """Leave Q in the lower triangle of `square`, and any gradients in `in_eta` and `in_loadings`."""
    m, r, size = len(s.eta), len(s.z), len(s.a)
    clear(s.square)
    clear(s.sums)
    mass, columns = splat(0.0), 0
    for node in range(len(nodes.points)):
        for i in range(r):
            store(s.z, i, load(s.rule, 0) * nodes.points[node, i])
        distance = dot(s.z, s.z)
        weight = where(
            distance > load(s.rule, 1) * load(s.rule, 1), 0.0, exp(nodes.lift[node] - 0.5 * distance)
        )
        if total(weight) == 0:
            continue
        if columns + r > len(s.y):
            add_product(s.square, s.y[:columns], s.y[:columns], True)
            columns = 0
        mass += weight
        _look_up(tables, with_gradient, s)
        _factorise(weight, s.y[columns : columns + r], s)
        if with_gradient:
            _add_gradient(weight, s)
        columns += r
    add_product(s.square, s.y[:columns], s.y[:columns], True)

    share = 1.0 / mass
    for j in range(m):
        add(s.square, (j, j), 0.0 - load(s.sums, (j, 0)))
        for k in range(1, 1 + size - m):
            add(s.square, (m + k - 1, j), 0.0 - load(s.sums, (j, _entry(k, 0))))
            for other in range(1, k + 1):
                add(s.square, (m + k - 1, m + other - 1), 0.0 - load(s.sums, (j, _entry(k, other))))
        store(s.in_eta, j, share * load(s.in_eta, j))
        for i in range(r):
            store(s.in_loadings, (j, i), share * load(s.in_loadings, (j, i)))
    for j in range(size):
        for i in range(j + 1):
            store(s.square, (j, i), (0.0 - share) * load(s.square, (j, i)))


@inlined
def _look_up(tables: Tables, with_gradient: bool, s: _Scratch) -> None:
    cubics, last = tables.cubics, tables.cubics.shape[1] - 1.0
    for j in range(len(s.eta)):
        store(s.nu, j, (load(s.eta, j) + dot(s.loadings[j], s.z) + REACH) * CELLS_PER_UNIT + 1.0)
    for j in range(len(s.eta)):
        table = np.uintp(tables.of_run[j])
        for entry in range(cubics.shape[2]):
            for lane in range(WIDTH):
                place = s.nu[j, lane]
                cell = np.uintp(np.intp(min(max(place, 0.0), last)))  # unsigned, so never wrapped around
                t, c = place - np.intp(cell), cubics[table, cell, entry]
                s.values[j, entry, lane] = c[0] + t * (c[1] + t * (c[2] + t * c[3]))
                if with_gradient:
                    s.slopes[j, entry, lane] = (c[1] + t * (2.0 * c[2] + 3.0 * t * c[3])) * CELLS_PER_UNIT
    for j in range(len(s.eta)):
        log_weight = minimum(load(s.values, (j, 0)), LOG_WEIGHT_RANGE)
        store(s.values, (j, 0), where(log_weight < -LOG_WEIGHT_RANGE, 0.0, exp(log_weight)))


@inlined
def _factorise(weight: Array, y: Array, s: _Scratch) -> None:
    """Add the node's T to `sums`. Fill R, and Yᵀ: in `u`, and weighted in `y`."""
    m, r, size, scale = len(s.eta), len(s.z), len(s.a), sqrt(weight)
    for j in range(m):
        for entry in range(s.sums.shape[1]):
            add(s.sums, (j, entry), weight * load(s.values, (j, entry)))
    for i in range(r):
        for j in range(m):
            store(s.u, (i, j), load(s.values, (j, 0)) * load(s.loadings, (j, i)))
        for k in range(1, 1 + size - m):
            store(s.u, (i, m + k - 1), dot(s.values[:, _entry(k, 0)], s.loadings[:, i]))
        for earlier in range(i):
            overlap = dot(s.loadings[:, i], s.u[earlier])
            store(s.root, (i, earlier), overlap)
        diagonal = 1.0 + dot(s.loadings[:, i], s.u[i]) - dot(s.root[i, :i], s.root[i, :i])
        reciprocal = 1.0 / sqrt(where(diagonal > 1.0, diagonal, 1.0))
        store(s.root, (i, i), reciprocal)
        for j in range(size):
            value = (load(s.u, (i, j)) - dot(s.root[i, :i], s.u[:i, j])) * reciprocal
            store(s.u, (i, j), value)
            store(y, (i, j), scale * value)


@inlined
def _add_gradient(weight: Array, s: _Scratch) -> None:
    m, r, size = len(s.eta), len(s.z), len(s.a)
    for i in range(r - 1, -1, -1):  # from Yᵀ to Uᵀ
        for j in range(size):
            later = dot(s.root[i + 1 :, i], s.u[i + 1 :, j])
            store(s.u, (i, j), (load(s.u, (i, j)) - later) * load(s.root, (i, i)))
        for j in range(size):
            store(s.pulled, (i, j), dot(s.a[j], s.u[i]))
    for i in range(r):
        for other in range(r):
            store(s.k, (i, other), dot(s.pulled[i], s.u[other]))
    for j in range(m):
        w, own = load(s.values, (j, 0)), s.loadings[j]
        in_weight = load(s.a, (j, j))
        for i in range(r):
            turned, pulled = dot(s.k[i], own), load(s.pulled, (i, j))
            in_weight += load(own, i) * (turned - 2.0 * pulled)
            direct = w * (turned - pulled)
            for k in range(1, 1 + size - m):
                direct -= load(s.values, (j, _entry(k, 0))) * load(s.pulled, (i, m + k - 1))
            add(s.in_loadings, (j, i), 2.0 * weight * direct)
        in_nu = in_weight * w * load(s.slopes, (j, 0))
        for k in range(1, 1 + size - m):
            in_cross = load(s.a, (j, m + k - 1)) - dot(s.pulled[:, m + k - 1], own)
            in_nu += 2.0 * in_cross * load(s.slopes, (j, _entry(k, 0)))
            for other in range(1, 1 + size - m):
                in_nu += load(s.a, (m + k - 1, m + other - 1)) * load(s.slopes, (j, _entry(k, other)))
        add(s.in_eta, j, weight * in_nu)
        for i in range(r):
            add(s.in_loadings, (j, i), weight * in_nu * load(s.z, i))
