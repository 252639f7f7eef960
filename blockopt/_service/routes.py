"""The routes. Whatever may block runs on a thread, so that the event loop is always free."""

from collections.abc import Callable
from http import HTTPStatus
from importlib.metadata import version
from importlib.resources import files
from typing import Annotated, Any

import anyio
import jinja2
from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import HTMLResponse

import store as storage
from blockopt._responses import require_agreement
from blockopt._service import admission, openapi, prediction, schemas, settings
from blockopt._service.bodies import BYTES, JSON, NPY, read_body
from blockopt._service.job_queue import JobQueue, JobRequest
from blockopt._store import Store, open_store

_BATCH_LIMITS = {JSON: settings.MAX_JSON_BYTES, NPY: settings.MAX_NPY_BYTES, BYTES: settings.MAX_NPY_BYTES}
_EXPECTED = Query(description="If given, it is checked against the surrogate.")


def page_routes(store: Store, queue: JobQueue) -> APIRouter:
    router = APIRouter(tags=["service"])
    text = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined).from_string(text)
    about = schemas.Health(status="ok", version=version("blockopt"), read_only=queue.read_only)

    @router.get("/", response_class=HTMLResponse)
    def page() -> str:
        """The surrogates and the jobs, for a browser."""
        warnings: list[str] = []
        records = open_store(store, warnings.append).records()
        return template.render(about=about, records=records, warnings=warnings, jobs=queue.jobs())

    @router.get("/health")
    async def health() -> schemas.Health:
        """The one route that needs no token."""
        return about

    return router


def surrogate_routes(store: Store) -> APIRouter:
    router = APIRouter(prefix="/surrogates", tags=["surrogates"])
    cache = prediction.Cache(store)

    @router.get("", response_model=schemas.Surrogates)
    def list_surrogates() -> Any:
        """Oldest first."""
        warnings: list[str] = []
        records = open_store(store, warnings.append).records()
        return {"surrogates": [record.to_dict() for record in records], "warnings": warnings}

    @router.get("/{id}", response_model=schemas.Surrogate)
    def show_surrogate(id: str) -> Any:
        """An id may be cut to its first four or more characters."""
        return store.show(id).to_dict()

    @router.post("/{id}/predict", response_model=schemas.Prediction, openapi_extra=openapi.PREDICT)
    async def predict(
        id: str,
        request: Request,
        sigma2: Annotated[float | None, Query(description="For a .npy body.")] = None,
        family: Annotated[str | None, _EXPECTED] = None,
        link: Annotated[str | None, _EXPECTED] = None,
        trials: Annotated[int | None, _EXPECTED] = None,
        run_sigma2: Annotated[float | None, _EXPECTED] = None,
        theta: Annotated[float | None, _EXPECTED] = None,
        natural_response: Annotated[float | None, _EXPECTED] = None,
    ) -> Response:
        """Q for each row of η. JSON is answered with JSON, and .npy with .npy."""
        expected = {
            "family": family,
            "link": link,
            "trials": trials,
            "run_sigma2": run_sigma2,
            "theta": theta,
            "natural_response": natural_response,
        }
        media_type, body = await read_body(request, _BATCH_LIMITS, parameters=["sigma2", *expected])

        def answer() -> Response:
            surrogate = cache[id]
            require_agreement(surrogate.record.domain.response, **expected)
            return (prediction.from_json if media_type == JSON else prediction.from_npy)(
                surrogate, body, sigma2
            )

        return await anyio.to_thread.run_sync(answer)

    return router


def job_routes(
    store: Store, queue: JobQueue, max_cost: float, one_at_a_time: anyio.CapacityLimiter
) -> APIRouter:
    """Studies are read under `one_at_a_time`."""
    router = APIRouter(tags=["jobs"])
    as_job: dict[str, Any] = {"response_model_exclude_none": True}

    async def post(
        request: Request, response: Response, admit: Callable[[bytes, storage.Store, float], JobRequest]
    ) -> schemas.Job:
        _, body = await read_body(request, {JSON: settings.MAX_JOB_BYTES})
        silent = open_store(store, lambda _: None)  # the job itself will warn of any damage
        job = await anyio.to_thread.run_sync(
            lambda: queue.add(admit(body, silent, max_cost)), limiter=one_at_a_time
        )
        response.headers["Location"] = f"/jobs/{job.id}"
        return job

    @router.post("/trainings", status_code=HTTPStatus.ACCEPTED, openapi_extra=openapi.TRAIN, **as_job)
    async def train(request: Request, response: Response) -> schemas.Job:
        """Train a surrogate, unless a stored one serves. An equal training that is unfinished is shared."""
        return await post(request, response, admission.training_request)

    @router.post("/designs", status_code=HTTPStatus.ACCEPTED, openapi_extra=openapi.DESIGN, **as_job)
    async def design(request: Request, response: Response) -> schemas.Job:
        """Find the best design for a study, or the best blocks to add to those already run."""
        return await post(request, response, admission.design_request)

    @router.post("/evaluations", status_code=HTTPStatus.ACCEPTED, openapi_extra=openapi.EVALUATE, **as_job)
    async def evaluate(request: Request, response: Response) -> schemas.Job:
        """Score a run sheet."""
        return await post(request, response, admission.evaluation_request)

    @router.post("/fits", status_code=HTTPStatus.ACCEPTED, openapi_extra=openapi.FIT, **as_job)
    async def fit(request: Request, response: Response) -> schemas.Job:
        """Fit the study's model to a filled-in run sheet. The study needs no prior."""
        return await post(request, response, admission.fit_request)

    @router.post("/sizings", status_code=HTTPStatus.ACCEPTED, openapi_extra=openapi.SIZE, **as_job)
    async def size(request: Request, response: Response) -> schemas.Job:
        """Find the cheapest experiment that has the power, or the best within a budget."""
        return await post(request, response, admission.sizing_request)

    @router.get("/jobs", **as_job)
    def list_jobs() -> schemas.Jobs:
        return schemas.Jobs(jobs=queue.jobs())

    @router.get("/jobs/{id}", **as_job)
    def show_job(id: str) -> schemas.Job:
        return queue.job(id)

    @router.delete("/jobs/{id}", **as_job)
    def cancel_job(id: str) -> schemas.Job:
        """A job that has finished stays as it is."""
        return queue.cancel(id)

    @router.get("/jobs/{id}/{name}", response_class=Response, openapi_extra=openapi.FILE)
    def fetch_file(id: str, name: str) -> Response:
        """One of the job's `files`: request.json, summary.json, report.html, runs.csv or runs.xlsx."""
        return Response(queue.file(id, name), media_type=openapi.FILE_TYPES[name.rpartition(".")[2]])

    return router
