"""Bodies that the tests post."""

import io
from base64 import b64encode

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


def uploads(files):
    """The key of a body that holds these files, each given as text or bytes."""
    contents = {name: each.encode() if isinstance(each, str) else each for name, each in files.items()}
    return {"uploads": {name: b64encode(each).decode() for name, each in contents.items()}}


def npy(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()
