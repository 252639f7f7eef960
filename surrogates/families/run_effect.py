"""A normal effect on each run, (1 | run): overdispersion, or a cluster-period effect."""

import math
from dataclasses import dataclass

import numpy as np

from surrogates.families.extended import Extended
from surrogates.links.log import COUNT_TRAINING
from surrogates.parameters import RUN_SIGMA2
from surrogates.protocol import Array
from surrogates.response import CompiledLikelihood, Overdispersion, Response, TrainingFacts

_NODES = np.linspace(-14, 14, 281)  # of a trapezoid rule that serves the mean at the largest variance


@dataclass(frozen=True)
class RunEffect(Extended):
    """y has the distribution of `base` at ν + e, with e ~ N(0, `run_sigma2`) integrated out."""

    run_sigma2: float = 0.0

    own_parameters = (RUN_SIGMA2,)
    seconds_per_term = 2e-7

    @classmethod
    def obstacle(cls, base: Response) -> str | None:
        if not base.own_parameters or isinstance(base, Extended):
            return None
        return (
            f"a {base.family} response already has a variance of its own for each run, from which no "
            "analysis could tell run_sigma2; leave out (1 | run) and run_sigma2, and let "
            f"{base.own_parameters[0].name} hold all of it"
        )

    @property
    def is_symmetric(self) -> bool:
        return self.base.is_symmetric

    @property
    def normals_per_run(self) -> int:
        return 1 + self.base.normals_per_run

    @property
    def training_facts(self) -> TrainingFacts:
        return self.base.training_facts or COUNT_TRAINING

    def mean(self, nu: Array) -> Array:
        density = np.exp(-(_NODES**2) / 2)
        return self.base.mean(np.asarray(nu)[..., None] + self._deviation * _NODES) @ density / density.sum()

    def trial_variance(self, nu: Array) -> Array:
        mean = self.mean(nu)
        return mean * (1 - mean) if self.is_bounded else mean * (1 + mean * math.expm1(self.run_sigma2))

    @property
    def unmixed(self) -> Response:
        return self.base

    def overdispersion(self, reach: float) -> Overdispersion:
        return Overdispersion(self._deviation, reach * self._deviation, reach * self._deviation)

    def compiled_likelihood(self) -> CompiledLikelihood:
        from surrogates.compiled.run_effect import run_effect_terms_for

        function, parameters = self.base.compiled_likelihood()
        # With all yeses or none, the likelihood ends where the weight falls below about 1.
        weight, slope = self.base.weights(_NODES[:, None])
        steepness = np.maximum(np.where(weight > 1, slope**2 / 2, 0).max(axis=0), 1)
        return CompiledLikelihood.of(
            run_effect_terms_for(function), self._deviation, steepness, *parameters.T
        )

    def weights(self, eta: Array) -> tuple[Array, Array]:
        from surrogates.run_information import tabulated_weights

        return tabulated_weights(self, eta)

    def draw(self, rng: np.random.Generator, nu: Array) -> Array:
        return self.base.draw(rng, rng.normal(nu, self._deviation))

    def quantiles(self, nu: Array, normals: Array) -> Array:
        m = nu.shape[-1]
        return self.base.quantiles(nu + self._deviation * normals[:, :m], normals[:, m:])

    @property
    def _deviation(self) -> float:
        return math.sqrt(self.run_sigma2)

    def __str__(self) -> str:
        return f"{self.base}, run variance {self.run_sigma2:g}"

    @property
    def in_full(self) -> str:
        return f"{self.base.in_full}, run variance {self.run_sigma2:.4g}"
