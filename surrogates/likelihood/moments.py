"""An outcome's score, observed information J and gradient of tr(A J), from sums over the nodes z = ẑ + C x.

ẑ, B, C and E are those of `mode`. The observed information E[−diag ℓ″] − Cov ℓ′ would cancel for large
counts. So z is made to follow η, as its mode does, which turns that identity into

    J = Pᵀ E[−diag ℓ″] P + E Cᵀ C Eᵀ − Cov s,   P = I − B Eᵀ,   s = ℓ′ − E (Bᵀ ℓ′ − Cᵀ z).

The first two terms are Laplace's approximation, and s is constant if the posterior is normal.
"""

from surrogates.compiled.functions import exp
from surrogates.compiled.jit import helper
from surrogates.compiled.lanes import Lanes, load, splat, store, where
from surrogates.compiled.likelihoods import run_terms
from surrogates.likelihood.scratch import Scratch, add, dot
from surrogates.protocol import Array


@helper
def prepare(with_gradient: bool, s: Scratch) -> None:
    m, r = len(s.y), len(s.z)
    for i in range(r):
        for k in range(r):
            store(s.prior, (i, k), dot(s.c[:, i], s.c[:, k]))
    for j in range(m):
        for sums in (s.mean_delta, s.mean_bend, s.mean_twist, s.mean_form, s.mean_moved, s.mean_product):
            store(sums, j, 0.0)
        for k in range(m):
            store(s.square, (j, k), 0.0)
            store(s.p, (j, k), (1.0 if j == k else 0.0) - dot(s.b[j], s.e[k]))
        if with_gradient:
            for k in range(m):
                store(s.pulled, k, dot(s.a[k], s.p[j]))
            store(s.inner, j, dot(s.pulled, s.p[j]))


@helper
def sum_nodes(
    nodes: Array, log_weights: Array, height: Lanes, with_gradient: bool, s: Scratch
) -> tuple[Lanes, Lanes]:
    """Fill the sums. Returns the mass, and the sum of the part of tr(A J) that a node holds."""
    m, r = len(s.y), len(s.z)
    mass, forms = splat(0.0), splat(0.0)
    for node in range(len(nodes)):
        for i in range(r):
            store(s.x, i, nodes[node, i])
        exponent = log_weights[node] - height
        for i in range(r):
            store(s.trial, i, load(s.z, i) + dot(s.c[i], s.x))
        exponent -= 0.5 * dot(s.trial, s.trial)
        for j in range(m):
            value, rise, bend, twist = run_terms(
                s.parameters[j], load(s.y, j), load(s.nu, j) + dot(s.b[j], s.x)
            )
            exponent += value
            store(s.delta, j, rise - load(s.rise, j))
            store(s.bend, j, bend)
            store(s.pulled, j, twist)
        weight = where(exponent > -600.0, exp(exponent), 0.0)
        mass += weight
        for i in range(r):
            store(s.work, i, dot(s.b[:, i], s.delta) - dot(s.prior[i], s.x))
        for j in range(m):
            add(s.delta, j, 0.0 - dot(s.e[j], s.work))
            weighted = weight * load(s.delta, j)
            add(s.mean_delta, j, weighted)
            add(s.mean_bend, j, weight * load(s.bend, j))
            add(s.mean_twist, j, weight * load(s.pulled, j))
            for k in range(j + 1):
                add(s.square, (j, k), weighted * load(s.delta, k))
        if not with_gradient:
            continue

        for j in range(m):
            store(s.pulled, j, dot(s.a[j], s.delta))
        form = weight * (dot(s.inner, s.bend) + dot(s.pulled, s.delta))
        forms += form
        for j in range(m):
            moved = weight * dot(s.p[j], s.pulled)
            add(s.mean_form, j, form * load(s.delta, j))
            add(s.mean_moved, j, moved)
            add(s.mean_product, j, moved * load(s.bend, j))
    return mass, forms


@helper
def finish(mass: Lanes, forms: Lanes, with_gradient: bool, s: Scratch) -> None:
    """Put the score in `rise`, J in `product`, and the gradient of tr(A J) in `mean_form`."""
    m, r = len(s.y), len(s.z)
    scale = 1.0 / mass
    for j in range(m):
        for sums in (s.mean_delta, s.mean_bend, s.mean_twist, s.mean_form, s.mean_moved, s.mean_product):
            store(sums, j, scale * load(sums, j))
    for i in range(r):  # what is left of the gradient, since the mode is not exact
        store(s.x, i, dot(s.b[:, i], s.rise) - load(s.centre, i))
    for j in range(m):
        add(s.rise, j, load(s.mean_delta, j) - dot(s.e[j], s.x))
        for i in range(r):
            store(s.work, i, dot(s.prior[i], s.e[j]))
        for k in range(m):
            store(s.bend, k, load(s.mean_bend, k) * load(s.p, (k, j)))
        for k in range(j + 1):
            covariance = scale * load(s.square, (j, k)) - load(s.mean_delta, j) * load(s.mean_delta, k)
            entry = dot(s.work, s.e[k]) - dot(s.bend, s.p[:, k]) - covariance
            for index in ((j, k), (k, j)):
                store(s.square, index, covariance)
                store(s.product, index, entry)
    if not with_gradient:
        return

    # A log-integral's third derivatives: E ℓ‴, three covariances of ℓ″ with s, and the third cumulant of s.
    for j in range(m):
        store(s.pulled, j, dot(s.a[j], s.mean_delta))
        covariance = load(s.mean_product, j) - load(s.mean_bend, j) * load(s.mean_moved, j)
        store(s.bend, j, load(s.inner, j) * load(s.mean_twist, j) + 2.0 * covariance)
    for j in range(m):
        centring = scale * forms * load(s.mean_delta, j) + 2.0 * dot(s.square[j], s.pulled)
        store(s.mean_form, j, centring - load(s.mean_form, j) - dot(s.p[:, j], s.bend))
