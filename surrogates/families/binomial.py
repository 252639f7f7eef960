"""The number of yeses in a run's trials."""

from dataclasses import dataclass

import numpy as np

from surrogates.links.probability import ProbabilityLink
from surrogates.protocol import Array, Information, SlopeInformation
from surrogates.response import (
    CompiledLikelihood,
    QuadratureFacts,
    Response,
    TrainingFacts,
    VarianceInformation,
)


@dataclass(frozen=True)
class Binomial(Response):
    """y ~ Binomial(`trials`, p(ν)). The link supplies p, and any shortcut to exact Q."""

    link_function: ProbabilityLink

    family = "binomial"
    link_type = ProbabilityLink
    is_bounded = True

    def log_likelihood(self, y: Array, nu: Array, order: int) -> list[Array]:
        yes, no = self.link_function.log_probabilities(nu, order)
        return [y * yes[k] + (self.run_trials - y) * no[k] for k in range(order + 1)]

    def log_constant(self, y: Array) -> Array:
        from scipy.special import gammaln

        return gammaln(self.run_trials + 1) - gammaln(y + 1) - gammaln(self.run_trials - y + 1)

    def compiled_likelihood(self) -> CompiledLikelihood:
        link = self.link_function
        return CompiledLikelihood.of(link.compiled_likelihood(), self.run_trials, *link.compiled_range)

    def weights(self, eta: Array) -> tuple[Array, Array]:
        weight, slope = self.link_function.weights(eta)
        return self.run_trials * weight, slope

    def draw(self, rng: np.random.Generator, nu: Array) -> Array:
        return rng.binomial(self.trials, self.link_function.mean(nu)).astype(np.float64)

    def quantiles(self, nu: Array, normals: Array) -> Array:
        from surrogates.likelihood.quantiles import binomial_quantiles

        yes, no = self.link_function.log_probabilities(nu, 0)
        return binomial_quantiles(yes[0], no[0], self.run_trials, normals)

    def exact(self, accuracy: float) -> Information:
        return self.link_function.exact(self, accuracy)

    def exact_joint(self, accuracy: float) -> Information:
        return self.link_function.exact_joint(self, accuracy)

    def exact_with_slopes(self, accuracy: float, is_joint: bool) -> SlopeInformation:
        from surrogates.exact.halves import SplitEnumerationWithSlopes

        return SplitEnumerationWithSlopes(self, accuracy, is_joint, self.link_function.compiled_terms)

    @property
    def quadrature_facts(self) -> QuadratureFacts:
        return self.link_function.quadrature_facts

    def variance_information(self, eta: Array, sigma2: float) -> VarianceInformation | None:
        from surrogates.exact.variance import binomial_variance_information

        link = self.link_function
        classes = link.outcome_classes(eta, self.trials_in(len(eta)))
        return binomial_variance_information(self, link.log_probabilities, eta, sigma2, classes)

    @property
    def training_facts(self) -> TrainingFacts:
        return self.link_function.training_facts

    def __str__(self) -> str:
        return self.link if self.trials == 1 else f"{self.link}, {self._counted('')} trials"

    @property
    def in_full(self) -> str:
        return f"binomial, {self.link} link, {self._counted(',')} trial{'s' * (self.trials != 1)} a run"

    @property
    def observed(self) -> str:
        return "A yes or no" if self.trials == 1 else f"{self._counted(',')} yes/no trials"

    @property
    def recorded(self) -> str:
        return "response, as 1 for yes and 0 for no," if self.trials == 1 else "number of yeses"

    @property
    def in_r(self) -> tuple[str, str]:
        trials = "trials" if isinstance(self.trials, tuple) else self.trials
        return f"cbind(response, {trials} - response)", f"binomial({self.link_function.in_r})"

    def _counted(self, form: str) -> str:
        if isinstance(self.trials, tuple):
            return f"{min(self.trials):{form}} to {max(self.trials):{form}}"
        return f"{self.trials:{form}}"
