"""Labels at the points asked for, computed only where they have not been before."""

import hashlib

import numpy as np

from store import Store
from store.record import Labels, arrays_of
from surrogates.protocol import Array
from surrogates.runtime import Runtime
from training.source import Source

_CHUNKS = 128
_CHUNK_SECONDS = (0.05, 2.0)  # long against the cost of a cluster's task, and short enough to lose
_CHUNK_ROWS = (8, 8192)


class Labeller:
    """Labels come from those it has been shown, then from the checkpoint, and last from the source."""

    def __init__(self, source: Source, store: Store, runtime: Runtime) -> None:
        self._source, self._runtime = source, runtime
        self._checkpoint = store.checkpoint(source.key)
        self._known: dict[bytes, Array] = {}
        self._noise: dict[bytes, float] = {}
        self.computed = 0

    def remember(self, labels: Labels) -> None:
        """They must be from the same source."""
        keys = _keys(labels.eta, labels.sigma2)
        self._known.update(zip(keys, labels.q, strict=True))
        if labels.noise is not None:
            self._noise.update(zip(keys, labels.noise, strict=True))

    def label(self, step: str, eta: Array, sigma2: Array) -> Labels:
        keys = _keys(eta, sigma2)
        missing = np.flatnonzero([key not in self._known for key in keys])
        chunks, size = [], _chunk_rows(len(missing), self._source.cost)
        for start in range(0, len(missing), size):
            rows = missing[start : start + size]
            if (saved := self._checkpoint.read(_name(eta[rows], sigma2[rows]))) is None:
                chunks.append((eta[rows], sigma2[rows]))
            else:
                self.remember(saved)
        done = len(eta) - sum(len(chunk) for chunk, _ in chunks)
        self._runtime.progress(step, done, len(eta))
        for labels in self._runtime.spread(self._source.labels, chunks):
            self._checkpoint.write(_name(labels.eta, labels.sigma2), labels)
            self.remember(labels)
            self.computed += len(labels.eta)
            done += len(labels.eta)
            self._runtime.progress(step, done, len(eta))
        noise = None if self._source.samples is None else np.array([self._noise[key] for key in keys])
        return Labels(eta, sigma2, np.array([self._known[key] for key in keys]), noise)


def joined(first: Labels, second: Labels) -> Labels:
    return Labels(
        *map(np.concatenate, zip(arrays_of(first).values(), arrays_of(second).values(), strict=True))
    )


def _chunk_rows(labels: int, cost: float) -> int:
    seconds = np.clip(labels * cost / _CHUNKS, *_CHUNK_SECONDS)
    return int(np.clip(seconds / cost, *_CHUNK_ROWS))


def _keys(eta: Array, sigma2: Array) -> list[bytes]:
    points = np.ascontiguousarray(np.column_stack([eta, sigma2]))
    return points.view(f"V{points.itemsize * points.shape[1]}").ravel().tolist()


def _name(eta: Array, sigma2: Array) -> str:
    return hashlib.sha256(eta.tobytes() + sigma2.tobytes()).hexdigest()
