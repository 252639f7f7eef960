"""What a fitter returns."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from surrogates.protocol import Array


class Fits(NamedTuple):
    """A row for each experiment, in the study's own terms. The numbers are NaN where a fit is not usable."""

    is_separated: NDArray[np.bool_]
    estimates: Array
    covariance: Array  # of the estimates
    root: Array  # Λ, on the experiment's Z
    modes: Array  # (experiments, blocks, r) of the standardised random effects
    parameters: Array  # (experiments, k) of the response that was analysed, whether known or not
    value: Array  # the log-likelihood, less a term that depends on the responses alone
    theta: Array  # in `coordinates`; a linear model's fit has none
    theta_covariance: Array  # NaN for a coordinate that the data leave open

    @property
    def is_usable(self) -> NDArray[np.bool_]:
        return np.isfinite(self.estimates[:, 0])

    @property
    def standard_errors(self) -> Array:
        return np.sqrt(np.diagonal(self.covariance, axis1=1, axis2=2))

    def without(self, is_lost: NDArray[np.bool_]) -> "Fits":
        """With those rows made unusable."""
        return Fits(self.is_separated, *(np.where(is_lost, np.nan, part.T).T for part in self[1:]))
