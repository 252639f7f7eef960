"""What a surrogate is valid for."""

import math
from dataclasses import dataclass

import numpy as np

from surrogates.errors import DomainError, InputError
from surrogates.protocol import Array
from surrogates.response import Response


@dataclass(frozen=True)
class Domain:
    """Blocks of one size and response, with every |η| at most `eta_max` and σ² in a closed interval."""

    response: Response
    block_size: int
    sigma2: tuple[float, float]
    eta_max: float

    def __post_init__(self) -> None:
        low, high = self.sigma2
        if self.block_size < 1:
            raise InputError(f"the block size is {self.block_size}; give 1 or more")
        if not 0 <= low <= high < math.inf:
            raise InputError(f"σ² is {self._variances()}; give a finite variance of 0 or more, or LOW:HIGH")
        if not 0 < self.eta_max < math.inf:
            raise InputError(f"eta-max is {self.eta_max}; give a positive, finite bound on |η|")

    @property
    def has_sigma2_input(self) -> bool:
        return self.sigma2[0] < self.sigma2[1]

    def covers(self, other: "Domain") -> bool:
        return (
            (self.response, self.block_size) == (other.response, other.block_size)
            and self.sigma2[0] <= other.sigma2[0]
            and self.sigma2[1] >= other.sigma2[1]
            and self.eta_max >= other.eta_max
        )

    def check(self, eta: Array, sigma2: Array) -> None:
        """Refuse a batch, as `as_batch` returns it, with any point outside."""
        if eta.shape[1] != self.block_size:
            raise self._refusal(f"η has {eta.shape[1]} columns")
        if len(eta) == 0:
            return
        if max(eta.max(), -eta.min()) > self.eta_max:
            row, column = np.argwhere(np.abs(eta) > self.eta_max)[0]
            raise self._refusal(f"η is {eta[row, column]} in row {row + 1}, column {column + 1}")
        for extreme in (sigma2.min(), sigma2.max()):
            if not self.sigma2[0] <= extreme <= self.sigma2[1]:
                raise self._refusal(f"σ² is {extreme}")

    def _refusal(self, cause: str) -> DomainError:
        return DomainError(f"{cause}, outside the surrogate's domain ({self}); train one that covers it")

    def _variances(self) -> str:
        low, high = self.sigma2
        return f"{low:g}" if low == high else f"{low:g} to {high:g}"

    def __str__(self) -> str:
        return f"{self.response}, blocks of {self.block_size}, σ² {self._variances()}, |η| ≤ {self.eta_max:g}"
