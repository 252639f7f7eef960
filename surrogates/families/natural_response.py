"""Trials of which a share respond untreated, as with control mortality (Abbott, 1925)."""

from dataclasses import dataclass

import numpy as np

from surrogates.families.extended import Extended
from surrogates.links.probability import ProbabilityLink
from surrogates.parameters import NATURAL_RESPONSE
from surrogates.protocol import Array
from surrogates.response import CompiledLikelihood, QuadratureFacts, Response

_LOG_NONE = -1e4  # stands for log 0


@dataclass(frozen=True)
class NaturalResponse(Extended):
    """A trial's chance is P = c + (1 − c) p(ν), with c the `natural_response`. log P is not concave."""

    link_function: ProbabilityLink
    natural_response: float = 0.0

    own_parameters = (NATURAL_RESPONSE,)
    is_symmetric = False

    @classmethod
    def obstacle(cls, base: Response) -> str | None:
        if base.is_bounded:
            return None
        return f"natural_response is for yes/no trials, and not for a {base.family} response; leave it out"

    def mean(self, nu: Array) -> Array:
        return self.natural_response + (1 - self.natural_response) * self.base.mean(nu)

    def compiled_likelihood(self) -> CompiledLikelihood:
        from surrogates.compiled.likelihoods import natural_response_terms_for

        link, natural = self.link_function, self.natural_response
        function = natural_response_terms_for(link.compiled_terms())
        return CompiledLikelihood.of(
            function, self.run_trials, *link.compiled_range, natural, np.log1p(-natural)
        )

    def weights(self, eta: Array) -> tuple[Array, Array]:
        (weight, slope), (log_p, rise, *_) = (
            self.base.weights(eta),
            self.link_function.log_probabilities(eta, 1)[0],
        )
        treated = np.exp(log_p + np.log1p(-self.natural_response) - self._log_chance(log_p))
        return weight * treated, slope + rise * (1 - treated)

    def draw(self, rng: np.random.Generator, nu: Array) -> Array:
        return rng.binomial(self.trials, self.mean(nu).clip(0, 1)).astype(np.float64)

    def quantiles(self, nu: Array, normals: Array) -> Array:
        from surrogates.likelihood.quantiles import binomial_quantiles

        yes, no = self.link_function.log_probabilities(nu, 0)
        log_not = no[0] + np.log1p(-self.natural_response)
        return binomial_quantiles(self._log_chance(yes[0]), log_not, self.run_trials, normals)

    @property
    def quadrature_facts(self) -> QuadratureFacts:
        """Far down, a run tells next to nothing, and a control would stretch the rule for no gain."""
        return self.base.quadrature_facts._replace(lower_tail=(2, 0, 0))

    def _log_chance(self, log_p: Array) -> Array:
        natural = self.natural_response
        return np.logaddexp(np.log(natural) if natural else _LOG_NONE, log_p + np.log1p(-natural))

    def __str__(self) -> str:
        return f"{self.base}, natural response {self.natural_response:g}"

    @property
    def in_full(self) -> str:
        return f"{self.base.in_full}, natural response {self.natural_response:.4g}"
