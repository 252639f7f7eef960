"""Criteria on the variances of what the experimenter wants to know: some targets, or the response itself."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from designer.criteria.base import Criterion, Estimands
from designer.criteria.inverse import invert
from surrogates.protocol import Array


@dataclass(frozen=True)
class _LogVariance(Criterion):
    """Φ is minus the mean, over the prior and some matrices B, of log tr(B M⁻¹).

    With logarithms, no quantity counts for more because of its units.
    """

    basis: Array
    forms: Sequence[Array] = ()  # each (draws or 1, p, p)

    takes_terms = False

    @classmethod
    def of(cls, basis: Array, columns: Sequence[int]) -> Self:
        return cls(basis)

    def on_draws(self, chosen: NDArray[np.intp]) -> Self:
        return replace(self, forms=[form if len(form) == 1 else form[chosen] for form in self.forms])

    def value(self, information: Array, prior_weight: Array) -> Array:
        return -np.mean(np.log(self._variances(invert(information).inverse)), axis=0) @ prior_weight

    def value_and_derivative(self, information: Array, prior_weight: Array) -> tuple[Array, Array]:
        variances = self._variances(inverse := invert(information).inverse)
        shares = prior_weight / len(self.forms) / variances
        mixed = np.sum(
            [share[..., None, None] * form for share, form in zip(shares, self.forms, strict=True)], axis=0
        )
        return -np.mean(np.log(variances), axis=0) @ prior_weight, inverse @ mixed @ inverse

    def reported(self, value: float) -> float:
        return -value

    def _variances(self, inverse: Array) -> Array:
        assert self.forms, "it needs `at`"
        return np.maximum([(inverse * form).sum((-2, -1)) for form in self.forms], 1e-300)


class TargetVariance(_LogVariance):
    """For one target, this is Bayesian c-optimality."""

    name = "targets"
    meaning = (
        "the uncertainty of the targets, as the prior mean of their log variances for one block; "
        "smaller is better"
    )
    neglects = (
        "some terms that the targets do not need, so the whole model may fail to fit; drop them, or add "
        "targets"
    )
    takes_targets = True
    efficient = "efficient for the targets"
    guard = 0.08  # costs at most as much, and for an LD50 half as much

    def at(self, estimands: Estimands) -> Self:
        return replace(self, forms=estimands.of_targets(self.basis))


class PredictionVariance(_LogVariance):
    """I-optimality."""

    name = "I"
    meaning = (
        "the uncertainty of the predicted response, as the prior mean of its log mean variance for one "
        "block; smaller is better"
    )
    neglects = None

    def at(self, estimands: Estimands) -> Self:
        return replace(self, forms=[estimands.of_predictions(self.basis)])
