"""Reading a request's body: only of a stated type, only up to a stated size, and only as data."""

import codecs
from collections.abc import Collection, Mapping
from http import HTTPStatus
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import from_json
from starlette.requests import ClientDisconnect, Request

from blockopt._service.refusal import RefusalError
from blockopt._service.settings import MEGABYTE
from designer.study.messages import quoted, suggestion
from surrogates.errors import InputError

JSON, NPY, BYTES = "application/json", "application/x-npy", "application/octet-stream"

Model = TypeVar("Model", bound=BaseModel)


async def read_body(
    request: Request, limits: Mapping[str, int], parameters: Collection[str] = ()
) -> tuple[str, bytes]:
    """The media type and the body. `limits` has the most bytes for each type; a web form can send none."""
    for name in request.query_params:
        if name not in parameters:
            raise InputError(
                f"the URL has the parameter {quoted(name)}; give it in the body, or leave it out"
            )
    media_type = request.headers.get("content-type", "").partition(";")[0].strip().lower()
    if media_type not in limits:
        raise RefusalError(
            HTTPStatus.UNSUPPORTED_MEDIA_TYPE,
            f"the Content-Type header is {quoted(media_type)}; give {' or '.join(limits)}",
        )
    limit = limits[media_type]
    _check_size(int(request.headers.get("content-length", 0)), limit, media_type)
    chunks, size = [], 0
    try:
        async for chunk in request.stream():
            chunks.append(chunk)
            size += len(chunk)
            _check_size(size, limit, media_type)
    except ClientDisconnect:
        raise RefusalError(HTTPStatus.BAD_REQUEST, "the body was cut short; send it again") from None
    return media_type, b"".join(chunks)


def _check_size(size: int, limit: int, media_type: str) -> None:
    if size > limit:
        raise RefusalError(
            HTTPStatus.REQUEST_ENTITY_TOO_LARGE,
            f"the body is over the limit of {limit // MEGABYTE} MB for {media_type} here; send fewer rows",
        )


def json_object(body: bytes) -> dict[str, Any]:
    """Strict JSON: no NaN, no half of a Unicode pair, no endless nesting."""
    try:
        document = from_json(body.removeprefix(codecs.BOM_UTF8), allow_inf_nan=False)
    except ValueError as error:
        raise InputError(
            f"the body is not valid JSON: {error}; send UTF-8, with finite numbers only"
        ) from None
    if not isinstance(document, dict):
        raise InputError("the body is not a JSON object; give keys and values in braces")
    return document


def validated(model: type[Model], document: Mapping[str, Any]) -> Model:
    """The document as a `model`; or an `InputError` that names one key at fault."""
    for key in document:
        if key not in model.model_fields:
            raise InputError(f"{quoted(key)} is an unknown key; {suggestion(key, model.model_fields)}")
    try:
        return model.model_validate(document)
    except ValidationError as failure:
        error = max(failure.errors(), key=lambda error: len(error["loc"]))  # of a union, the nearest branch
    name, *steps = error["loc"]
    if error["type"] == "missing":
        raise InputError(f"{name} is missing; add it")
    place = "".join(f", entry {step + 1}" for step in steps if isinstance(step, int))
    raise InputError(f"{name}{place} is {quoted(error['input'])}; {error['msg'].replace('Input', 'it', 1)}")
