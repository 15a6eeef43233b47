"""What protects a service that has no token: loopback, and the checks of Host and Origin."""

import socket
import subprocess

import anyio
import httpx
import pytest
from starlette.responses import Response

from daswatch.api.guard import Guard
from daswatch.settings import Settings
from mvlsw import InputError
from tests.service.calls import refused
from tests.service.ops.helpers import CORS_ORIGIN, bearer
from tests.service.processes import DASWATCH, Daswatch, environment

FOREIGN = "https://elsewhere.example"


@pytest.fixture(scope="module")
def tokenless(guarded, tmp_path_factory):
    settings = {"cors_origins": CORS_ORIGIN, "allowed_hosts": "Wells.example"}
    folder = tmp_path_factory.mktemp("tokenless")
    with Daswatch(folder, "api", redis_url=guarded.redis_url, **settings) as api:
        yield api


@pytest.mark.parametrize("role", ["serve", "api", "demo"])
def test_listening_beyond_loopback_is_refused_before_binding(tmp_path, role):
    # The port is taken, so an attempt to bind would end with another message.
    with socket.create_server(("127.0.0.1", 0)) as taken:
        command = [*DASWATCH, role, "--host", "0.0.0.0", "--port", str(taken.getsockname()[1])]
        done = subprocess.run(
            command, env=environment(), cwd=tmp_path, capture_output=True, text=True, timeout=120
        )
    assert done.returncode == 2
    assert "without a token: set DASWATCH_TOKEN" in done.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "0", "wells.example", "localhost.example"])
def test_a_token_or_the_flag_allows_any_other_address(host):
    for nothing in ({}, {"token": " , "}):
        with pytest.raises(InputError, match="without a token"):
            Settings(host=host, **nothing).check_exposure()
    for enough in ({"token": "t"}, {"read_token": "t"}, {"allow_no_token": True}):
        Settings(host=host, **enough).check_exposure()


@pytest.mark.parametrize("host", ["localhost:1", "LOCALHOST", "[::1]:1", "wells.example:443"])
def test_own_and_listed_hosts_are_answered(tokenless, host):
    assert tokenless.http.get("/v1/streams", headers={"Host": host}).status_code == 200


@pytest.mark.parametrize(
    "host", ["elsewhere.example", "localhost.example", "127.0.0.1.example", "192.0.2.1", "[", ""]
)
def test_a_foreign_host_is_refused(tokenless, host):
    for path in ("/v1/streams", "/metrics", "/"):
        answer = tokenless.http.get(path, headers={"Host": host})
        refused(answer, 403, "DASWATCH_ALLOWED_HOSTS")


def test_an_exposed_service_answers_to_addresses_and_not_to_names():
    app = Guard(Response(), Settings(host="0.0.0.0", allow_no_token=True))

    async def status(host):
        """In process: nothing listens, and nothing is sent."""
        async with httpx.AsyncClient(transport=httpx.ASGITransport(app), trust_env=False) as client:
            return (await client.get("http://localhost/", headers={"Host": host})).status_code

    assert anyio.run(status, "192.0.2.1:8000") == 200
    assert anyio.run(status, "elsewhere.example") == 403


@pytest.mark.parametrize("origin", [FOREIGN, "null", "http://127.0.0.1:1", f"{CORS_ORIGIN}.test"])
def test_a_foreign_page_can_change_nothing(tokenless, name, origin):
    path, settings = f"/v1/streams/{name}", {"channels": 8, "sample_rate": 100}
    answer = tokenless.http.put(path, json=settings, headers={"Origin": origin})
    refused(answer, 403, "DASWATCH_CORS_ORIGINS")
    assert "access-control-allow-origin" not in answer.headers
    refused(tokenless.http.get(path), 404)


def test_own_and_listed_origins_are_answered(tokenless):
    assert tokenless.http.get("/v1/streams", headers={"Origin": tokenless.url}).status_code == 200
    answer = tokenless.http.get("/v1/streams", headers={"Origin": CORS_ORIGIN})
    assert (answer.status_code, answer.headers["access-control-allow-origin"]) == (200, CORS_ORIGIN)


def preflight(service, origin):
    asked = {
        "Origin": origin,
        "Access-Control-Request-Method": "PUT",
        "Access-Control-Request-Headers": "authorization, content-type",
        "Authorization": "",
    }
    return service.http.options("/v1/streams/x", headers=asked)


def test_by_default_no_origin_is_allowed(service):
    answer = preflight(service, CORS_ORIGIN)
    refused(answer, 403)
    assert "access-control-allow-origin" not in answer.headers


def test_a_preflight_needs_no_token_and_a_listed_origin(guarded):
    answer = preflight(guarded, CORS_ORIGIN)
    assert (answer.status_code, answer.headers["access-control-allow-origin"]) == (200, CORS_ORIGIN)
    assert "access-control-allow-credentials" not in answer.headers
    assert "access-control-allow-origin" not in preflight(guarded, FOREIGN).headers


def test_a_listed_page_can_read_a_refusal(guarded):
    answer = guarded.http.get("/v1/streams", headers={"Origin": CORS_ORIGIN, "Authorization": ""})
    assert (answer.status_code, answer.headers["access-control-allow-origin"]) == (401, CORS_ORIGIN)


def test_with_a_token_any_host_name_will_do(guarded):
    answer = guarded.http.get("/v1/streams", headers={"Host": "proxy.example", **bearer("read")})
    assert answer.status_code == 200
    assert answer.headers["x-content-type-options"] == "nosniff"
