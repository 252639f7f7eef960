"""Links whose mean is a probability p(ν), and the general code that serves them all."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from surrogates.errors import OutOfReachError
from surrogates.protocol import Array, Information
from surrogates.response import Link, QuadratureFacts, Response, TrainingFacts

MAX_INVERTED_VARIANCE = 1000  # in `predictor`, whose time and memory grow with the standard deviation

_THRESHOLDS = np.linspace(-40, 40, 321)  # values of ν; p′ is negligible beyond them
_MOST_STEPS, _LONGEST_STEP = 200, 1.5  # in η; a longer one could pass where a tail underflows


class ProbabilityLink(Link):
    """A link for yes/no trials. log p and log(1 − p) must be concave, as the quadrature assumes."""

    is_exponential = False
    mean_range = (0.0, 1.0)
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

    def mean_slope(self, nu: Array) -> Array:
        log_p, rise, *_ = self.log_probabilities(nu, 1)[0]
        return np.exp(log_p) * rise

    def marginal_mean(self, eta: Array, variance: Array | float) -> Array:
        is_wide = np.greater(variance, MAX_INVERTED_VARIANCE)
        shifts, masses = _normal_rule(np.where(is_wide, 0.0, variance))
        means = self.mean(eta[..., None] + shifts) @ masses
        if not is_wide.any():
            return means
        return np.where(is_wide, self._wide_mean(eta, np.maximum(variance, MAX_INVERTED_VARIANCE)), means)

    def _wide_mean(self, eta: Array, variance: Array) -> Array:
        """By parts, ∫ p′(ν) Φ((η − ν) / σ) dν, which one grid serves however large σ is."""
        from scipy.special import ndtr

        masses = self.mean_slope(_THRESHOLDS)
        return ndtr((eta[..., None] - _THRESHOLDS) / np.sqrt(variance)[..., None]) @ (masses / masses.sum())

    def predictor(self, mean: Array, variance: Array | float = 0.0) -> Array:
        """By Newton's method on the marginal log odds, which are near linear in η."""
        (shifts, masses), goal = _normal_rule(variance), np.log(mean) - np.log1p(-mean)
        eta = np.zeros(np.broadcast_shapes(np.shape(mean), np.shape(variance)))
        for _step in range(_MOST_STEPS):
            (log_p, rise, *_), (log_not_p, *_) = self.log_probabilities(eta[..., None] + shifts, 1)
            p, not_p = np.exp(log_p), np.exp(log_not_p) @ masses
            slope, p = (p * rise) @ masses, p @ masses
            step = ((goal - np.log(p / not_p)) * p * not_p / slope).clip(-_LONGEST_STEP, _LONGEST_STEP)
            eta = eta + step
            if np.abs(step).max(initial=0) < 1e-7:
                break
        return eta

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


def _normal_rule(variance: Array | float) -> tuple[Array, Array]:
    """Normal effects with these variances, along a new last axis, and their masses; good to about 1e-7."""
    largest = float(np.max(variance, initial=0))
    if largest > MAX_INVERTED_VARIANCE:
        raise OutOfReachError(
            f"the variance on the link's scale is {largest:.4g}, and a mean over blocks can be matched only "
            f"up to {MAX_INVERTED_VARIANCE:,}; check it, as 10 is already very large"
        )
    step = (1 + 3 * largest) ** -0.5
    z = step * np.arange(-(last := int(6.5 / step) * (largest > 0)), last + 1)
    return np.sqrt(variance)[..., None] * z, np.exp(-(z**2) / 2) / np.exp(-(z**2) / 2).sum()
