"""Labels, kept as they are computed, so that no training pays for one twice."""

import hashlib
import io
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from store.errors import writing
from store.record import Labels, arrays_of
from surrogates.drafts import drafting, replace

_DIGEST_BYTES = 32


def file_name(key: str) -> str:
    """A name for any text that is safe in a path."""
    return hashlib.sha256(key.encode()).hexdigest()[:32]


@dataclass(frozen=True)
class Checkpoint:
    """Named chunks of labels. A file is a SHA-256, then η, σ², Q and any noise in NumPy's .npy format.

    Files are not flushed to disk: after a power cut the checksum shows which to compute again.
    """

    folder: Path
    location: str
    warn: Callable[[str], None]

    def read(self, name: str) -> Labels | None:
        """The chunk, or None if it is absent or damaged."""
        path = self.folder / file_name(name)
        try:
            data = path.read_bytes()
        except FileNotFoundError:
            return None
        except OSError as error:
            self.warn(
                f"the checkpoint {path} cannot be read ({error.strerror}); its labels are computed again"
            )
            return None
        digest, content = data[:_DIGEST_BYTES], data[_DIGEST_BYTES:]
        if digest != self._digest(name, content):
            self.warn(f"the checkpoint {path} is damaged; its labels are computed again")
            return None
        stream, arrays = io.BytesIO(content), []
        while stream.tell() < len(content):
            arrays.append(np.load(stream, allow_pickle=False))
        return Labels(*arrays)

    def write(self, name: str, labels: Labels) -> None:
        stream = io.BytesIO()
        for array in arrays_of(labels).values():
            np.save(stream, array, allow_pickle=False)
        content = stream.getvalue()
        with writing(self.location), drafting(self.folder / f"{uuid.uuid4().hex}.part") as draft:
            self.folder.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(self._digest(name, content) + content)
            replace(draft, self.folder / file_name(name))

    def _digest(self, name: str, content: bytes) -> bytes:
        # With its place in the digest, a chunk cannot pass for another.
        return hashlib.sha256(f"{self.folder.name}/{file_name(name)}".encode() + content).digest()
