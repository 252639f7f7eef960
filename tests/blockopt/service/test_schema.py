import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from schemathesis import GenerationMode
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_schema_conformance,
    status_code_conformance,
)

from tests.blockopt.service.posts import JSON, STUDY

HOST = {"host": "localhost"}
# The routes for studies share one schema, which is slow to draw from.
EXAMPLES = {"/surrogates/{id}/predict": 15, "/trainings": 15, "/designs": 15}
CHECKS = [not_a_server_error, status_code_conformance, content_type_conformance, response_schema_conformance]


@pytest.mark.parametrize("mode", list(GenerationMode))
def test_schemathesis_finds_no_server_error_and_no_answer_outside_the_schema(mode, client, id):
    schema = schemathesis.openapi.from_asgi("/openapi.json", client.app, headers=HOST)
    real_ids = {"surrogates": id, "jobs": client.post("/designs", json=STUDY).json()["id"]}
    statuses = set()
    for operation in (result.ok() for result in schema.get_all_operations()):
        if mode.is_negative and operation.method != "post":
            continue  # any text is an id

        @settings(
            max_examples=EXAMPLES.get(operation.path, 4),
            suppress_health_check=list(HealthCheck),
            phases=[Phase.generate],
        )
        @given(case=operation.as_strategy(generation_mode=mode))
        def check(case):
            if case.path.startswith("/plan/examples") and len(str(case.path_parameters["name"])) % 2:
                case.path_parameters["name"] = "ld50"
            if "id" in (case.path_parameters or {}) and len(str(case.path_parameters["id"])) % 4:
                case.path_parameters["id"] = real_ids[case.path.split("/")[1]]
            statuses.add(case.call_and_validate(checks=CHECKS, headers=HOST).status_code)

        check()
    assert 422 in statuses
    assert 400 not in statuses  # which would mean that the guard turned the requests away


def test_the_schemas_examples_are_accepted(client):
    paths = client.get("/openapi.json").json()["paths"]
    jobs = ("/trainings", "/designs", "/evaluations", "/fits", "/sizings")
    for path in (*jobs, "/plan/check", "/plan/read", "/plan/write"):
        example = paths[path]["post"]["requestBody"]["content"][JSON["content-type"]]["example"]
        assert client.post(path, json=example).status_code == (202 if path in jobs else 200)
