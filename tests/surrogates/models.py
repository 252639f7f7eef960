"""The new families written plainly, from SciPy's distributions, as a truth for the compiled code."""

import math
from functools import reduce

import numpy as np
from scipy import special, stats

from tests.surrogates.plain import MEANS

Z = np.linspace(-7.5, 7.5, 101)
DENSITY = special.softmax(-(Z**2) / 2)


def chances(model, nu, trials=1, most=150):
    """P(y | ν) as (y, *ν.shape). `model` has the keys of `response_of`."""
    if variance := model.get("run_sigma2"):
        return (
            chances(model | {"run_sigma2": 0}, nu[..., None] + math.sqrt(variance) * Z, trials, most)
            @ DENSITY
        )
    mean = MEANS[model["link"]](nu)
    y = np.arange((most if model["link"] == "log" else trials) + 1).reshape(-1, *nu.ndim * [1])
    if theta := model.get("theta"):
        return stats.nbinom.pmf(y, theta, theta / (theta + mean))
    if model["link"] == "log":
        return stats.poisson.pmf(y, mean)
    natural = model.get("natural_response", 0)
    return stats.binom.pmf(y, trials, natural + (1 - natural) * mean)


def shifted(model, name, step):
    """θ moves on the scale of its reciprocal."""
    return model | {name: 1 / (1 / model[name] + step) if name == "theta" else model[name] + step}


def parameters_of(model):
    return [name for name in ("theta", "natural_response", "run_sigma2") if name in model]


def joint(model, eta, sigma2):
    """The information on η, σ² and the parameters, by central differences of every outcome's chance."""
    names, m = parameters_of(model), len(eta)

    def outcomes(shift):
        moved = reduce(
            lambda each, pair: shifted(each, *pair), zip(names, shift[m + 1 :], strict=True), model
        )
        table, spread = DENSITY[None], math.sqrt(sigma2 + shift[m]) * Z
        for own, trials in zip(eta + shift[:m], np.broadcast_to(model.get("trials", 1), m), strict=True):
            table = (table[:, None] * chances(moved, own + spread, trials)).reshape(-1, len(Z))
        return table.sum(1)

    steps = 1e-5 * np.eye(m + 1 + len(names))
    changes = np.array([(outcomes(step) - outcomes(-step)) / 2e-5 for step in steps])
    return changes / np.maximum(outcomes(0 * steps[0]), 1e-200) @ changes.T


def weight(model, nu, trials=1, most=150):
    """One run's information on ν."""
    above, centre, below = (chances(model, nu + step, trials, most) for step in (1e-5, 0, -1e-5))
    return (((above - below) / 2e-5) ** 2 / np.maximum(centre, 1e-200)).sum(0)
