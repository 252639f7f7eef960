"""One surrogate as a Zarr group: its files, its id, and the checks on reading it."""

import re
from collections.abc import Callable
from dataclasses import asdict
from datetime import UTC, datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from store import arrays, documents
from store.arrays import StoredArray
from store.documents import METADATA, Bytes
from store.errors import DamageError
from store.record import (
    Labels,
    Record,
    Trained,
    Validation,
    accuracy_from_dict,
    accuracy_to_dict,
    arrays_of,
    domain_from_dict,
    domain_to_dict,
)
from surrogates.fitted.protocol import Export
from surrogates.protocol import Array

ID_LENGTH = 16
ID = re.compile(f"[0-9a-f]{{{ID_LENGTH}}}")

# Times and versions are left out, so that the same training gives the same id.
_IDENTITY = ("domain", "kind", "points", "accuracy", "seed", "settings", "fit", "arrays")
# Paths come from stores that others wrote, and `copy` writes to them.
_PATH = re.compile(r"(fit|labels|validation)(/\w[\w.-]*)+", re.ASCII)


def encode(trained: Trained) -> tuple[str, dict[str, Bytes]]:
    """The id of a trained surrogate, and its files by path."""
    domain, export = trained.fitted.domain, trained.fitted.export()
    parts = {
        "fit": export.arrays,
        "labels": arrays_of(trained.labels),
        "validation": arrays_of(trained.validation),
    }
    named = {f"{part}/{name}": np.asarray(array) for part in parts for name, array in parts[part].items()}
    files: dict[str, Bytes] = dict(arrays.encode(named))
    del files[METADATA]
    manifest = documents.plain(
        {
            "domain": domain_to_dict(domain),
            "kind": trained.kind,
            "points": len(trained.labels.eta),
            "accuracy": accuracy_to_dict(trained.accuracy),
            "seed": trained.seed,
            "settings": trained.settings,
            "fit": {"form": export.form, "settings": export.settings},
            "arrays": {name: asdict(StoredArray.of(array)) for name, array in named.items()},
            "metadata": {path: arrays.sha256(files[path]) for path in files if path.endswith(METADATA)},
            "provenance": trained.provenance,
            "cost": trained.fitted.cost(domain.block_size, domain.sigma2[1]),
            "created": datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
        }
    )
    id = _identify(manifest)
    header = documents.with_checksum(manifest | {"id": id}, _format_of(trained, export))
    return id, files | {METADATA: documents.group(header)}


def _format_of(trained: Trained, export: Export) -> int:
    """Format 2 adds the parameters of a run's distribution, noisy labels, and corrections to `averaged`."""
    is_new = (
        trained.fitted.domain.response.parameters or trained.labels.noise is not None or export.has_baseline
    )
    return documents.FORMAT if is_new else documents.FIRST_FORMAT


def _identify(manifest: dict[str, Any]) -> str:
    return documents.digest({key: manifest[key] for key in _IDENTITY})[:ID_LENGTH]


class Entry:
    """A stored surrogate whose metadata is intact. Each method checks the files that it reads.

    `read` gives a file's bytes from its path in the group.
    """

    def __init__(self, id: str, read: Callable[[str], Bytes]) -> None:
        self._source = read
        self._header = self._read(METADATA)
        manifest = documents.verified(documents.attributes_of(self._header), METADATA)
        try:
            if not manifest["id"] == _identify(manifest) == id:
                raise DamageError(f"{METADATA} describes another surrogate")
            self.record = _record(manifest)
            self._form, self._settings = manifest["fit"]["form"], manifest["fit"]["settings"]
            self._arrays = {name: StoredArray(**values) for name, values in manifest["arrays"].items()}
            self._metadata: dict[str, str] = dict(manifest["metadata"])
            if not all(map(_PATH.fullmatch, [*self._arrays, *self._metadata])):
                raise DamageError(f"{METADATA} names a file outside the surrogate")
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise DamageError(f"{METADATA} is malformed ({error!r})") from error

    def export(self) -> Export:
        return Export(self._form, self._settings, self._part("fit"))

    def labels(self) -> Labels:
        return Labels(**self._part("labels"))

    def validation(self) -> Validation:
        return Validation(**self._part("validation"))

    def files(self) -> dict[str, Bytes]:
        """Every file by path, checked down to the digests from which the id comes."""
        files = {path: self._read_metadata(path) for path in self._metadata}
        for name, stored in self._arrays.items():
            if path := stored.chunk(name):
                files[path] = self._read(path)
                if arrays.sha256(stored.decode(files[path], path).data) != stored.sha256:
                    raise DamageError(f"{path} does not match its checksum")
        return files | {METADATA: self._header}

    def _part(self, part: str) -> dict[str, Array]:
        prefix = f"{part}/"
        for path in self._metadata:
            if path.startswith(prefix):
                self._read_metadata(path)
        return {
            name.removeprefix(prefix): self._array(name) for name in self._arrays if name.startswith(prefix)
        }

    def _array(self, name: str) -> NDArray[Any]:
        stored = self._arrays[name]
        path = stored.chunk(name)
        return stored.decode(self._read(path), path) if path else np.empty(stored.shape, stored.dtype)

    def _read_metadata(self, path: str) -> Bytes:
        data = self._read(path)
        if arrays.sha256(data) != self._metadata[path]:
            raise DamageError(f"{path} does not match its checksum")
        return data

    def _read(self, path: str) -> Bytes:
        try:
            return self._source(path)
        except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
            raise DamageError(f"{path} is missing") from None


def _record(manifest: dict[str, Any]) -> Record:
    return Record(
        id=manifest["id"],
        domain=domain_from_dict(manifest["domain"]),
        kind=str(manifest["kind"]),
        points=int(manifest["points"]),
        accuracy=accuracy_from_dict(manifest["accuracy"]),
        seed=int(manifest["seed"]),
        settings=dict(manifest["settings"]),
        provenance=dict(manifest["provenance"]),
        cost=float(manifest["cost"]),
        created=str(manifest["created"]),
    )
