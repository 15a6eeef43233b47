"""The OpenAPI document types every answer, and real answers have those types."""

import importlib.util
import json
import sys

import pytest
from datamodel_code_generator import DataModelType, InputFileType, generate
from jsonschema import Draft202012Validator

from tests.service.calls import Stream, noise, ok, train, two_classes, with_stripes
from tests.service.processes import wait_for

JSON = "application/json"


@pytest.fixture(scope="module")
def document(service):
    return ok(service.http.get("/openapi.json"))


def operations(document):
    return {
        (method.upper(), path): about
        for path, methods in document["paths"].items()
        for method, about in methods.items()
    }


@pytest.fixture(scope="module")
def answers(service):
    """Real answers, as (method, route, response), of a stream that has something of everything."""
    http, name, found = service.http, "typed", []
    values = {"id": name, "name": name}

    def call(method, route, path=None, **arguments):
        response = http.request(method, path or route.format(**values), **arguments)
        assert response.is_success, response.text
        found.append((method, route, response))
        return response.json()

    stream = "/v1/streams/{id}"
    x, labels = two_classes(800)
    train(http, name, x, labels, levels=1)
    settings = {"channels": 32, "sample_rate": 1000, "start_time_ns": 10**18, "warmup": 1000}
    call("PUT", stream, json=settings)
    changes = {"geometry": {"spacing": 2}, "model": name, "model_channels": [0, 9, 20]}
    call("PATCH", stream, json=changes)
    with service.redis() as producer:
        producer.xadd(f"daswatch:stream:{{{name}}}:frames", {"v": 1, "data": "odd"})
    well = Stream(http, name).send(with_stripes(noise(3000, 32), [2000]))
    rows = {"samples": [[1.0] * 31 + [None]]}
    call("POST", f"{stream}/frames", params={"first_sample": 3100}, json=rows)
    call("POST", f"{stream}/flush", params={"wait": 110})
    label = {"label": "bad", "start_sample": 2000, "stop_sample": 2048}
    call("POST", f"{stream}/labels", json=label)
    values["event_id"] = well.events(kind="stripe")[0]["id"]
    for route in ("", "/dead-letters", "/labels", "/waterfall", "/probabilities"):
        call("GET", stream + route)
    for route in ("/band-energy", "/low-frequency", "/reference"):
        call("GET", stream + route)
    call("GET", f"{stream}/series/{{name}}", f"{well.path}/series/band_energy")
    call("POST", f"{stream}/reference")
    call("GET", f"{stream}/samples", params={"start": 2990, "stop": 3101})
    call("GET", "/v1/events", params={"stream": name})
    for route in ("/v1/events/{event_id}", "/v1/models", "/v1/models/{name}"):
        call("GET", route)
    wait_for(lambda: call("GET", "/v1/events/{event_id}/clip-parts")["parts"], "the clip")
    call("PUT", "/v1/events/{event_id}/review", json={"verdict": "real"})
    call("GET", "/v1/streams")
    call("POST", f"{stream}/reset")
    body = {"samples": x[:512].tolist()}
    call("POST", "/v1/models/{name}/classify", json=body)
    call("POST", "/v1/diagnose", json=body)
    call("POST", "/v1/spectrum", json=body | {"partial": True, "step": 128})
    call("POST", "/v1/impute", json={"samples": [*body["samples"], [None, 1, 1]]})
    yield found
    ok(http.delete(well.path), 204)


def is_typed(schema):
    if "anyOf" in schema:
        return all(map(is_typed, schema["anyOf"]))
    return "$ref" in schema or schema.get("type") == "string"


def test_every_operation_has_a_typed_answer(document):
    untyped = [
        (operation, status)
        for operation, about in operations(document).items()
        for status, answer in about["responses"].items()
        for content in (answer.get("content") or {"": {}}).values()
        if status != "204" and not is_typed(content.get("schema", {}))
    ]
    assert not untyped, untyped


def test_real_answers_have_the_members_of_their_schema_and_no_others(document, answers):
    closed = {
        name: {"additionalProperties": False} | schema
        for name, schema in document["components"]["schemas"].items()
    }
    faults = []
    for method, route, response in answers:
        about = operations(document)[method, route]["responses"][str(response.status_code)]
        schema = about["content"][JSON]["schema"] | {"components": {"schemas": closed}}
        for error in Draft202012Validator(schema).iter_errors(response.json()):
            faults.append(f"{method} {route} {error.json_path}: {error.message[-200:]}")
    assert not faults, "\n".join(faults)


def test_a_generated_client_has_typed_events_streams_and_models(
    document, answers, tmp_path, monkeypatch
):
    file = tmp_path / "generated.py"
    generate(
        json.dumps(document),
        input_file_type=InputFileType.OpenAPI,
        output=file,
        output_model_type=DataModelType.PydanticV2BaseModel,
        formatters=[],
    )
    spec = importlib.util.spec_from_file_location("generated", file)
    generated = importlib.util.module_from_spec(spec)
    monkeypatch.setitem(sys.modules, "generated", generated)
    spec.loader.exec_module(generated)
    got = {route: response.content for method, route, response in answers if method == "GET"}

    events = generated.EventPage.model_validate_json(got["/v1/events"]).events
    stripe = next(event for event in events if event.kind == "stripe")
    assert (type(stripe), stripe.last_depth, stripe.review) == (generated.Event, 62.0, None)
    assert generated.Event.model_fields["start_sample"].annotation is int
    streams = generated.StreamList.model_validate_json(got["/v1/streams"]).streams
    stream = next(stream for stream in streams if stream.id == "typed")
    assert (stream.zones[-1].last_channel, stream.geometry.spacing) == (31, 2.0)
    model = generated.Model.model_validate_json(got["/v1/models/{name}"])
    assert (model.status.value, model.channels) == ("ready", 3)
