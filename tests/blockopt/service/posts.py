"""Bodies that the tests post."""

import io

import numpy as np

NPY = {"content-type": "application/x-npy"}
JSON = {"content-type": "application/json"}
TOKEN = "a-token-for-these-tests"
TRAINING = {"block_size": 2, "sigma2": 5, "eta_max": 10}
STUDY = {
    "model": {"formula": "x1 + x2", "block_size": 2},
    "factors": {"x1": {"range": [-1, 1]}, "x2": {"range": [-1, 1]}},
    "prior": {"sigma2": 5, "coefficients": {"intercept": 0.2, "x1": 4, "x2": 3}},
}


def study(**sections):
    """`STUDY`, with these keys added to its sections."""
    return STUDY | {name: STUDY.get(name, {}) | keys for name, keys in sections.items()}


def npy(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()
