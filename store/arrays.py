"""An array as Zarr files: one uncompressed little-endian chunk, followed by its CRC-32C.

Zarr writes them. Reading takes the chunk as it lies, because Zarr would read a missing chunk as zeros, and
importing it takes longer than most design searches.
"""

import hashlib
import math
from dataclasses import dataclass
from typing import Any

import google_crc32c
import numpy as np
from numpy.typing import NDArray

from store.documents import Bytes
from store.errors import DamageError

_CRC_BYTES = 4


@dataclass(frozen=True)
class StoredArray:
    """What a surrogate's metadata says of one array. Both checksums are of its bytes, in C order."""

    dtype: str
    shape: list[int]
    crc32c: int
    sha256: str

    @classmethod
    def of(cls, array: NDArray[Any]) -> "StoredArray":
        array = _little_endian(array)
        data = array.tobytes()
        return cls(array.dtype.str, list(array.shape), google_crc32c.value(data), sha256(data))

    def chunk(self, name: str) -> str | None:
        """The file that holds the numbers. An empty array has none."""
        return None if 0 in self.shape else f"{name}/c" + "/0" * len(self.shape)

    def decode(self, chunk: Bytes, path: str) -> NDArray[Any]:
        """The array in a chunk's bytes, once their length and CRC are checked. `path` is for the error."""
        dtype = np.dtype(self.dtype)
        size = math.prod(self.shape) * dtype.itemsize
        if len(chunk) != size + _CRC_BYTES:
            raise DamageError(f"{path} has {len(chunk):,} bytes, not {size + _CRC_BYTES:,}")
        data = np.frombuffer(chunk, np.uint8, size)
        if not google_crc32c.value(data) == int.from_bytes(chunk[size:], "little") == self.crc32c:
            raise DamageError(f"{path} does not match its checksum")
        # Compiled kernels would compile again for a read-only array.
        return np.require(data.view(dtype).reshape(self.shape), requirements=["A", "W"])


def sha256(data: Bytes | memoryview) -> str:
    return hashlib.sha256(data).hexdigest()


def encode(arrays: dict[str, NDArray[Any]]) -> dict[str, bytes]:
    """The files of a Zarr group with these arrays, by path."""
    import zarr
    from zarr.codecs import BytesCodec, Crc32cCodec
    from zarr.storage import MemoryStore

    files: dict[str, Any] = {}
    for name, array in arrays.items():
        zarr.create_array(
            MemoryStore(files),
            name=name,
            data=_little_endian(array),
            chunks=tuple(max(length, 1) for length in array.shape),
            serializer=BytesCodec(endian="little"),
            compressors=Crc32cCodec(),
            zarr_format=3,
            config={"write_empty_chunks": True, "order": "C"},
        )
    return {path: content.to_bytes() for path, content in files.items()}


def _little_endian(array: NDArray[Any]) -> NDArray[Any]:
    if array.dtype.kind not in "biuf":
        raise TypeError(f"an array of {array.dtype} cannot be stored")
    return np.asarray(array, array.dtype.newbyteorder("<"), order="C")
