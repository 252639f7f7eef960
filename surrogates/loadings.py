"""Loadings L = Z G^½, by which r standard normal effects enter the predictors of a block."""

import numpy as np
from numpy.typing import ArrayLike

from surrogates.errors import InputError
from surrogates.protocol import Array, as_batch


def as_slope_batch(eta: ArrayLike, loadings: ArrayLike) -> tuple[Array, Array]:
    """Check a batch, and return it as float64 arrays of shapes (n, m) and (n, m, r)."""
    eta, _ = as_batch(eta, 0.0)
    loadings = np.asarray(loadings, np.float64)
    if loadings.ndim != 3 or loadings.shape[:2] != eta.shape or loadings.shape[2] == 0:
        raise InputError(
            f"the loadings have shape {loadings.shape}; give an m × r matrix for each row of η, "
            f"which is {eta.shape}"
        )
    if not np.isfinite(loadings).all():
        row = np.argwhere(~np.isfinite(loadings))[0, 0]
        raise InputError(f"a loading in row {row + 1} is not finite; give finite numbers")
    return eta, loadings


def square_root(covariance: ArrayLike, effects: int) -> Array:
    """Any G^½, which exists for a singular G too."""
    g = np.asarray(covariance, np.float64)
    if g.shape != (effects, effects) or not np.isfinite(g).all() or not np.allclose(g, g.T):
        raise InputError(f"G is {g.tolist()}; give a finite, symmetric {effects} × {effects} matrix")
    variances, axes = np.linalg.eigh(g)
    if variances[0] < -1e-12 * variances[-1]:
        raise InputError(
            f"G has the eigenvalue {variances[0]:g}; a covariance must be positive semi-definite"
        )
    return axes * np.sqrt(np.where(variances > 1e-15 * variances[-1], variances, 0))


def principal_axes(loadings: Array) -> Array:
    """One block's loadings with the same L Lᵀ, in as few columns as can be, the largest first."""
    directions, sizes, _ = np.linalg.svd(loadings, full_matrices=False)
    rank = max(1, np.count_nonzero(sizes > 1e-14 * sizes[0]))
    signs = np.where(directions.sum(0) < 0, -1, 1)
    return (directions * sizes * signs)[:, :rank]
