"""Redis passwords and TLS, and what the logs and the answers give away."""

import json
import shutil
import subprocess
import sys
import traceback
from urllib.parse import quote

import httpx
import pytest

from daswatch.errors import BrokerUnavailable
from daswatch.settings import Settings, load_settings
from daswatch.store import Store
from mvlsw import InputError
from tests.service.calls import Stream, noise, refused
from tests.service.ops.helpers import REDIS_PASSWORD, TOKENS
from tests.service.processes import DASWATCH, Daswatch, RedisServer, environment, free_port

AWKWARD = "p@ss/w:rd#5%?x"


def entries(log):
    """A log's lines, each of which must be JSON."""
    found = [json.loads(line) for line in log.splitlines()]
    assert all(entry.keys() >= {"time", "level", "logger", "message"} for entry in found)
    return found


def certificate(folder, name, valid_for):
    key, public = folder / f"{name}.key", folder / f"{name}.pem"
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
    about = ["-subj", f"/CN={name}", "-addext", f"subjectAltName={valid_for}"]
    subprocess.run(
        [*command.split(), *about, "-keyout", key, "-out", public], check=True, capture_output=True
    )
    return key, public


def tls_broker(folder, valid_for="IP:127.0.0.1"):
    """A broker that speaks only TLS. Its `.trusted` is the certificate to check it against."""
    if not shutil.which("openssl"):
        pytest.skip("openssl is not installed")
    key, public = certificate(folder, "broker", valid_for)
    port = free_port()
    files = ["--tls-key-file", key, "--tls-cert-file", public, "--tls-auth-clients", "no"]
    options = ["--port", 0, "--tls-port", port, *files, "--requirepass", AWKWARD]
    broker = RedisServer(folder, *options, port=port)
    broker.trusted = public
    return broker


def tls_url(broker, password=AWKWARD, trusted=None):
    query = f"ssl_ca_certs={quote(str(trusted or broker.trusted))}"
    return f"rediss://:{quote(password, safe='')}@127.0.0.1:{broker.port}/0?{query}"


def test_the_service_runs_over_tls_with_an_awkward_password(redis_installed, tmp_path):
    with (
        tls_broker(tmp_path) as broker,
        Daswatch(tmp_path, "serve", redis_url=tls_url(broker), log_level="debug") as service,
    ):
        assert (
            Stream(service.http, "well", 8).send(noise(500, 8)).flush()["processed_samples"] == 500
        )
        broker.kill()
        shown = refused(service.http.get("/v1/streams"), 503)["detail"]
        service.wait_for_log("waiting: the broker is not available")
    assert entries(service.log)
    for secret in (AWKWARD, quote(AWKWARD, safe="")):
        assert secret not in shown + service.log


def test_a_certificate_must_be_trusted_and_for_that_host(redis_installed, tmp_path):
    with tls_broker(tmp_path, "DNS:elsewhere.example") as broker:
        _, other = certificate(tmp_path, "other", "IP:127.0.0.1")
        for trusted, cause in ((other, "self.signed"), (broker.trusted, "mismatch")):
            store = Store(Settings(redis_url=tls_url(broker, trusted=trusted)))
            with pytest.raises(BrokerUnavailable, match=f"certificate verify failed.*{cause}"):
                store.broker.ping()


def test_a_wrong_password_is_reported_and_not_repeated(guarded, tmp_path):
    url = guarded.redis_url.replace(REDIS_PASSWORD, "not-the-word")
    with Daswatch(tmp_path, "api", redis_url=url, token=TOKENS["admin"]) as api:
        shown = refused(api.http.get("/v1/streams"), 503)["detail"]
        public = refused(httpx.get(f"{api.url}/readyz", trust_env=False), 503)["detail"]
        assert "daswatch_broker_up 0.0" in api.http.get("/metrics").text
    assert "password" in shown
    assert "password" in api.log
    assert "password" not in public
    assert "not-the-word" not in shown + api.log


@pytest.mark.parametrize(
    "url",
    [
        "http://:hush-word@127.0.0.1",
        "redis://:hush-word/x@127.0.0.1",
        "redis://:#hush-word@127.0.0.1",
        "redis://:1234/hush-word@127.0.0.1",
        "redis://:hush-word@127.0.0.1?no_such_option=1",
    ],
)
def test_a_malformed_url_is_refused_without_its_password(url):
    with pytest.raises(InputError) as raised:
        Store(load_settings(redis_url=url))
    assert "hush-word" not in "".join(traceback.format_exception(raised.value, limit=0))


def test_a_url_that_cannot_even_be_split_is_refused_in_one_line():
    env = environment(redis_url=f"redis://:[hush-word]@127.0.0.1:{free_port()}", port=0)
    done = subprocess.run([*DASWATCH, "api"], env=env, capture_output=True, text=True, timeout=120)
    assert done.returncode == 2
    assert len(done.stderr.splitlines()) == 1
    assert "hush-word" not in done.stdout + done.stderr


def test_logs_are_json_and_hold_no_secret_even_one_sent_by_mistake(guarded, name):
    guarded.http.get(f"/v1/streams/{TOKENS['ingest']}")
    answer = guarded.http.get("/v1/streams", headers={"Authorization": "Bearer near-miss"})
    guarded.http.get(f"/v1/streams/{name}", params={"token": "in-the-query"})
    guarded.wait_for_log(name)
    guarded.worker.wait_for_log("connected to the broker")
    requests = {entry.get("path"): entry for entry in entries(guarded.log + guarded.worker.log)}
    assert requests[f"/v1/streams/{name}"]["status"] == 404
    assert "/v1/streams/***" in requests
    for secret in (*TOKENS.values(), REDIS_PASSWORD, "near-miss", "in-the-query"):
        assert secret not in guarded.log + guarded.worker.log + answer.text


def test_refused_tokens_are_logged_without_flooding(guarded):
    def count():
        return sum(e["level"] == "warning" and e.get("status") == 401 for e in entries(guarded.log))

    before = count()
    for _ in range(50):
        guarded.http.get("/v1/streams", headers={"Authorization": "Bearer guess"})
    assert 1 <= count() <= before + 3


LOGGER = """
import logging, threading, warnings
from daswatch.logs import configure_logging
from daswatch.settings import Settings

settings = Settings()
configure_logging(settings)
token, url = settings.token[0].get_secret_value(), settings.redis_url.get_secret_value()
log = logging.getLogger("daswatch.test")
log.info("one\\nline \\x1b[2J %s %r", url, token, extra={"also": [token], "value": float("nan")})
warnings.warn(token)
thread = threading.Thread(target=int, args=[token])
thread.start()
thread.join()
raise ValueError(url)
"""


def logged(log_format):
    url = "rediss://user:hush%2Fword@127.0.0.1:1?ssl_password=hush-key"
    env = environment(token="hush\\token", redis_url=url, log_format=log_format)
    return subprocess.run(
        [sys.executable, "-c", LOGGER], env=env, capture_output=True, text=True, timeout=60
    ).stderr


def test_warnings_and_uncaught_exceptions_are_masked_json_too():
    log = logged("json")
    assert "hush" not in log
    first, warning, in_thread, in_main = entries(log)
    assert (first["level"], first["also"], first["value"]) == ("info", "['***']", "nan")
    assert "UserWarning: ***" in warning["message"]
    assert "invalid literal" in in_thread["exception"]
    assert "rediss://user:***@" in in_main["exception"]


def test_text_logs_keep_a_message_on_one_line():
    log = logged("text")
    assert "hush" not in log
    assert "one\\nline \\x1b[2J rediss://" in log.splitlines()[0]
