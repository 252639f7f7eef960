"""One quadrature rule over the random effects z, centred and scaled for each outcome.

At the posterior mode ẑ let D = −diag ℓ″, (I + Lᵀ D L)⁻¹ = C Cᵀ, B = L C and E = D B. The nodes are
z = ẑ + C x. The observed information E[−diag ℓ″] − Cov ℓ′ would cancel for large counts. So z is
made to follow η, as its mode does, which turns that identity into

    J = Pᵀ E[−diag ℓ″] P + E Cᵀ C Eᵀ − Cov s,   P = I − B Eᵀ,   s = ℓ′ − E (Bᵀ ℓ′ − Cᵀ z).

The first two terms are Laplace's approximation, and s is constant if the posterior is normal.
Each lane holds one outcome.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from surrogates.compiled.functions import exp, expm1_over_x, log
from surrogates.compiled.jit import helper, inlined, kernel
from surrogates.compiled.lanes import (
    WIDTH,
    Lanes,
    absolute,
    aligned_zeros,
    load,
    maximum,
    minimum,
    splat,
    sqrt,
    store,
    total,
    where,
)
from surrogates.compiled.links import cloglog_terms, probit_terms
from surrogates.likelihood.rules import Rule
from surrogates.protocol import Array

Indices: TypeAlias = NDArray[np.intp]

LINK_CODES = {"logit": 0, "probit": 1, "cloglog": 2, "log": 3}
_LOGIT, _PROBIT, _CLOGLOG, _LOG = LINK_CODES.values()
_MOST_NEWTON_STEPS = 200
_NEGLIGIBLE_INFORMATION = 1e-6
_WIDEST_GAP = 3.0  # in ν; two rules with wider gaps can both step over the rise of a link, and agree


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

    @classmethod
    def allocate(cls, m: int, r: int) -> "Scratch":
        groups = [(15, m), (6, r), (3, m, r), (2, r, r), (4, m, m)]
        return cls(*(array for shape in groups for array in aligned_zeros(*shape, WIDTH)))


@inlined
def _dot(u: Array, v: Array) -> Lanes:
    result = splat(0.0)
    for k in range(len(u)):
        result += load(u, k) * load(v, k)
    return result


@inlined
def _add(sums: Array, index: int | tuple[int, int], value: Lanes) -> None:
    store(sums, index, load(sums, index) + value)


@helper
def _run_terms(link: int, trials: float, y: Lanes, nu: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """A run's log-likelihood ℓ, less a term free of ν, and ℓ′, ℓ″ and ℓ‴."""
    if link == _LOG:  # measured from log y, so that nothing of the size of y cancels
        size = maximum(y, 1.0)
        gap = minimum(nu - log(size), 100.0)
        ratio = exp(gap)
        excess = size * where(absolute(gap) < 0.34, gap * expm1_over_x(gap), ratio - 1.0)
        return y * gap - excess, y - size - excess, 0.0 - size * ratio, 0.0 - size * ratio
    failures = trials - y
    if link == _LOGIT:
        odds = exp(0.0 - absolute(nu))
        likelier = 1.0 / (1.0 + odds)
        p, not_p = where(nu > 0.0, likelier, odds * likelier), where(nu > 0.0, odds * likelier, likelier)
        value = y * minimum(nu, 0.0) - failures * maximum(nu, 0.0) + trials * log(likelier)
        bend = -trials * p * not_p
        return value, y * not_p - failures * p, bend, bend * (not_p - p)
    if link == _PROBIT:
        held = minimum(maximum(nu, -30.0), 30.0)
        log_p, log_not_p, up, down, tilt = probit_terms(held)
        turn = splat(-1.0)
    else:
        held = minimum(maximum(nu, -500.0), 6.0)
        log_p, log_not_p, up, down, tilt = cloglog_terms(held)
        turn = 0.0 - down
    # With tilt = p″/p′ and turn its derivative, up = p′/p and down = p′/(1 − p) obey Riccati equations.
    up2, down2 = up * (tilt - up), down * (tilt + down)
    up3, down3 = up2 * (tilt - 2.0 * up) + up * turn, down2 * (tilt + 2.0 * down) + down * turn
    # Where a probability is below 1e-170, ℓ goes on as a parabola, which leads Newton's method back.
    rise, bend, beyond = y * up - failures * down, y * up2 - failures * down2, nu - held
    value = y * log_p + failures * log_not_p + beyond * (rise + 0.5 * bend * beyond)
    return value, rise + bend * beyond, bend, y * up3 - failures * down3


@helper
def _linearise(link: int, trials: float, s: Scratch) -> Lanes:
    """The log posterior at `trial`. Fills all that depends on the mode, and `work` with Cᵀ × its gradient."""
    m, r = len(s.y), len(s.z)
    height = -0.5 * _dot(s.trial, s.trial)
    for j in range(m):
        store(s.nu, j, load(s.eta, j) + _dot(s.loadings[j], s.trial))
        value, rise, bend, _ = _run_terms(link, trials, load(s.y, j), load(s.nu, j))
        height += value
        store(s.rise, j, rise)
        store(s.depth, j, maximum(0.0 - bend, 0.0))
    # Gram–Schmidt on the columns of [L; I], in the metric diag(D, I), turns them into [B; C].
    for i in range(r):
        for k in range(r):
            store(s.c, (k, i), 1.0 if k == i else 0.0)
        for j in range(m):
            store(s.b, (j, i), load(s.loadings, (j, i)))
        for earlier in range(i):
            overlap = 0.0 - _dot(s.e[:, earlier], s.b[:, i]) - _dot(s.c[:, earlier], s.c[:, i])
            for k in range(r):
                _add(s.c, (k, i), overlap * load(s.c, (k, earlier)))
            for j in range(m):
                _add(s.b, (j, i), overlap * load(s.b, (j, earlier)))
        for j in range(m):
            store(s.e, (j, i), load(s.depth, j) * load(s.b, (j, i)))
        scale = 1.0 / sqrt(_dot(s.e[:, i], s.b[:, i]) + _dot(s.c[:, i], s.c[:, i]))
        for k in range(r):
            store(s.c, (k, i), scale * load(s.c, (k, i)))
        for j in range(m):
            store(s.b, (j, i), scale * load(s.b, (j, i)))
            store(s.e, (j, i), scale * load(s.e, (j, i)))
        store(s.centre, i, _dot(s.c[:, i], s.trial))
        store(s.work, i, _dot(s.b[:, i], s.rise) - load(s.centre, i))
    return height


@helper
def _find_mode(link: int, trials: float, s: Scratch) -> Lanes:
    """Newton's method from `z`, halving any step that descends. Returns the log posterior at the mode."""
    best = splat(-1e300)
    for _ in range(_MOST_NEWTON_STEPS):
        for i in range(len(s.z)):
            store(s.trial, i, load(s.z, i) + load(s.step, i))
        height = _linearise(link, trials, s)
        is_better = height > best - 1e-9 * (1.0 + absolute(best))
        best = where(is_better, height, best)
        moving = where(is_better, where(_dot(s.work, s.work) > 1e-3, 1.0, 0.0), 1.0)
        for i in range(len(s.z)):
            store(s.z, i, where(is_better, load(s.trial, i), load(s.z, i)))
            store(s.step, i, where(is_better, moving * _dot(s.c[i], s.work), 0.5 * load(s.step, i)))
        if total(moving) == 0:
            break
    return height


@helper
def _sum_nodes(
    link: int, trials: float, nodes: Array, log_weights: Array, height: Lanes, with_gradient: bool, s: Scratch
) -> tuple[Lanes, Lanes]:
    """Fill the sums. Returns the mass, and the sum of the part of tr(A J) that a node holds."""
    m, r = len(s.y), len(s.z)
    mass, forms = splat(0.0), splat(0.0)
    for node in range(len(nodes)):
        for i in range(r):
            store(s.x, i, nodes[node, i])
        exponent = log_weights[node] - height
        for i in range(r):
            store(s.trial, i, load(s.z, i) + _dot(s.c[i], s.x))
        exponent -= 0.5 * _dot(s.trial, s.trial)
        for j in range(m):
            value, rise, bend, twist = _run_terms(
                link, trials, load(s.y, j), load(s.nu, j) + _dot(s.b[j], s.x)
            )
            exponent += value
            store(s.delta, j, rise - load(s.rise, j))
            store(s.bend, j, bend)
            store(s.pulled, j, twist)
        weight = where(exponent > -600.0, exp(exponent), 0.0)
        mass += weight
        for i in range(r):
            store(s.work, i, _dot(s.b[:, i], s.delta) - _dot(s.prior[i], s.x))
        for j in range(m):
            _add(s.delta, j, 0.0 - _dot(s.e[j], s.work))
            weighted = weight * load(s.delta, j)
            _add(s.mean_delta, j, weighted)
            _add(s.mean_bend, j, weight * load(s.bend, j))
            _add(s.mean_twist, j, weight * load(s.pulled, j))
            for k in range(j + 1):
                _add(s.square, (j, k), weighted * load(s.delta, k))
        if not with_gradient:
            continue

        for j in range(m):
            store(s.pulled, j, _dot(s.a[j], s.delta))
        form = weight * (_dot(s.inner, s.bend) + _dot(s.pulled, s.delta))
        forms += form
        for j in range(m):
            moved = weight * _dot(s.p[j], s.pulled)
            _add(s.mean_form, j, form * load(s.delta, j))
            _add(s.mean_moved, j, moved)
            _add(s.mean_product, j, moved * load(s.bend, j))
    return mass, forms


@helper
def _prepare(with_gradient: bool, s: Scratch) -> None:
    m, r = len(s.y), len(s.z)
    for i in range(r):
        for k in range(r):
            store(s.prior, (i, k), _dot(s.c[:, i], s.c[:, k]))
    for j in range(m):
        for sums in (s.mean_delta, s.mean_bend, s.mean_twist, s.mean_form, s.mean_moved, s.mean_product):
            store(sums, j, 0.0)
        for k in range(m):
            store(s.square, (j, k), 0.0)
            store(s.p, (j, k), (1.0 if j == k else 0.0) - _dot(s.b[j], s.e[k]))
        if with_gradient:
            for k in range(m):
                store(s.pulled, k, _dot(s.a[k], s.p[j]))
            store(s.inner, j, _dot(s.pulled, s.p[j]))


@helper
def _finish(mass: Lanes, forms: Lanes, with_gradient: bool, s: Scratch) -> None:
    """Put the score in `rise`, J in `product`, and the gradient of tr(A J) in `mean_form`."""
    m, r = len(s.y), len(s.z)
    scale = 1.0 / mass
    for j in range(m):
        for sums in (s.mean_delta, s.mean_bend, s.mean_twist, s.mean_form, s.mean_moved, s.mean_product):
            store(sums, j, scale * load(sums, j))
    for i in range(r):  # what is left of the gradient, since the mode is not exact
        store(s.x, i, _dot(s.b[:, i], s.rise) - load(s.centre, i))
    for j in range(m):
        _add(s.rise, j, load(s.mean_delta, j) - _dot(s.e[j], s.x))
        for i in range(r):
            store(s.work, i, _dot(s.prior[i], s.e[j]))
        for k in range(m):
            store(s.bend, k, load(s.mean_bend, k) * load(s.p, (k, j)))
        for k in range(j + 1):
            covariance = scale * load(s.square, (j, k)) - load(s.mean_delta, j) * load(s.mean_delta, k)
            entry = _dot(s.work, s.e[k]) - _dot(s.bend, s.p[:, k]) - covariance
            for index in ((j, k), (k, j)):
                store(s.square, index, covariance)
                store(s.product, index, entry)
    if not with_gradient:
        return

    # A log-integral's third derivatives: E ℓ‴, three covariances of ℓ″ with s, and the third cumulant of s.
    for j in range(m):
        store(s.pulled, j, _dot(s.a[j], s.mean_delta))
        covariance = load(s.mean_product, j) - load(s.mean_bend, j) * load(s.mean_moved, j)
        store(s.bend, j, load(s.inner, j) * load(s.mean_twist, j) + 2.0 * covariance)
    for j in range(m):
        centring = scale * forms * load(s.mean_delta, j) + 2.0 * _dot(s.square[j], s.pulled)
        store(s.mean_form, j, centring - load(s.mean_form, j) - _dot(s.p[:, j], s.bend))


@kernel
def integrate(
    link: int,
    trials: float,
    blocks: tuple[Array, Array, Array],
    outcomes: tuple[Indices, Array, Array],
    chosen: Indices,
    rule: Rule,
    s: Scratch,
    results: tuple[Array, Array, Array, Array],
    change: Array,
) -> None:
    """Overwrite the chosen outcomes' modes and results, and say in `change` how far each result moved.

    `blocks` is (η, L, A), `outcomes` is (block, y, z), and `results` is (log-likelihood, score, J, gradient).
    """
    (eta, loadings, a), (block, y, z), (log_likelihood, score, information, gradient) = (
        blocks,
        outcomes,
        results,
    )
    m, r, with_gradient = len(s.y), len(s.z), len(a) > 0
    for start in range(0, len(chosen), WIDTH):
        for lane in range(WIDTH):
            outcome = chosen[min(start + lane, len(chosen) - 1)]
            row = block[outcome]
            for i in range(r):
                s.z[i, lane], s.step[i, lane] = z[outcome, i], 0.0
            for j in range(m):
                s.y[j, lane], s.eta[j, lane] = y[outcome, j], eta[row, j]
                for i in range(r):
                    s.loadings[j, i, lane] = loadings[row, j, i]
                for k in range(m if with_gradient else 0):
                    s.a[j, k, lane] = a[row, j, k]

        height = _find_mode(link, trials, s)
        _prepare(with_gradient, s)
        mass, forms = _sum_nodes(link, trials, rule.nodes, rule.log_weights, height, with_gradient, s)
        _finish(mass, forms, with_gradient, s)
        for i in range(r):
            height += log(load(s.c, (i, i)))
        store(s.work, 0, height + log(mass))
        for j in range(m):
            store(s.delta, j, rule.spacing * sqrt(_dot(s.b[j], s.b[j])))

        for lane in range(min(WIDTH, len(chosen) - start)):
            outcome, largest, moved = chosen[start + lane], _NEGLIGIBLE_INFORMATION, 0.0
            for i in range(r):
                z[outcome, i] = s.z[i, lane]
            for j in range(m):
                largest = max(largest, s.product[j, j, lane])
                moved = max(moved, abs(s.product[j, j, lane] - information[outcome, j, j]))
                moved = np.inf if s.delta[j, lane] > _WIDEST_GAP else moved
                score[outcome, j], gradient[outcome, j] = s.rise[j, lane], s.mean_form[j, lane]
                for k in range(m):
                    information[outcome, j, k] = s.product[j, k, lane]
            change[start + lane] = max(moved / largest, abs(s.work[0, lane] - log_likelihood[outcome]))
            log_likelihood[outcome] = s.work[0, lane]
