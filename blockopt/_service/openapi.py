"""The parts of the OpenAPI schema that FastAPI cannot infer, since routes read their own bodies."""

from base64 import b64encode
from typing import Any

from fastapi import FastAPI
from pydantic import Field
from pydantic.json_schema import models_json_schema

from blockopt._service.bodies import JSON, NPY
from blockopt._service.schemas import (
    Batch,
    DesignOptions,
    DomainTraining,
    EvaluationOptions,
    FitOptions,
    OneUpload,
    SizeOptions,
    TrainingOptions,
    Uploading,
)
from designer.study import StudySchema
from designer.study.schema import PriorSchema

FILE_TYPES = {
    "json": JSON,
    "html": "text/html",
    "csv": "text/csv",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}

_REFERENCE = "#/components/schemas/{model}"
_BINARY = {"schema": {"type": "string", "format": "binary"}}
_STUDY: dict[str, Any] = {
    "model": {"formula": "x1 + x2", "block_size": 4},
    "factors": {"x1": {"range": [-1, 1]}, "x2": {"range": [-1, 1]}},
    "prior": {"sigma2": 5, "coefficients": {"intercept": 0, "x1": {"uniform": [3, 5]}, "x2": 5}},
    "design": {"blocks": 12},
}
_RUNS = [
    {"block": block, "x1": x1, "x2": x2, "response": int(block % 3 == 0 or x1 + x2 > block % 2)}
    for block in (1, 2, 3, 4)
    for x1 in (-1, 1)
    for x2 in (-1, 1)
]


class StudyTraining(TrainingOptions, Uploading, StudySchema):
    """A training for whatever domain a study needs."""


class StudyCheck(Uploading, StudySchema):
    """A study to check."""


class StudyDesign(DesignOptions, StudySchema):
    """A study to find a design for."""


class StudyEvaluation(EvaluationOptions, StudySchema):
    """A study, and a design to score."""


class StudyFit(FitOptions, StudySchema):
    """A study, and the responses to fit its model to."""

    prior: PriorSchema = Field(default_factory=PriorSchema.model_construct)


class StudySizing(SizeOptions, StudySchema):
    """A study, and the sizes to compare."""


_STUDIES = (StudySchema, StudyTraining, StudyCheck, StudyDesign, StudyEvaluation, StudyFit, StudySizing)


def _body(example: object, *models: type, others: dict[str, Any] | None = None) -> dict[str, Any]:
    choices = [{"$ref": _REFERENCE.format(model=model.__name__)} for model in models]
    described = {"schema": {"oneOf": choices} if choices[1:] else choices[0], "example": example}
    return {"requestBody": {"required": True, "content": {JSON: described} | (others or {})}}


PREDICT = _body({"eta": [[0.5, -1.0, 2.0, 0.0]]}, Batch, others={NPY: _BINARY}) | {
    "responses": {"200": {"content": {NPY: _BINARY}}}
}
TRAIN = _body({"block_size": 4, "sigma2": 5, "eta_max": 20}, DomainTraining, StudyTraining)
DESIGN = _body(_STUDY, StudyDesign)
EVALUATE = _body(_STUDY | {"runs": _RUNS}, StudyEvaluation)
FIT = _body(_STUDY | {"runs": _RUNS}, StudyFit)
SIZE = _body(_STUDY | {"block_sizes": [2, 4]}, StudySizing)
CHECK = _body(_STUDY, StudyCheck)
READ = _body({"uploads": {"study.toml": b64encode(b"[model]\nblock_size = 4\n").decode()}}, OneUpload)
WRITE = _body(_STUDY, StudySchema)
FILE: dict[str, Any] = {
    "responses": {"200": {"content": {media_type: {} for media_type in FILE_TYPES.values()}}}
}


def complete(app: FastAPI, *, has_token: bool) -> None:
    """Have the app's schema define the requests' models, and say how to give the token."""
    inferred = app.openapi

    def completed() -> dict[str, Any]:
        schema = inferred()
        models = (Batch, DomainTraining, OneUpload, *_STUDIES)
        _, found = models_json_schema([(model, "validation") for model in models], ref_template=_REFERENCE)
        schema["components"]["schemas"] |= found["$defs"]
        if has_token:
            schema["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
            schema["security"] = [{"token": []}]
            schema["paths"]["/health"]["get"]["security"] = []
        return schema

    app.openapi = completed  # type: ignore[method-assign]
