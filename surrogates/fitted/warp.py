"""Coordinates in [−1, 1] in which Q changes about as fast everywhere."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from surrogates.domain import Domain
from surrogates.fitted.protocol import Export
from surrogates.protocol import Array


@dataclass(frozen=True)
class Warp:
    """x ∝ asinh(η / eta_scale), and v linear in log(σ² + sigma2_shift). Each fills [−1, 1] on the domain."""

    domain: Domain
    eta_scale: float
    sigma2_shift: float

    @classmethod
    def restore(cls, domain: Domain, export: Export) -> "Warp":
        return cls(domain, export.scale("eta_scale"), export.scale("sigma2_shift"))

    def settings(self) -> dict[str, Any]:
        return {"eta_scale": self.eta_scale, "sigma2_shift": self.sigma2_shift}

    @property
    def eta_reach(self) -> float:
        """asinh(η / eta_scale) at the domain's edge, where x = 1."""
        return math.asinh(self.domain.eta_max / self.eta_scale)

    @property
    def sigma2_reach(self) -> float:
        """The width of the domain in log(σ² + sigma2_shift)."""
        low, high = self.domain.sigma2
        return math.log1p((high - low) / (low + self.sigma2_shift))

    def x(self, eta: Array) -> Array:
        return np.arcsinh(eta / self.eta_scale) / self.eta_reach

    def x_slope(self, eta: Array) -> Array:
        """dx / dη."""
        return 1 / (self.eta_reach * np.sqrt(eta * eta + self.eta_scale**2))

    def eta(self, x: Array) -> Array:
        """The inverse of `x`, kept inside the domain against rounding."""
        limit = self.domain.eta_max
        return np.clip(self.eta_scale * np.sinh(x * self.eta_reach), -limit, limit)

    def v(self, sigma2: Array) -> Array:
        """Defined only where σ² is an input."""
        low = self.domain.sigma2[0]
        return 2 * np.log1p((sigma2 - low) / (low + self.sigma2_shift)) / self.sigma2_reach - 1

    def sigma2(self, v: Array) -> Array:
        """The inverse of `v`, kept inside the domain against rounding."""
        low, high = self.domain.sigma2
        return np.minimum(low + (low + self.sigma2_shift) * np.expm1((v + 1) / 2 * self.sigma2_reach), high)
