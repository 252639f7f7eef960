"""The parts of the OpenAPI schema that FastAPI cannot infer, since routes read their own bodies."""

from typing import Any

from fastapi import FastAPI
from pydantic.json_schema import models_json_schema

from blockopt._service.bodies import JSON, NPY
from blockopt._service.schemas import Batch, DomainTraining, TrainingOptions
from designer.study import StudySchema

FILE_TYPES = {
    "json": JSON,
    "html": "text/html",
    "csv": "text/csv",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}

_REFERENCE = "#/components/schemas/{model}"
_BINARY = {"schema": {"type": "string", "format": "binary"}}
_STUDY = {
    "model": {"formula": "x1 + x2", "block_size": 4},
    "factors": {"x1": {"range": [-1, 1]}, "x2": {"range": [-1, 1]}},
    "prior": {"sigma2": 5, "coefficients": {"intercept": 0, "x1": {"uniform": [3, 5]}, "x2": 5}},
    "design": {"blocks": 12},
}


class StudyTraining(TrainingOptions, StudySchema):
    """A training for whatever domain a study needs."""


def _body(example: object, *models: type, others: dict[str, Any] | None = None) -> dict[str, Any]:
    choices = [{"$ref": _REFERENCE.format(model=model.__name__)} for model in models]
    described = {"schema": {"oneOf": choices} if choices[1:] else choices[0], "example": example}
    return {"requestBody": {"required": True, "content": {JSON: described} | (others or {})}}


PREDICT = _body({"eta": [[0.5, -1.0, 2.0, 0.0]]}, Batch, others={NPY: _BINARY}) | {
    "responses": {"200": {"content": {NPY: _BINARY}}}
}
TRAIN = _body({"block_size": 4, "sigma2": 5, "eta_max": 20}, DomainTraining, StudyTraining)
DESIGN = _body(_STUDY, StudySchema)
FILE: dict[str, Any] = {
    "responses": {"200": {"content": {media_type: {} for media_type in FILE_TYPES.values()}}}
}


def complete(app: FastAPI, *, has_token: bool) -> None:
    """Have the app's schema define the requests' models, and say how to give the token."""
    inferred = app.openapi

    def completed() -> dict[str, Any]:
        schema = inferred()
        models = (Batch, DomainTraining, StudyTraining, StudySchema)
        _, found = models_json_schema([(model, "validation") for model in models], ref_template=_REFERENCE)
        schema["components"]["schemas"] |= found["$defs"]
        if has_token:
            schema["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
            schema["security"] = [{"token": []}]
            schema["paths"]["/health"]["get"]["security"] = []
        return schema

    app.openapi = completed  # type: ignore[method-assign]
