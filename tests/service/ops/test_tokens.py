"""Who may call what."""

import re

import httpx
import pytest

from daswatch.api.tokens import identify
from daswatch.errors import Unauthenticated
from daswatch.settings import Settings, load_settings
from mvlsw import InputError
from tests.service.calls import refused
from tests.service.ops.helpers import TOKENS, bearer, begun, status_on

PUBLIC = {"GET /healthz", "GET /readyz"}
# Besides admin, which may call everything, and operate, which may call all that read may.
# docs/security.md has the same in words.
ALLOWED = {
    "GET /metrics": {"read"},
    "GET /v1/streams": {"read"},
    "PUT /v1/streams/{id}": {"ingest"},
    "GET /v1/streams/{id}": {"read", "ingest"},
    "PATCH /v1/streams/{id}": set(),
    "DELETE /v1/streams/{id}": set(),
    "POST /v1/streams/{id}/reset": set(),
    "POST /v1/streams/{id}/frames": {"ingest"},
    "POST /v1/streams/{id}/flush": {"ingest"},
    "GET /v1/streams/{id}/dead-letters": {"read", "ingest"},
    "GET /v1/streams/{id}/probabilities": {"read"},
    "GET /v1/streams/{id}/samples": {"read"},
    "GET /v1/streams/{id}/waterfall": {"read"},
    "GET /v1/streams/{id}/series/{name}": {"read"},
    "GET /v1/streams/{id}/band-energy": {"read"},
    "GET /v1/streams/{id}/low-frequency": {"read"},
    "GET /v1/streams/{id}/reference": {"read"},
    "POST /v1/streams/{id}/reference": {"operate"},
    "GET /v1/streams/{id}/live": {"read"},
    "GET /v1/streams/{id}/labels": {"read"},
    "POST /v1/streams/{id}/labels": set(),
    "DELETE /v1/streams/{id}/labels/{label_id}": set(),
    "GET /v1/events": {"read"},
    "GET /v1/events/{event_id}": {"read"},
    "GET /v1/events/{event_id}/clip": {"read"},
    "GET /v1/events/{event_id}/clip-parts": {"read"},
    "PUT /v1/events/{event_id}/review": {"operate"},
    "DELETE /v1/events/{event_id}/review": {"operate"},
    "GET /v1/alarms": {"read"},
    "GET /v1/alarms/{alarm_id}": {"read"},
    "POST /v1/alarms/{alarm_id}/acknowledge": {"operate"},
    "POST /v1/alarms/{alarm_id}/shelve": {"operate"},
    "POST /v1/alarms/{alarm_id}/unshelve": {"operate"},
    "GET /v1/rules": {"read"},
    "GET /v1/rules/{name}": {"read"},
    "PUT /v1/rules/{name}": set(),
    "DELETE /v1/rules/{name}": set(),
    "POST /v1/rules/{name}/try": {"read"},
    "GET /v1/destinations": {"read"},
    "POST /v1/destinations/{name}/test": set(),
    "DELETE /v1/destinations/{name}/messages": set(),
    "GET /v1/models": {"read"},
    "GET /v1/models/{name}": {"read"},
    "GET /v1/models/{name}/file": {"read"},
    "PUT /v1/models/{name}": set(),
    "DELETE /v1/models/{name}": set(),
    "POST /v1/models/{name}/classify": {"read"},
    "POST /v1/impute": {"read"},
    "POST /v1/diagnose": {"read"},
    "POST /v1/spectrum": {"read"},
}


@pytest.fixture
def stranger(guarded):
    with httpx.Client(base_url=guarded.url, trust_env=False, timeout=60) as client:
        yield client


def call(client, route, headers=None):
    method, path = route.split()
    return client.request(method, re.sub(r"\{\w+\}", "404", path), headers=headers)


def test_every_route_has_its_scopes_decided(stranger):
    paths = stranger.get("/openapi.json").json()["paths"]
    routes = {f"{verb.upper()} {path}": it for path in paths for verb, it in paths[path].items()}
    assert routes.keys() == PUBLIC | ALLOWED.keys()
    assert {route for route, about in routes.items() if not about.get("security")} == PUBLIC


@pytest.mark.parametrize("route", ALLOWED)
def test_a_route_lets_in_its_scopes_and_no_other(stranger, route):
    for headers in (None, {"Authorization": "Bearer unknown"}):
        answer = call(stranger, route, headers)
        refused(answer, 401, "Authorization: Bearer")
        assert answer.headers["www-authenticate"] == "Bearer"
    for scope in ("read", "operate", "ingest", "admin"):
        answer = call(stranger, route, bearer(scope))
        held = {scope, "read"} if scope == "operate" else {scope}
        if held & {"admin", *ALLOWED[route]}:
            assert answer.status_code in (200, 404, 409, 415, 422), (scope, answer.text)
        else:
            refused(answer, 403, "admin scope")


@pytest.mark.parametrize("path", ["/healthz", "/readyz", "/docs"])
def test_probes_and_docs_need_no_token(stranger, path):
    assert stranger.get(path).status_code == 200


@pytest.mark.parametrize(
    ("header", "status"),
    [
        (f"bearer  {TOKENS['read']}", 200),
        (f"Bearer {TOKENS['second admin']}", 200),
        (f"Bearer {TOKENS['read'][:-1]}", 401),
        (f"Bearer {TOKENS['read']}0", 401),
        (f"Bearer {TOKENS['read'].upper()}", 401),
        (f"Bearer {TOKENS['admin']}, {TOKENS['second admin']}", 401),
        (f"Basic {TOKENS['read']}", 401),
        (TOKENS["read"], 401),
        ("Bearer", 401),
        ("Bearer clé", 401),
    ],
)
def test_only_a_whole_token_counts(stranger, header, status):
    answer = stranger.get("/v1/streams", headers={"Authorization": header.encode()})
    assert answer.status_code == status


def test_only_the_variable_of_named_tokens_is_split_into_parts():
    settings = Settings(read_token="ana:admin:word", named_tokens="bo:operate:a:b, cy:admin:c")
    assert identify(settings, "Bearer ana:admin:word") == ({"read"}, None)
    assert identify(settings, "Bearer a:b") == ({"operate"}, "bo")
    assert identify(settings, "Bearer c") == ({"admin"}, "cy")
    for part in ("word", "bo", "bo:operate:a:b"):
        with pytest.raises(Unauthenticated):
            identify(settings, f"Bearer {part}")
    with pytest.raises(InputError, match="NAME:SCOPE:SECRET") as refusal:
        load_settings(named_tokens="bo:owner:hush")
    assert "hush" not in str(refusal.value)


def test_a_token_in_the_url_does_not_count(stranger):
    refused(stranger.get("/v1/streams", params={"token": TOKENS["admin"]}), 401)


@pytest.mark.parametrize("request_line", ["PUT /v1/streams/x", "POST /v1/streams/x/frames"])
def test_a_stranger_is_refused_before_sending_a_body(guarded, request_line):
    with begun(guarded, request_line, 1000, {"Content-Type": "application/json"}) as connection:
        assert status_on(connection) == 401


def test_a_refused_request_changes_nothing(guarded, stranger, name):
    settings = {"channels": 8, "sample_rate": 100}
    refused(stranger.put(f"/v1/streams/{name}", json=settings, headers=bearer("read")), 403)
    refused(guarded.http.get(f"/v1/streams/{name}"), 404)
