"""Q at one point, from the attributes and arrays of a stored surrogate. This defines the stored fits."""

from itertools import product
from math import comb, prod

import numpy as np
from scipy.interpolate import BSpline

import blockopt


def q(attributes, arrays, eta, sigma2):
    form = spline if attributes["fit"]["form"] == "spline" else kriging
    return form(attributes["domain"], attributes["fit"]["settings"], arrays, np.asarray(eta), sigma2)


def warped(domain, settings, eta, sigma2):
    scale, shift, (low, high) = settings["eta_scale"], settings["sigma2_shift"], domain["sigma2"]
    x = np.arcsinh(eta / scale) / np.arcsinh(domain["eta_max"] / scale)
    if low == high:
        return x
    return np.append(
        x, 2 * np.log((sigma2 + shift) / (low + shift)) / np.log((high + shift) / (low + shift)) - 1
    )


def spline(domain, settings, arrays, eta, sigma2):
    def basis(x, cells, degree=settings["degree"]):
        row = BSpline.design_matrix([x], np.arange(-degree, cells + degree + 1) * 2 / cells - 1, degree)
        return list(zip(row.indices, row.data, strict=True))

    def rank(nodes):
        return sum(comb(node + k, k + 1) for k, node in enumerate(sorted(nodes)))

    m, x = len(eta), warped(domain, settings, eta, sigma2)
    layers = basis(x[m], settings["sigma2_cells"]) if len(x) > m else [(0, 1.0)]
    root = np.zeros((m, m))
    for terms in product(layers, *(basis(value, settings["cells"]) for value in x[:m])):
        (layer, *nodes), weights = zip(*terms, strict=True)
        for i, j in product(range(m), repeat=2):
            own, rest = rank(nodes[k] for k in {i, j}), rank(np.delete(nodes, [i, j]))
            part = arrays["fit/diagonal" if i == j else "fit/off_diagonal"]
            root[i, j] += prod(weights) * float(part[layer, own, rest])
    return root @ root


def averaged(domain, eta, sigma2):
    response = {key: domain[key] for key in domain.keys() - {"block_size", "sigma2", "eta_max"}}
    return blockopt.predict([eta], method="averaged", sigma2=sigma2, **response)[0]


def kriging(domain, settings, arrays, eta, sigma2):
    encoding, m, order, x = settings["encoding"], len(eta), np.arange(len(eta)), eta
    if encoding != "raw":
        is_even = domain["link"] in ("logit", "probit") and "natural_response" not in domain
        eta = -eta if eta.sum() < 0 and is_even else eta
        order = np.argsort(eta, kind="stable")
        x = warped(domain, settings, eta[order], sigma2)
    if encoding == "correction":
        level = np.tanh((eta[order] - settings["middle"]) / settings["saturation"])
        x[:m] = level / np.tanh(domain["eta_max"] / settings["saturation"]) + 0.1 * x[:m]
    r, p = np.linalg.norm((x - arrays["fit/centres"]) / arrays["fit/ranges"], axis=1), len(x) // 2 + 5
    if settings["covariance"] == "wendland":
        phi = np.maximum(1 - r, 0) ** p * (1 + p * r + (p * p - 1) / 3 * r * r)
    else:
        phi = (1 + 5**0.5 * r + 5 / 3 * r * r) * np.exp(-(5**0.5) * r)
    fit = np.zeros((m, m))
    fit[np.tril_indices(m)] = arrays["fit/mean"] + phi @ arrays["fit/weights"]
    if encoding == "correction":
        baseline = averaged(domain, eta[order], sigma2)
        fit += np.linalg.cholesky(baseline + max(1e-11 * baseline.trace(), 1e-200) * np.eye(m))
    else:
        fit += np.tril(fit, -1).T
    place = np.argsort(order)
    return (fit if encoding == "raw" else fit @ fit.T)[np.ix_(place, place)]
