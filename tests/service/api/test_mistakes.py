"""A slip in a request is refused with its remedy, and is never read as something else."""

import pytest

from daswatch.spelling import near_miss
from tests.service.calls import Stream, noise, ok, refused

IGNORED = "x-ignored-parameters"


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ("dtpye", "dtype"),
        ("DType", "dtype"),
        ("firstsample", "first_sample"),
        ("first-samples", "first_sample"),
        ("frist_sampel", "first_sample"),
        ("start_time", "start_time_ns"),
        ("axis", "axes"),
        *((other, None) for other in ("_", "t", "date", "site", "cachebust", "request_id", "")),
    ],
)
def test_what_is_a_near_miss(given, meant):
    assert near_miss(given, ["dtype", "first_sample", "start_time_ns", "axes", "rate"]) == meant


def test_a_misspelt_parameter_does_not_let_a_frame_be_misread(service, name):
    stream = Stream(service.http, name, 4)
    raw = {"content": bytes(64), "headers": {"Content-Type": "application/octet-stream"}}
    for query, word in (("firstsample=0", "first_sample"), ("dtpye=int16", "dtype")):
        problem = refused(service.http.post(f"{stream.path}/frames?{query}", **raw), 422, word)
        assert problem["field"] == query.partition("=")[0]
    refused(stream.post(noise(4, 4), start_time="2026-01-01T00:00:00Z"), 422, "start_time_ns")
    assert stream.state()["next_sample"] == 0


def test_every_parameter_of_every_route_is_suggested(service):
    for path, methods in ok(service.http.get("/openapi.json"))["paths"].items():
        for method, about in methods.items():
            for name in (p["name"] for p in about.get("parameters", ()) if p["in"] == "query"):
                slip = name[:-2] + name[-1] + name[-2] + "_"
                answer = service.http.request(method, path, params={slip: 1})
                refused(answer, 422, f"did you mean {name!r}")


def test_other_parameters_are_ignored_and_named(service, name):
    stream = Stream(service.http, name, 4)
    answer = stream.post(noise(4, 4), first_sample=0, site="north", **{"é\r\n": 1})
    assert (answer.status_code, answer.headers[IGNORED]) == (202, "site, %C3%A9%0D%0A")
    assert stream.get("probabilities", start=0, step=2).headers[IGNORED] == "step"
    assert IGNORED not in stream.get("probabilities", start=0).headers


def test_an_unknown_member_names_a_remedy(service, name):
    stream, http = Stream(service.http, name, 4), service.http
    problem = refused(http.patch(stream.path, json={"sensitivty": 0.3}), 422, "'sensitivity'?")
    assert problem["field"] == "sensitivty"
    refused(http.patch(stream.path, json={"colour": 1}), 422, "leave it out", "geometry")
    refused(http.patch(stream.path, json={"hop": 1}), 422, "cannot change")
    zones = [{"name": "a", "first_chanel": 0, "last_channel": 3}]
    answer = http.put(stream.path, json={"channels": 4, "sample_rate": 1000, "zones": zones})
    assert refused(answer, 422, "'first_channel'?")["field"] == "zones.0.first_chanel"


@pytest.mark.parametrize("dots", ["%2E", "%2E%2E"])
def test_nothing_new_is_named_with_dots_alone(service, dots):
    settings = {"channels": 4, "sample_rate": 1}
    refused(service.http.put(f"/v1/streams/{dots}", json=settings), 422, "choose another")
    refused(service.http.put(f"/v1/models/{dots}", json={"stream": "a"}), 422, "choose another")
    refused(service.http.put("/v1/streams/..", json=settings), 404, "drop the ids . and ..")
