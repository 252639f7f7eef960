"""A sample of the prior: the parameter values over which a criterion is averaged."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from surrogates.parameters import PARAMETERS
from surrogates.protocol import Array

_STRATA = 4  # of a parameter; a design depends far less on one than on the coefficients


@dataclass(frozen=True, eq=False)
class Draws:
    """Coefficients (n, p) on the conditional scale, covariances G (n, r, r), and weights that sum to 1."""

    beta: Array
    covariance: Array
    weight: Array
    is_sequence: bool = False  # whether each aligned run of 2ᵏ draws is an even sample by itself
    parameters: Mapping[str, Array] = field(default_factory=dict)  # of the response, each (n,)

    def __len__(self) -> int:
        return len(self.weight)

    @property
    def sigma2(self) -> Array:
        """The variance of the first random effect, (n,)."""
        return self.covariance[:, 0, 0]

    @cached_property
    def covariance_roots(self) -> Array:
        """Any G^½, which exists for a singular G too."""
        values, vectors = np.linalg.eigh(self.covariance)
        return vectors * np.sqrt(np.maximum(values, 0))[:, None, :]

    def take(self, indices: NDArray[np.intp]) -> "Draws":
        """Those draws, as a prior of their own."""
        weight = self.weight[indices]
        parameters = {name: values[indices] for name, values in self.parameters.items()}
        return Draws(self.beta[indices], self.covariance[indices], weight / weight.sum(), False, parameters)

    def first(self, count: int) -> "Draws":
        return replace(self.take(np.arange(min(count, len(self)))), is_sequence=self.is_sequence)

    @cached_property
    def memo(self) -> dict[Hashable, Any]:
        """For what is dear to compute from them."""
        return {}

    def parameters_at(self, index: int) -> dict[str, float]:
        return {name: float(values[index]) for name, values in self.parameters.items()}

    @cached_property
    def parameter_kinds(self) -> NDArray[np.intp]:
        """For each draw, the first that has the same `parameters`."""
        values = np.column_stack([np.zeros(len(self)), *self.parameters.values()])
        _, firsts, kinds = np.unique(values, axis=0, return_index=True, return_inverse=True)
        return firsts[kinds.ravel()]

    @cached_property
    def stratified(self) -> "Draws":
        """With each parameter at the mean of its stratum, so that a search can share work between draws."""
        parameters = {}
        for name, values in self.parameters.items():
            distinct, which = np.unique(values, return_inverse=True)
            if len(distinct) > _STRATA:
                masses, scale = np.bincount(which, self.weight), PARAMETERS[name].working
                stratum = ((masses.cumsum() - masses / 2) * _STRATA).astype(np.intp)[which]
                sums = np.bincount(stratum, self.weight * scale(values))[stratum]
                parameters[name] = scale(sums / np.bincount(stratum, self.weight)[stratum]).clip(
                    *distinct[[0, -1]]
                )
        return replace(self, parameters={**self.parameters, **parameters}) if parameters else self
