"""Measure a fit's error on points that no fit has seen: uniform on the domain, and on its centre."""

import numpy as np

from store.record import Accuracy, Labels, Validation
from surrogates.domain import Domain
from surrogates.protocol import Array, Information

CENTRE = 0.25  # of the range of each η
_STANDARD_ERRORS = 2  # a one-sided confidence limit of about 97.5%


class Validator:
    """Scores each fit of one training on the same validation points. These stop it, and steer no label.

    Attributes:
        rounds: The number of labels and the error of each fit so far.
        latest: The last fit's error at each point.
    """

    def __init__(self, fresh: Labels, tolerance: float | None) -> None:
        self._fresh, self._tolerance = fresh, tolerance
        self.rounds: list[dict[str, float]] = []
        self.latest: Validation

    def error_ratio(self, fitted: Information, labels: Labels) -> float:
        """Validate a fit to `labels`. Gives its confirmed error over the tolerance, or 0 if there is none."""
        self.latest = validate(fitted, self._fresh)
        self.rounds.append({"points": len(labels.eta), "error": summarise(self.latest).error})
        return confirmed_error(self.latest) / self._tolerance if self._tolerance else 0.0


def fresh_points(domain: Domain, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """`count` points of the whole domain, then as many of its centre."""
    eta = rng.uniform(-domain.eta_max, domain.eta_max, (2 * count, domain.block_size))
    eta[count:] *= CENTRE
    return eta, rng.uniform(*domain.sigma2, 2 * count)


def validate(fitted: Information, fresh: Labels) -> Validation:
    """The size of Q, and of the fit's error, at each of the fresh points."""
    error = fitted.q(fresh.eta, fresh.sigma2) - fresh.q
    norm, miss = (np.linalg.norm(each, axis=(1, 2)) for each in (fresh.q, error))
    return Validation(fresh.eta, fresh.sigma2, norm, miss, fresh.noise)


def summarise(validation: Validation) -> Accuracy:
    """The relative error in each region, and the worst point.

    Noisy labels could hide an error, or the want of one. So with them it is the upper confidence limit.
    """
    errors, norms = _squares(validation)
    whole, centre = np.sqrt(errors.sum(1) / norms.sum(1)).tolist()
    noise = 0.0
    if validation.noise is not None:
        whole, centre = _upper_limits(validation).tolist()
        noise = float(np.sqrt((validation.noise.reshape(2, -1) ** 2).sum(1) / norms.sum(1)).max())
    # Relative to the region's typical ‖Q‖, since Q itself vanishes in the tails.
    relative = np.sqrt(errors / norms.mean(1, keepdims=True)).ravel()
    worst = int(relative.argmax())
    eta = tuple(validation.eta[worst].tolist())
    return Accuracy(
        whole, centre, eta, float(validation.sigma2[worst]), float(relative[worst]), len(relative), noise
    )


def confirmed_error(validation: Validation) -> float:
    """An upper confidence limit on the worse region's error, so that a lucky sample confirms nothing."""
    return float(_upper_limits(validation).max())


def _upper_limits(validation: Validation) -> Array:
    """On the error of each region.

    The squared error is a ratio estimator, R = Σe / Σn for e = ‖Q̂ − Q‖² and n = ‖Q‖². By the delta method
    its standard error is √Σ(e − R n)² / Σn. The limit is the root of R plus two of those.
    A label's noise is independent of the fit, so its variance is taken off e.
    """
    errors, norms = _squares(validation)
    if validation.noise is not None:
        errors = errors - validation.noise.reshape(2, -1) ** 2
    ratio = errors.sum(1, keepdims=True) / norms.sum(1, keepdims=True)
    spread = np.linalg.norm(errors - ratio * norms, axis=1) / norms.sum(1)
    return np.sqrt(np.maximum(ratio[:, 0], 0) + _STANDARD_ERRORS * spread)


def _squares(validation: Validation) -> tuple[Array, Array]:
    """‖Q̂ − Q‖² and ‖Q‖², each with a row for the whole domain and a row for its centre."""
    return validation.error.reshape(2, -1) ** 2, validation.norm.reshape(2, -1) ** 2
