"""Q from stored surrogates, for bodies of JSON or .npy."""

import io
import threading
from collections import OrderedDict
from collections.abc import AsyncIterator
from http import HTTPStatus
from pathlib import Path

import numpy as np
from numpy.lib import format as npy
from pydantic_core import to_json
from starlette.responses import Response, StreamingResponse

from blockopt._responses import require_agreement
from blockopt._service import settings
from blockopt._service.bodies import JSON, NPY, json_object, validated
from blockopt._service.refusal import RefusalError
from blockopt._service.schemas import Batch, Expected
from blockopt._store import Store, Surrogate
from designer.io.npy import NpyFile
from store.record import Record
from surrogates.errors import InputError
from surrogates.protocol import Array


class Cache:
    """The surrogates used last. The store is asked each time, so one that was removed is not served."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._loaded: OrderedDict[str, Surrogate] = OrderedDict()
        self._changing, self._loading = threading.Lock(), threading.Lock()

    def __getitem__(self, id: str) -> Surrogate:
        id = self._store.show(id).id
        if surrogate := self._recall(id):
            return surrogate
        with self._loading:  # many clients that ask at once share one copy, and hold up no other surrogate
            surrogate = self._recall(id) or self._store.load(id)
            with self._changing:
                self._loaded[id] = surrogate
                if len(self._loaded) > settings.MAX_CACHED_SURROGATES:
                    self._loaded.popitem(last=False)
        return surrogate

    def _recall(self, id: str) -> Surrogate | None:
        with self._changing:
            if id in self._loaded:
                self._loaded.move_to_end(id)
            return self._loaded.get(id)


def from_json(surrogate: Surrogate, body: bytes, sigma2: float | None) -> Response:
    """Answer a JSON batch with Q as JSON. `sigma2` is the URL's, if it has one."""
    batch = validated(Batch, json_object(body))
    if sigma2 is not None and batch.sigma2 is not None:
        raise InputError("sigma2 is in both the URL and the body; give it once")
    record, rows = surrogate.record, len(batch.eta)
    require_agreement(record.domain.response, **batch.model_dump(include=set(Expected.model_fields)))
    _check_rows(rows, record, settings.MAX_JSON_ENTRIES, "send fewer, or send .npy")
    m = record.domain.block_size
    for number, row in enumerate(batch.eta, 1):
        if len(row) != m:
            raise InputError(f"eta has {len(row)} numbers in row {number}; {_one_per_run(record)}")
    q = surrogate.predict(np.reshape(batch.eta, (rows, m)), batch.sigma2 if sigma2 is None else sigma2)
    return Response(to_json({"q": q.tolist()}), media_type=JSON)


def from_npy(surrogate: Surrogate, body: bytes, sigma2: float | None) -> Response:
    """Answer η, (n, m), with Q, (n, m, m), both as .npy."""
    eta, record = NpyFile.of(io.BytesIO(body), Path("the body")), surrogate.record
    if eta.shape[1:] != (record.domain.block_size,):
        raise InputError(f"the body has shape {eta.shape}; {_one_per_run(record)}")
    _check_rows(eta.shape[0], record, settings.MAX_NPY_ENTRIES, "send fewer")
    return _as_npy(surrogate.predict(eta[:], sigma2))


def _one_per_run(record: Record) -> str:
    return (
        f"give a row per block, with {record.domain.block_size} columns for this surrogate ({record.domain})"
    )


def _check_rows(rows: int, record: Record, most_entries: int, remedy: str) -> None:
    """Refuse a batch whose answer would be too large, or would take too long."""
    most = min(most_entries // record.domain.block_size**2, int(settings.MAX_BATCH_SECONDS / record.cost))
    if rows > most:
        raise RefusalError(
            HTTPStatus.REQUEST_ENTITY_TOO_LARGE,
            f"the batch has {rows:,} rows, and the limit for this surrogate is {most:,}; {remedy}",
        )


def _as_npy(q: Array) -> Response:
    """Sent in pieces, as the client takes them, so that Q is never copied whole."""
    header = io.BytesIO()
    npy.write_array_header_1_0(header, npy.header_data_from_array_1_0(q))
    data = q.reshape(-1).view(np.uint8)

    async def pieces() -> AsyncIterator[bytes]:
        yield header.getvalue()
        for start in range(0, len(data), settings.MEGABYTE):
            yield data[start : start + settings.MEGABYTE].tobytes()

    return StreamingResponse(
        pieces(), headers={"Content-Length": str(header.tell() + len(data))}, media_type=NPY
    )
