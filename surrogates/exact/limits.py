"""The accuracies and variances that every exact route takes."""

from surrogates.errors import InputError, OutOfReachError
from surrogates.protocol import Array

DEFAULT_ACCURACY, FINEST_ACCURACY = 1e-8, 1e-14
MAX_SIGMA2 = 1000
MAX_LOG_COUNT = 46.0  # beyond this, rounding in ν is not small beside the noise of a count


def check_accuracy(accuracy: float) -> None:
    if not FINEST_ACCURACY <= accuracy <= 1e-2:
        raise InputError(f"the accuracy is {accuracy}; give a value from 1e-14 to 1e-2")


def check_variances(sigma2: Array) -> None:
    if sigma2.max(initial=0) > MAX_SIGMA2:
        raise OutOfReachError(
            f"the block variance σ² is {sigma2.max():g}; the method exact takes up to {MAX_SIGMA2}"
        )
