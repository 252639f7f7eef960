"""The planning page, and the routes that only it needs. Its jobs go to the service's own routes."""

import base64
import tempfile
from collections.abc import Callable
from http import HTTPStatus
from pathlib import Path
from typing import Any, TypeVar

import anyio
from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse

from blockopt._examples import example, examples
from blockopt._service import openapi, schemas, settings
from blockopt._service.bodies import JSON, read_body, validated
from blockopt._service.posted import document_in, opened
from blockopt._service.preview import preview
from blockopt._service.refusal import RefusalError
from blockopt._service.study_text import sections_in, study_text
from designer.criteria import CRITERIA
from designer.study.messages import quoted
from surrogates.families import FAMILIES, links_of, plain_response, possible_parameters

Answer = TypeVar("Answer")

_FOLDER = Path(__file__).with_name("plan")
# Not by `mimetypes`: Windows's registry may call a script text/plain, which a browser will not run.
_MEDIA_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)


def plan_routes(one_at_a_time: anyio.CapacityLimiter, read_only: bool) -> APIRouter:
    """Studies are read under `one_at_a_time`."""
    router = APIRouter(prefix="/plan", tags=["planning page"])
    parts = {path.name: path for path in _FOLDER.iterdir() if path.suffix in _MEDIA_TYPES}

    async def answer(request: Request, work: Callable[[dict[str, Any]], Answer]) -> Answer:
        _, body = await read_body(request, {JSON: settings.MAX_JOB_BYTES})
        return await anyio.to_thread.run_sync(lambda: work(document_in(body)), limiter=one_at_a_time)

    @router.get("", response_class=HTMLResponse)
    def plan() -> Response:
        """The planning page."""
        page = (_FOLDER / "index.html").read_bytes()
        return HTMLResponse(page, headers={"Content-Security-Policy": _POLICY})

    @router.get("/static/{name}", include_in_schema=False)
    def part_of_the_page(name: str) -> Response:
        if name not in parts:
            raise RefusalError(HTTPStatus.NOT_FOUND, f"the page has no part {quoted(name)}; reload /plan")
        return Response(parts[name].read_bytes(), media_type=_MEDIA_TYPES[parts[name].suffix])

    @router.get("/choices")
    def list_choices() -> schemas.Choices:
        """What the form offers."""
        return schemas.Choices(
            examples=examples(),
            families={name: _family(name) for name in FAMILIES},
            criteria={
                name: {"takes_terms": each.takes_terms, "takes_targets": each.takes_targets}
                for name, each in CRITERIA.items()
            },
            most_upload_bytes=settings.MAX_UPLOAD_BYTES,
            read_only=read_only,
        )

    @router.get("/examples/{name}")
    def show_example(name: str) -> schemas.StudyFile:
        """An example's sections, and any files that they name."""
        if name not in examples():
            raise RefusalError(
                HTTPStatus.NOT_FOUND,
                f"there is no example {quoted(name)}; use one of: {', '.join(examples())}",
            )
        with tempfile.TemporaryDirectory(prefix="blockopt-") as folder:
            path = example(name, folder)
            others = (other for other in path.parent.iterdir() if other != path)
            files = {other.name: base64.b64encode(other.read_bytes()).decode() for other in others}
            return schemas.StudyFile(study=sections_in(path), uploads=files)

    @router.post("/check", response_model_exclude_none=True, openapi_extra=openapi.CHECK)
    async def check_study(request: Request) -> schemas.Preview:
        """A study's first fault, its warnings and the curves that its prior implies. It may be unfinished."""
        return await answer(request, preview)

    @router.post("/read", openapi_extra=openapi.READ)
    async def read_study_file(request: Request) -> schemas.StudyFile:
        """The sections of an uploaded study file."""
        return await answer(request, _read)

    @router.post("/write", openapi_extra=openapi.WRITE)
    async def write_study_file(request: Request) -> schemas.StudyText:
        """A study file with these sections."""
        return await answer(request, lambda sections: schemas.StudyText(text=study_text(sections)))

    return router


def _family(name: str) -> dict[str, Any]:
    response = plain_response(name, None)
    return {
        "links": links_of(name),
        "is_bounded": response.is_bounded,
        "is_linear": response.link_function.is_linear,
        "needs": list(response.parameters),
        "parameters": possible_parameters(response),
    }


def _read(document: dict[str, Any]) -> schemas.StudyFile:
    (name,) = validated(schemas.OneUpload, document).uploads
    with opened(document, schemas.OneUpload) as posted:
        return schemas.StudyFile(study=sections_in(posted.uploads.path(name)), uploads={})
