"""Small studies of two factors at a point prior, and whole designs for them."""

import numpy as np

from designer.io.studyfile import load_study
from designer.objective.definition import Objective
from designer.study.design import Design

CORNERS = np.array([[-1, -1], [1, -1], [-1, 1], [1, 1.0]])
FACTORIAL = Design.whole([CORNERS], [12])
UNEQUAL = Design.whole([CORNERS, 0.5 * CORNERS[1:], np.array([[0.3, -0.8]])], [6, 4, 2])
SLOPES = {"formula": "x1 + x2 + (1 + x1 | block)", "covariance": [[0.6, 0.2], [0.2, 0.4]]}


def objective_of(beta=(0.2, 0.8, -0.5), sigma2=0.7, covariance=None, x1=(-1, 1), **model):
    variance = {"covariance": covariance} if covariance else {"sigma2": sigma2}
    study = {
        "model": {"formula": "x1 + x2", "block_size": 4, **model},
        "factors": {"x1": {"range": list(x1)}, "x2": {"range": [-1, 1]}},
        "prior": {"coefficients": dict(zip(("intercept", "x1", "x2"), beta, strict=True)), **variance},
    }
    return Objective.of(load_study(study))
