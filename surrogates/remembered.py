"""Any method, with each Q computed once. For a study whose few possible blocks come up again and again."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from surrogates.protocol import Array


@dataclass(frozen=True)
class Remembered:
    """Its gradients are 0, so it serves only a search in which no setting is continuous."""

    inner: Any  # an `Information` or a `SlopeInformation`
    _known: dict[bytes, Array] = field(default_factory=dict, compare=False)

    def q(self, eta: Array, spread: Array) -> Array:
        if len(eta) == 0:
            return self.inner.q(eta, spread)
        # Rounded, as BLAS gives η other last digits in another batch; and Q is then computed from the key.
        rows = np.column_stack([eta, spread.reshape(len(eta), -1)])
        fraction, exponent = np.frexp(np.where(np.abs(rows) < 1e-13, 0.0, rows))
        rows = np.ldexp(np.rint(np.ldexp(fraction, 36)), exponent - 36, order="C")
        keys = rows.view(f"V{rows.itemsize * rows.shape[1]}").ravel().tolist()
        if new := {key: row for row, key in enumerate(keys) if key not in self._known}:
            own, rest = np.split(rows[list(new.values())], [eta.shape[1]], axis=1)
            self._known.update(zip(new, self.inner.q(own, rest.reshape(-1, *spread.shape[1:])), strict=True))
        return np.array([self._known[key] for key in keys])

    def q_and_gradient(self, eta: Array, spread: Array, a: Array) -> tuple[Array, ...]:
        return self.q(eta, spread), np.zeros(eta.shape), *[np.zeros(spread.shape)] * (spread.ndim > 1)

    def cost(self, block_size: int, spread: Any) -> float:
        return self.inner.cost(block_size, spread)
