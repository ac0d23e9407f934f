"""openapi.json is current, and the running service keeps to it."""

import json
from pathlib import Path

import pytest

from epishift.service.api.app import openapi_document

COMMITTED = Path(__file__).resolve().parents[2] / "openapi.json"


def test_the_committed_document_is_current():
    is_current = json.loads(COMMITTED.read_text()) == json.loads(json.dumps(openapi_document()))
    assert is_current, "openapi.json is stale: run `make openapi`"


def test_every_json_reply_is_typed():
    for path, operations in openapi_document()["paths"].items():
        for operation in operations.values():
            for status, reply in operation["responses"].items():
                for media_type, content in reply.get("content", {}).items():
                    assert "json" not in media_type or "$ref" in content["schema"], (path, status)


@pytest.mark.parametrize(
    ("route", "schema"), [("/v1/fits", "FitRequest"), ("/v1/comparisons", "ComparisonRequest")]
)
def test_the_example_requests_are_accepted(server, route, schema):
    (example,) = openapi_document()["components"]["schemas"][schema]["examples"]
    reply = server.http.post(route, json=example)
    assert reply.status_code == 202, reply.text
    server.http.delete(reply.headers["Location"])
