"""Train in new stores, and kill the n-th training at its n-th moment.

Run as `python -m tests.training.killer OUT`. It leaves OUT/0, OUT/1, ..., of which only the last is whole.
"""

import os
import sys
import tempfile
from pathlib import Path

from store import Store
from surrogates.runtime import Runtime
from tests.store.killer import until_one_survives
from tests.training.fits import domain
from training import ensure_surrogate


def train(store, runtime=None):
    """Three grids, each with half the step of the last, after the validation points."""
    return ensure_surrogate(domain(2), store, runtime or Runtime(), degree=1)[0]


def main(out):
    os.fsync = lambda _: None
    with tempfile.TemporaryDirectory() as folder:
        train(Store(folder))  # loads the kernels once, and not in each child
    until_one_survives(lambda moment: lambda: train(Store(Path(out, str(moment)))), stride=20)


if __name__ == "__main__":
    main(*sys.argv[1:])
