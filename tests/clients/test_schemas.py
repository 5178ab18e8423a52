"""The published descriptions of the API and the events, under outside validators."""

import json

import pytest
from harness import ROOT, body_of, http
from jsonschema import Draft202012Validator
from openapi_spec_validator import OpenAPIV31SpecValidator

SCHEMAS = ROOT / "events" / "schemas"
EXAMPLES = [
    json.loads(line) for line in (ROOT / "events/examples/lifecycle.jsonl").read_text().splitlines()
]


def test_the_api_description_is_openapi_3_1(tenure):
    document = body_of(http("GET", f"{tenure.url}/openapi.json"))
    assert document["openapi"].startswith("3.1.")
    assert "/api/v1/events" in document["paths"]
    assert [error.message for error in OpenAPIV31SpecValidator(document).iter_errors()] == []


def test_each_schema_is_json_schema():
    schemas = sorted(SCHEMAS.glob("*.json"))
    assert schemas
    meta = Draft202012Validator(Draft202012Validator.META_SCHEMA)
    assert [path.name for path in schemas if not meta.is_valid(json.loads(path.read_text()))] == []


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example["id"])
def test_an_example_fits_its_schema(example):
    validator = Draft202012Validator(json.loads((SCHEMAS / f"{example['type']}.json").read_text()))
    assert [error.message for error in validator.iter_errors(example["data"])] == []
    # A schema that took anything would pass the line above.
    assert not validator.is_valid(dict.fromkeys(example["data"], []))
