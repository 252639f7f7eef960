"""Fisher information from finite differences of a plainly written likelihood."""

import numpy as np
from scipy import special, stats

MEANS = {
    "logit": special.expit,
    "probit": special.ndtr,
    "cloglog": lambda nu: -np.expm1(-np.exp(nu)),
    "log": np.exp,
}
LARGEST_COUNT = 60


def probabilities(response, eta, z, covariance, step):
    """Of every outcome, by the trapezoid rule."""
    ticks = np.arange(-7, 7, step)
    x = np.stack(np.meshgrid(*len(covariance) * [ticks]), -1).reshape(-1, len(covariance))
    table = np.exp(-(x**2).sum(1) / 2)[None]
    table /= table.sum()
    for mean in MEANS[response.link](eta[:, None] + z @ np.linalg.cholesky(covariance) @ x.T):
        if response.family == "poisson":
            run = stats.poisson.pmf(np.arange(LARGEST_COUNT)[:, None], mean)
        else:
            n = response.trials
            run = np.array([special.comb(n, y) * mean**y * (1 - mean) ** (n - y) for y in range(n + 1)])
        table = (table[:, None] * run).reshape(-1, len(x))
    return table.sum(1)


def plain_information(response, eta, z, covariance, step, parameters=None):
    """On the first `parameters` of η and G's lower triangle."""
    m, lower = len(eta), np.tril_indices(len(covariance))

    def moved(shift):
        change = np.zeros_like(covariance)
        change[lower] = change.T[lower] = shift[m:]
        return probabilities(response, eta + shift[:m], z, covariance + change, step)

    shifts = 1e-5 * np.eye(m + len(lower[0]))[:parameters]
    changes = np.array([(moved(shift) - moved(-shift)) / 2e-5 for shift in shifts])
    return changes / np.maximum(moved(0 * shifts[0]), 1e-300) @ changes.T
