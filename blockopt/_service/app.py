"""The application: its routes, how each error is answered, and the runners that live as long as it does."""

from collections.abc import AsyncIterator, Sequence
from contextlib import ExitStack, asynccontextmanager
from http import HTTPStatus
from importlib.metadata import version

import anyio
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse

from blockopt._service import openapi, routes
from blockopt._service.access import Access
from blockopt._service.fields import FieldError
from blockopt._service.guard import Guard, refused
from blockopt._service.job_queue import JobQueue
from blockopt._service.plan_routes import plan_routes
from blockopt._service.refusal import RefusalError
from blockopt._service.runner import JobRunner
from blockopt._service.schemas import Problem
from blockopt._store import Store
from store.errors import UnknownSurrogateError
from surrogates.errors import BlockoptError, InputError


def make_app(
    store: Store, queue: JobQueue, access: Access, max_cost: float, runners: Sequence[JobRunner]
) -> FastAPI:
    """The service as an ASGI application. `runners` start and stop with it."""

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        with ExitStack() as stack:
            for runner in runners:
                runner.start()
                stack.callback(runner.stop)
            yield

    app = FastAPI(
        title="blockopt",
        summary="Stored surrogates of Q, and optimal designs for blocked experiments.",
        version=version("blockopt"),
        docs_url=None,  # both of FastAPI's pages load scripts from other sites
        redoc_url=None,
        lifespan=lifespan,
        generate_unique_id_function=lambda route: route.name,
        responses={
            "4XX": {"model": Problem, "description": "The request is refused."},
            503: {"model": Problem, "description": "The store or its jobs are damaged or out of reach."},
        },
    )
    app.include_router(routes.page_routes(store, queue))
    app.include_router(routes.surrogate_routes(store))
    one_at_a_time = anyio.CapacityLimiter(1)  # reading a study holds the GIL, which prediction needs too
    app.include_router(routes.job_routes(store, queue, max_cost, one_at_a_time))
    app.include_router(plan_routes(one_at_a_time, access.read_only))
    for kind in (RefusalError, BlockoptError, RequestValidationError):
        app.add_exception_handler(kind, _answer)
    app.add_middleware(Guard, access=access)
    openapi.complete(app, has_token=access.token is not None)
    return app


async def _answer(_: Request, error: Exception) -> Response:
    """The HTTP status and message for an error."""
    match error:
        case RefusalError():
            return refused(error)
        case FieldError():
            return JSONResponse(error.problem.model_dump(exclude_none=True), HTTPStatus.UNPROCESSABLE_ENTITY)
        case RequestValidationError():
            first = error.errors()[0]
            status, message = (
                HTTPStatus.UNPROCESSABLE_ENTITY,
                f"{first['loc'][-1]} in the URL: {first['msg']}",
            )
        case UnknownSurrogateError():
            status, message = HTTPStatus.NOT_FOUND, "no surrogate has that id; GET /surrogates lists them"
        case InputError():
            status, message = HTTPStatus.UNPROCESSABLE_ENTITY, str(error)
        case _:
            status, message = HTTPStatus.SERVICE_UNAVAILABLE, str(error)
    return refused(RefusalError(status, message))
