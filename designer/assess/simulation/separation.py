"""Whether responses are separated, so that the coefficients have no finite estimate at any variance.

Write a row a = x for each run that is above its least possible response, and a = −x for each that is below
its greatest. The responses are separated, completely or not, if some d has a · d ≥ 0 for every row, and > 0
for one. By Stiemke's lemma, there is no such d just when positive weights can sum the rows to zero.
Non-negative least squares seeks those weights. See Albert and Anderson (1984).
"""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import nnls

from designer.assess.power.experiment import Experiment
from surrogates.protocol import Array

_ROUNDING = 1e-6  # a residual below this is 0


def are_separated(experiment: Experiment, y: Array) -> NDArray[np.bool_]:
    """For each row of responses `y`."""
    greatest = experiment.response.largest
    rows, copies = np.unique(np.vstack([experiment.x, -experiment.x]), axis=0, return_inverse=True)
    rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), _ROUNDING)

    def is_separated(is_written: NDArray[np.bool_]) -> bool:
        columns = rows[np.unique(copies.ravel()[is_written])].T
        return bool(nnls(columns, -columns.sum(1), maxiter=100 * sum(columns.shape))[1] > _ROUNDING)

    return np.array([is_separated(is_written) for is_written in np.hstack([y > 0, y < greatest])])
