"""Kriging's encoding of what the method `averaged` misses."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from surrogates.approximate.averaged import Averaged
from surrogates.domain import Domain
from surrogates.fitted.costs import correction_cost
from surrogates.fitted.encoding import Decoded, Encoding, Folded
from surrogates.fitted.factors import corrected, ridge_of
from surrogates.fitted.protocol import CORRECTION, Export
from surrogates.fitted.warp import Warp
from surrogates.protocol import Array

_LEAK = 0.1  # of the spline's warp in each input, so that no two η are quite alike
# Blocks at which `averaged` is recorded, by the ends of their η as shares of the domain's bound.
_PROBES = ((-1.0, 0.5), (-0.1, 0.25), (-0.4, 0.02), (0.05, 1.0))
_PROBE_TOLERANCE = 1e-6  # relative: far above rounding, and no more than any surrogate's tolerance


@dataclass(frozen=True)
class Correction(Encoding):
    """Q = (L + Δ)(L + Δ)ᵀ, where L is the Cholesky factor of `averaged` with the runs in sorted order.

    The outputs are the lower triangle of Δ. Whatever they are, Q is positive semi-definite; and far from
    every label they are 0, which leaves `averaged`.

    Δ stops changing once a run is far into a tail. So each input is tanh((η − `middle`) / `saturation`),
    scaled to the domain, plus a little of the warp.
    """

    warp: Warp
    saturation: float
    middle: float

    is_centred = False

    @classmethod
    def restore(cls, domain: Domain, export: Export) -> "Correction":
        """Also checks that `averaged` still gives what the fit corrects."""
        middle = export.number("middle", -domain.eta_max, domain.eta_max)
        encoding = cls(domain, Warp.restore(domain, export), export.scale("saturation"), middle)
        now = encoding.arrays()["baseline"]
        then = export.array("baseline", np.float64, *now.shape)
        if not np.abs(now - then).max() <= _PROBE_TOLERANCE * np.abs(then).max():
            raise ValueError("it corrects other values of the method averaged than this blockopt computes")
        return encoding

    def settings(self) -> dict[str, Any]:
        own = {"encoding": CORRECTION, "saturation": self.saturation, "middle": self.middle}
        return self.warp.settings() | own

    def arrays(self) -> dict[str, Array]:
        domain = self.domain
        eta = domain.eta_max * np.array([np.linspace(*ends, domain.block_size) for ends in _PROBES])
        return {"baseline": self._baseline.q(eta, np.linspace(*domain.sigma2, len(eta)))}

    def cost(self, points: int) -> float:
        return correction_cost(self.domain, points)

    def encode(self, eta: Array, sigma2: Array, q: Array, noise: Array | None = None) -> tuple[Array, Array]:
        folded, m = self.fold(eta, sigma2), eta.shape[1]
        both = np.stack([q, self._baseline.q(eta, sigma2)])
        # A factor is wild in a direction that holds little but noise. A ridge on both matrices calms it, and
        # shrinks the correction in just those directions.
        ridge = ridge_of(both[1]) + 2 * np.maximum(-np.linalg.eigvalsh(both)[..., 0].min(0), 0)
        if noise is not None:
            ridge += noise / math.sqrt(m)
        rows, order = np.arange(len(eta))[:, None, None], folded.order
        in_order = both[:, rows, order[:, :, None], order[:, None]]
        label, baseline = np.linalg.cholesky(in_order + ridge[:, None, None] * np.eye(m))
        return folded.inputs, (label - baseline)[:, *np.tril_indices(m)]

    def decode(self, eta: Array, sigma2: Array, folded: Folded, outputs: Array, a: Array) -> Decoded:
        q, in_outputs, in_baseline = corrected(self._baseline.q(eta, sigma2), folded.order, outputs, a)
        if len(a) == 0:
            return Decoded(q)
        return Decoded(q, in_outputs, self._baseline.q_and_gradient(eta, sigma2, in_baseline)[1])

    @property
    def _baseline(self) -> Averaged:
        return Averaged(self.domain.response)

    def _warped(self, warp: Warp, eta: Array) -> tuple[Array, Array]:
        level = np.tanh((eta - self.middle) / self.saturation)
        edge = math.tanh(self.domain.eta_max / self.saturation)
        slope = (1 - level * level) / (edge * self.saturation)
        return level / edge + _LEAK * warp.x(eta), slope + _LEAK * warp.x_slope(eta)
