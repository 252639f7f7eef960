"""Exact Q at the points asked for, computed only where it has not been before."""

import hashlib
import json
from functools import partial

import numpy as np

from store import Store
from store.record import Labels
from surrogates.domain import Domain
from surrogates.exact import exact_information
from surrogates.protocol import Array
from surrogates.response import Response
from surrogates.runtime import Runtime
from training.plan import LABEL_ACCURACY, label_cost

_CHUNKS = 128
_CHUNK_SECONDS = (0.05, 2.0)  # long against the cost of a cluster's task, and short enough to lose
_CHUNK_ROWS = (8, 8192)


def checkpoint_key(domain: Domain) -> str:
    """All that a label depends on, beside its η and σ². A response's words may leave some of that out."""
    key = domain.response.identity() | {"block_size": domain.block_size, "accuracy": LABEL_ACCURACY}
    return json.dumps(key, sort_keys=True)


class Labeller:
    """Labels come from those it has been shown, then from the checkpoint, and last from exact Q."""

    def __init__(self, domain: Domain, store: Store, runtime: Runtime) -> None:
        self._domain, self._runtime = domain, runtime
        self._checkpoint = store.checkpoint(checkpoint_key(domain))
        self._known: dict[bytes, Array] = {}
        self.computed = 0

    def remember(self, labels: Labels) -> None:
        self._known.update(zip(_keys(labels.eta, labels.sigma2), labels.q, strict=True))

    def label(self, step: str, eta: Array, sigma2: Array) -> Labels:
        keys = _keys(eta, sigma2)
        missing = np.flatnonzero([key not in self._known for key in keys])
        chunks, size = [], _chunk_rows(len(missing), label_cost(self._domain))
        for start in range(0, len(missing), size):
            rows = missing[start : start + size]
            if (saved := self._checkpoint.read(_name(eta[rows], sigma2[rows]))) is None:
                chunks.append((eta[rows], sigma2[rows]))
            else:
                self.remember(saved)
        done = len(eta) - sum(len(chunk) for chunk, _ in chunks)
        self._runtime.progress(step, done, len(eta))
        for labels in self._runtime.spread(partial(_exact, self._domain.response), chunks):
            self._checkpoint.write(_name(labels.eta, labels.sigma2), labels)
            self.remember(labels)
            self.computed += len(labels.eta)
            done += len(labels.eta)
            self._runtime.progress(step, done, len(eta))
        return Labels(eta, sigma2, np.array([self._known[key] for key in keys]))


def joined(first: Labels, second: Labels) -> Labels:
    return Labels(*map(np.concatenate, zip(vars(first).values(), vars(second).values(), strict=True)))


def _chunk_rows(labels: int, cost: float) -> int:
    seconds = np.clip(labels * cost / _CHUNKS, *_CHUNK_SECONDS)
    return int(np.clip(seconds / cost, *_CHUNK_ROWS))


def _exact(response: Response, points: tuple[Array, Array]) -> Labels:
    return Labels(*points, exact_information(response, LABEL_ACCURACY).q(*points))


def _keys(eta: Array, sigma2: Array) -> list[bytes]:
    points = np.ascontiguousarray(np.column_stack([eta, sigma2]))
    return points.view(f"V{points.itemsize * points.shape[1]}").ravel().tolist()


def _name(eta: Array, sigma2: Array) -> str:
    return hashlib.sha256(eta.tobytes() + sigma2.tobytes()).hexdigest()
