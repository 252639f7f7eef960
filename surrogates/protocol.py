"""The one protocol that exact, closed-form and fitted methods all meet.

A block of m runs with model matrix F carries the information Fᵀ Q(η, σ²) F, where η = Fβ.

A *joint* method gives the information on η, σ² and the response's own parameters together: Q, with a further
row and column for each. It meets the same protocol, with larger matrices.
"""

from abc import ABC, abstractmethod
from typing import Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from surrogates.errors import InputError

Array: TypeAlias = NDArray[np.float64]

NO_GRADIENT = np.empty((0, 0, 0))  # stands for the matrices A where only Q is wanted


class Information(Protocol):
    """A way to compute Q. Instances are immutable, and safe to call from several threads.

    `eta` is (n, m), and `sigma2` a number or (n,). A row's result does not depend on the other rows.
    """

    def q(self, eta: ArrayLike, sigma2: ArrayLike) -> Array:
        """Q for each row, as (n, m, m)."""

    def q_and_gradient(self, eta: ArrayLike, sigma2: ArrayLike, a: Array) -> tuple[Array, Array]:
        """Q, and the gradient of tr(A Q) in η as (n, m), for symmetric matrices `a` of shape (n, m, m)."""

    def cost(self, block_size: int, sigma2: float) -> float:
        """Nominal seconds per Q on one core, from a count of operations and never from a clock."""


class SlopeInformation(Protocol):
    """As `Information`, for any random effects: loadings L = Z G^½, (n, m, r), take the place of σ²."""

    def q(self, eta: Array, loadings: Array) -> Array:
        """Q for each row, as (n, m, m)."""

    def q_and_gradient(self, eta: Array, loadings: Array, a: Array) -> tuple[Array, Array, Array]:
        """Q, and the gradients of tr(A Q) in η and in the loadings."""

    def cost(self, block_size: int, loadings: Array) -> float:
        """Nominal seconds per Q on one core, for blocks with loadings like these."""


class OnePass(ABC):
    """The checks of an `Information` whose Q and gradient come from one routine."""

    @property
    def variances(self) -> int:
        """How many rows and columns its matrices have beyond those of η."""
        return 0

    def q(self, eta: ArrayLike, sigma2: ArrayLike) -> Array:
        return self._evaluate(*as_batch(eta, sigma2), NO_GRADIENT)[0]

    def q_and_gradient(self, eta: ArrayLike, sigma2: ArrayLike, a: Array) -> tuple[Array, Array]:
        eta, sigma2 = as_batch(eta, sigma2)
        return self._evaluate(eta, sigma2, as_matrices(a, eta, self.variances))

    @abstractmethod
    def cost(self, block_size: int, sigma2: float) -> float: ...

    @abstractmethod
    def _evaluate(self, eta: Array, sigma2: Array, a: Array) -> tuple[Array, Array]:
        """Q; and the gradient, unless `a` is empty."""


def as_batch(eta: ArrayLike, sigma2: ArrayLike) -> tuple[Array, Array]:
    """Check a batch, and return it as contiguous, writable float64 arrays of shapes (n, m) and (n,)."""
    eta = _writable(eta)
    if eta.ndim != 2 or eta.shape[1] == 0:
        raise InputError(f"η has shape {eta.shape}; give a row per block and a column per run")
    if not np.isfinite(eta).all():
        row, column = np.argwhere(~np.isfinite(eta))[0]
        raise InputError(
            f"η is {eta[row, column]} in row {row + 1}, column {column + 1}; give finite numbers"
        )
    given = np.asarray(sigma2, np.float64)
    if given.shape not in ((), eta.shape[:1]):
        raise InputError(
            f"σ² has shape {given.shape}; give one number, or one for each of the {len(eta)} rows"
        )
    for extreme in (given.min(initial=0), given.max(initial=0)) if given.ndim else (given.item(),):
        if not 0 <= extreme < np.inf:
            raise InputError(f"σ² is {extreme}; a variance must be finite, and 0 or more")
    return eta, np.full(len(eta), given)


def as_matrices(a: ArrayLike, eta: Array, variances: int = 0) -> Array:
    """Check that `a` holds a square matrix for each row of `eta`: compiled kernels check no bounds."""
    a = _writable(a)
    size = eta.shape[1] + variances
    if a.shape != (len(eta), size, size):
        raise InputError(
            f"A has shape {a.shape}; give a {size} × {size} matrix for each of the {len(eta)} rows of η"
        )
    return a


def _writable(values: ArrayLike) -> Array:
    """numba would compile a kernel again for an array that is read-only, or not contiguous."""
    array = np.asarray(values, np.float64, order="C")
    return array if array.flags.writeable else array.copy()
