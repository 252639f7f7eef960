"""The JSON in a store: Zarr groups, and objects that carry a format version and a checksum."""

import hashlib
import json
from typing import Any, TypeAlias

import numpy as np

from store.errors import DamageError, NewerFormatError

Bytes: TypeAlias = bytes | bytearray

# The newest format that is read. Each document is written in the oldest that can hold it, so that an earlier
# release can still share a store, and passes over just the surrogates that it would misread.
FORMAT = 2
FIRST_FORMAT = 1
METADATA = "zarr.json"


def digest(value: Any) -> str:
    """The SHA-256 of a JSON value, whatever its layout or the order of its keys."""
    return hashlib.sha256(encode(value)).hexdigest()


def encode(value: Any, indent: int | None = None) -> bytes:
    separators = (",", ": " if indent else ":")
    return json.dumps(value, sort_keys=True, indent=indent, separators=separators, allow_nan=False).encode()


def decode(data: Bytes, name: str) -> dict[str, Any]:
    try:
        value = json.loads(data)
    except (ValueError, RecursionError):
        raise DamageError(f"{name} is not JSON") from None
    if not isinstance(value, dict):
        raise DamageError(f"{name} is not a JSON object")
    return value


def plain(value: Any) -> Any:
    """The value as it will read back: tuples as lists, keys as text, NumPy's numbers as Python's."""
    return json.loads(json.dumps(value, allow_nan=False, default=_from_numpy))


def _from_numpy(value: object) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"a {type(value).__name__} is not a JSON value")


def group(attributes: dict[str, Any]) -> bytes:
    """The metadata file of a Zarr group."""
    return encode({"zarr_format": 3, "node_type": "group", "attributes": attributes}, indent=1)


def attributes_of(data: Bytes) -> dict[str, Any]:
    """The inverse of `group`."""
    document = decode(data, METADATA)
    attributes = document.get("attributes")
    is_group = (document.get("zarr_format"), document.get("node_type")) == (3, "group")
    if not is_group or not isinstance(attributes, dict):
        raise DamageError(f"{METADATA} does not describe a Zarr group")
    return attributes


def with_checksum(content: dict[str, Any], version: int = FIRST_FORMAT) -> dict[str, Any]:
    """The content, with the format version and a SHA-256 of both."""
    versioned = content | {"format": version}
    return versioned | {"checksum": digest(versioned)}


def verified(document: dict[str, Any], name: str) -> dict[str, Any]:
    """The content of a document from `with_checksum`. `name` is its file, for the error if it is damaged."""
    # The version comes first, since a later format may have another kind of checksum.
    check_format(document.get("format"))
    content = {key: value for key, value in document.items() if key != "checksum"}
    try:
        intact = content.get("format") in (FIRST_FORMAT, FORMAT) and document.get("checksum") == digest(
            content
        )
    except (ValueError, RecursionError):  # Python reads NaN, which is never written
        intact = False
    if not intact:
        raise DamageError(f"{name} does not match its checksum")
    return content


def check_format(version: object) -> None:
    if isinstance(version, int | float) and version > FORMAT:
        raise NewerFormatError(f"is in format version {version}, and this blockopt reads up to {FORMAT}")
