"""Links whose mean is a probability p(ν), and the general code that serves them all."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from surrogates.protocol import Array, Information
from surrogates.response import Link, QuadratureFacts, Response, TrainingFacts


class ProbabilityLink(Link):
    """A link for yes/no trials. log p and log(1 − p) must be concave, as the quadrature assumes."""

    is_exponential = False
    quadrature_facts: ClassVar[QuadratureFacts]
    training_facts: ClassVar[TrainingFacts]
    compiled_range: ClassVar[tuple[float, float]]  # of ν, within which p and 1 − p are above 1e-220

    @abstractmethod
    def log_probabilities(self, nu: Array, order: int) -> tuple[list[Array], list[Array]]:
        """log p and log(1 − p), each followed by at least `order` derivatives; finite for any finite ν."""

    @abstractmethod
    def density_slope(self, nu: Array) -> Array:
        """p″ / p′."""

    @abstractmethod
    def compiled_terms(self) -> Callable[..., Any]:
        """A function with the signature of `compiled.links.link_terms`."""

    def mean(self, nu: Array) -> Array:
        return np.exp(self.log_probabilities(nu, 0)[0][0])

    def weights(self, eta: Array) -> tuple[Array, Array]:
        """One trial's weight w = p′² / (p (1 − p)), and d log w / dη."""
        (_, rise, *_), (_, fall, *_) = self.log_probabilities(eta, 1)
        return -rise * fall, 2 * self.density_slope(eta) - rise - fall

    def compiled_likelihood(self) -> Callable[..., Any]:
        """A function with the signature of `compiled.likelihoods.run_terms`."""
        from surrogates.compiled.likelihoods import binomial_terms_for

        return binomial_terms_for(self.compiled_terms())

    def exact(self, response: Response, accuracy: float) -> Information:
        """Exact Q for a binomial response with this link."""
        from surrogates.exact.halves import SplitEnumeration

        return SplitEnumeration(response, accuracy, False, self.compiled_terms)

    def exact_joint(self, response: Response, accuracy: float) -> Information:
        """The same for the information on η and σ² together."""
        from surrogates.exact.halves import SplitEnumeration

        return SplitEnumeration(response, accuracy, True, self.compiled_terms)

    def outcome_classes(self, eta: Array, trials: tuple[int, ...]) -> tuple[Array, Array] | None:
        """Few outcomes (k, m) that stand for all in their score in σ², and their log multiplicities.

        None if the link has no such shortcut.
        """
        return None
