"""Every criterion is a concave function Φ of the information M, to maximise, with Φ(cM) = Φ(M) + log c.

On this common scale, exp(Φ₁ − Φ₂) is the efficiency of one design against another. With the sensitivity
d(ζ) = Σ tr(∂Φ/∂M · M_ζ) of a block ζ, summed over prior draws, the equivalence theorem (Kiefer and Wolfowitz,
1960; Whittle, 1973) reads the same for all: a design's efficiency is at least 1 / max d.

Information has shape (..., draws, p, p). It is on the coefficients of F·basis, for the model matrix F, so
the study's own coefficients are `basis` times those.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from surrogates.protocol import Array


class Estimands(Protocol):
    """At some draws, matrices B, (draws or 1, p, p), such that a mean variance is tr(B M⁻¹) on that basis."""

    def of_targets(self, basis: Array) -> list[Array]:
        """One for each of the study's targets."""

    def of_predictions(self, basis: Array) -> Array:
        """For the predicted response, over the region."""


class Concave(ABC):
    """A function Φ and its derivative, which is all that a search needs. `prior_weight` is (draws,)."""

    # Whether Φ is a multiple of the prior mean of log det M, which a search can update cheaply.
    is_log_determinant: ClassVar[bool] = False

    @abstractmethod
    def value_and_derivative(self, information: Array, prior_weight: Array) -> tuple[Array, Array]:
        """Φ, of shape (...), and its derivative in each draw's matrix."""

    def value(self, information: Array, prior_weight: Array) -> Array:
        """Φ alone."""
        return self.value_and_derivative(information, prior_weight)[0]

    def on_draws(self, chosen: NDArray[np.intp]) -> Self:
        """For only those of its draws, if it depends on them."""
        return self


class Criterion(Concave):
    """A Φ that a study can name."""

    name: ClassVar[str]
    meaning: ClassVar[str]  # of the reported value
    takes_terms: ClassVar[bool]  # whether it needs [design] terms
    # What its optimum may all but give up on, with the remedy; None if its optimum is never singular.
    neglects: ClassVar[str | None]
    takes_targets: ClassVar[bool] = False  # whether it needs [targets]
    # The share of D that is mixed in where its optimum could hardly be analysed; 0 to leave that to the user.
    guard: ClassVar[float] = 0.0

    @classmethod
    @abstractmethod
    def of(cls, basis: Array, columns: Sequence[int]) -> Self:
        """`columns` are those of the terms of interest, if it takes any."""

    @property
    def efficient(self) -> str:
        """For the sentence "it is 99% as … as the best"."""
        return f"efficient (by the criterion {self.name})"

    def at(self, estimands: Estimands) -> Self:
        """Ready for the information at those draws. Most need nothing of them."""
        return self

    @abstractmethod
    def reported(self, value: float) -> float:
        """Φ on the scale that users read."""
