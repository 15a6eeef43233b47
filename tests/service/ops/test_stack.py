"""The commands, settings and health checks of docker-compose.yml, run as processes on loopback.

Real Redis, PostgreSQL, API, worker and Prometheus. Only paths, addresses and intervals are changed.
"""

import json
import os
import re
import subprocess
import sys
from contextlib import ExitStack
from types import SimpleNamespace

import httpx
import pytest
import redis
import yaml
from prometheus_client.parser import text_string_to_metric_families

from daswatch.store import keys
from tests.service.calls import Stream, noise, with_stripes
from tests.service.history.servers import Postgres
from tests.service.ops.deployment import (
    DOCKER,
    ROOT,
    compose_services,
    dockerfile,
    mounted,
    moved,
    new_secrets,
)
from tests.service.processes import Daswatch, Process, environment, free_port, wait_for

pytestmark = pytest.mark.slow

ALERTS = DOCKER / "prometheus" / "alerts.yml"
RULES = [rule for group in yaml.safe_load(ALERTS.read_text())["groups"] for rule in group["rules"]]
DASHBOARD = json.loads((DOCKER / "grafana" / "dashboards" / "daswatch.json").read_text())
QUERIES = [target["expr"] for panel in DASHBOARD["panels"] for target in panel.get("targets", [])]
# These exist only with the embedded broker, or with a destination.
OCCASIONAL = {"daswatch_broker_disk_free_bytes", "daswatch_notification_delay_seconds"}
WELL = 'well "7" \\ {å}'
FIBRE = with_stripes(noise(24_000, 64), [18_000])


def redis_process(folder, service, port):
    local = f"{mounted(service, '/etc/redis.conf')} --bind 127.0.0.1 --port {port}"
    command = moved(service["command"], {"/etc/redis.conf": local})
    command[0] = "/bin/sh"
    return Process(command, folder / "redis.log", os.environ | service["environment"])


def daswatch_process(folder, service, command, stack):
    settings = {k.removeprefix("DASWATCH_").lower(): v for k, v in service["environment"].items()}
    return Daswatch(
        folder, *command, **dict(zip(settings, moved(settings.values(), stack.places), strict=True))
    )


def prometheus_process(folder, service, apis, port):
    inside = "/etc/prometheus/prometheus.yml"
    (text,) = moved([mounted(service, inside).read_text()], {"/tmp/token": folder / "token"})
    config = yaml.safe_load(text)
    del config["alerting"]  # tests/service/alarms runs Alertmanager
    # A scrape that outlasts the interval fails, and its series vanish until the next one.
    config["global"] = {"scrape_interval": "3s", "evaluation_interval": "500ms"}
    config["rule_files"] = [
        str(mounted(service, f"/etc/prometheus/{f}")) for f in config["rule_files"]
    ]
    targets = [api.url.removeprefix("http://") for api in apis]
    config["scrape_configs"][0]["static_configs"] = [{"targets": targets}]
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    places = {
        "/tmp/token": folder / "token",
        inside: f"{folder / 'prometheus.yml'} --web.listen-address=127.0.0.1:{port}",
        "=/prometheus": f"={folder / 'series'}",
    }
    command = ["/bin/sh", *moved(service["entrypoint"], places)[1:]]
    return Process(command, folder / "prometheus.log", os.environ | service["environment"])


@pytest.fixture(scope="module")
def stack(redis_installed, prometheus_installed, tmp_path_factory):
    """With two API processes, both scraped. WELL has been quiet so far, and `idle` gets nothing."""
    folder = tmp_path_factory.mktemp("stack")
    it = SimpleNamespace(secrets=new_secrets(folder), redis_port=free_port(), port=free_port())
    it.services = services = compose_services(it.secrets)
    it.health_file = folder / "healthy"
    with ExitStack() as running:
        start = running.enter_context
        it.broker = start(redis_process(folder, services["redis"], it.redis_port))
        it.broker.wait_for_log("Ready to accept connections")
        database = start(Postgres()).new_database().partition("@")[2]
        it.places = {
            "redis:6379": f"127.0.0.1:{it.redis_port}",
            "postgres:5432/daswatch": database,
            "/archive": folder / "archive",
        }
        command = moved(services["worker"]["command"], {"/tmp/healthy": it.health_file})
        it.worker = start(daswatch_process(folder, services["worker"], command, it))
        api = services["api"]
        it.apis = [start(daswatch_process(folder / n, api, api["command"], it)) for n in "ab"]
        prometheus = start(prometheus_process(folder, services["prometheus"], it.apis, it.port))
        it.prometheus = start(httpx.Client(base_url=f"http://127.0.0.1:{it.port}", trust_env=False))
        it.http = it.apis[0].http
        Stream(it.http, "idle", 64)
        Stream(it.http, WELL, 64).send(FIBRE[:16_000], rows=16_000)
        prometheus.wait_for_log("ready to receive web requests")
        wait_for(lambda: len(query(it, "daswatch_samples_processed_total > 0")) == 2, "a scrape")
        yield it


def query(stack, expression):
    answer = stack.prometheus.post("/api/v1/query", data={"query": expression})
    assert answer.status_code == 200, (expression, answer.text)
    return answer.json()["data"]["result"]


def firing(stack):
    """Less the alerts on time, which a slow machine that is compiling kernels may rightly raise."""
    on_time = ("DaswatchSilentStream", "DaswatchStalled", "DaswatchFallingBehind")
    alerts = stack.prometheus.get("/api/v1/alerts").json()["data"]["alerts"]
    labels = [alert["labels"] for alert in alerts if alert["state"] == "firing"]
    return sorted(
        (found["alertname"], found.get("stream"))
        for found in labels
        if found["alertname"] not in on_time and found.get("rule") != "silent-stream"
    )


@pytest.fixture(scope="module")
def striped(stack):
    """Send a stripe, and then a frame after 1,000 missing rows. Gives what was firing before."""
    before = firing(stack)
    Stream(stack.apis[1].http, WELL).send(FIBRE[16_000:21_000], 16_000, rows=5000)
    Stream(stack.http, WELL).send(FIBRE[22_000:], 22_000, rows=2000).flush()
    wait_for(lambda: len(firing(stack)) >= 3, "the alerts")
    return before


def test_an_injected_stripe_and_a_loss_each_fire_one_alert(stack, striped):
    assert striped == []
    assert firing(stack) == [(f"Daswatch{name}", WELL) for name in ("Alarm", "DataLoss", "Stripe")]


def samples(api):
    families = text_string_to_metric_families(api.http.get("/metrics").text)
    return {
        (s.name.removeprefix("daswatch_"), *(v for _, v in sorted(s.labels.items()))): s.value
        for family in families
        for s in family.samples
    }


def test_every_api_process_gives_the_same_true_figures(stack, striped):
    one, other = map(samples, stack.apis)
    assert one.keys() == other.keys()
    moving = {
        "last_frame_age_seconds",
        "broker_memory_ratio",
        "history_lag_seconds",
        "history_archive_bytes",
    }
    assert {key[0] for key in one if one[key] != other[key]} <= moving
    expected = {
        ("workers",): 1,
        ("streams",): 2,
        ("history_enabled", WELL): 1,
        ("history_failing", WELL): 0,
        ("samples_accepted_total", WELL): 23_000,
        ("samples_processed_total", WELL): 23_000,
        ("samples_lost_total", WELL): 1000,
        ("samples_imputed_total", WELL): 0,
        ("events_total", "stripe", "detector", WELL): 1,
        ("events_total", "gap", "gaps", WELL): 1,
        ("events_total", "stripe", "detector", "idle"): 0,
        ("open_events", "stripe", "detector", WELL): 0,
        ("backlog_frames", WELL): 0,
        ("backlog_bytes", WELL): 0,
        ("frame_latency_seconds_count", WELL): 3,
    }
    assert {key: one[key] for key in expected} == expected
    assert one["class_probability", "normal", "detector", WELL] > 0.5
    assert one["last_frame_age_seconds", "idle"] > one["last_frame_age_seconds", WELL]


def test_the_metrics_follow_the_conventions_and_are_documented(stack, striped):
    text = stack.http.get("/metrics").text
    done = subprocess.run(
        ["promtool", "check", "metrics"], input=text, text=True, capture_output=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    page = (ROOT / "docs" / "monitoring.md").read_text()
    names = re.findall(r"^# TYPE daswatch_(\w+)", text, re.MULTILINE)
    names += [rule["alert"] for rule in RULES if "alert" in rule]
    assert [name for name in names if f"`{name}`" not in page] == []


def test_rules_and_panels_use_series_that_exist(stack, striped):
    variables = [variable["query"] for variable in DASHBOARD["templating"]["list"]]
    for expression in [*(rule["expr"] for rule in RULES), *QUERIES, *variables]:
        for name in re.findall(r"daswatch[_:]\w+", expression):
            assert name in OCCASIONAL or query(stack, name), name
    states = stack.prometheus.get("/api/v1/rules").json()["data"]["groups"]
    assert [rule["health"] for group in states for rule in group["rules"]] == ["ok"] * len(RULES)


def test_every_panel_has_data_and_counts_no_api_process_twice(stack, striped):
    for expression in QUERIES:
        places = {"$job": "daswatch", "$stream": ".+", "$__rate_interval": "5m"}
        filled = re.sub(r"\$\w+", lambda found, places=places: places[found[0]], expression)
        results = query(stack, filled)
        assert results, expression
        assert not any("instance" in result["metric"] for result in results)
        assert not re.search(r"sum( by \(.*?\) )?\((\w+\()?daswatch", expression)


def test_a_stream_that_cannot_be_read_does_not_hide_the_others(stack):
    meta = keys.stream_key("idle", "meta")
    with stack.apis[0].redis() as client:
        client.hset(meta, "format", keys.FORMAT + 1)
        try:
            found = samples(stack.apis[0])
        finally:
            client.hset(meta, "format", keys.FORMAT)
    assert (found["stream_error", "idle"], found["stream_error", WELL]) == (1, 0)


def test_prometheus_can_only_read(stack):
    headers = {"Authorization": f"Bearer {stack.secrets['PROMETHEUS_TOKEN']}"}
    assert stack.http.delete("/v1/streams/idle", headers=headers).status_code == 403


def test_the_broker_is_durable_and_wants_its_password(stack):
    with stack.apis[0].redis() as client:
        config = client.config_get("append*", "maxmemory*")
    assert (config["appendonly"], config["appendfsync"]) == ("yes", "always")
    assert (config["maxmemory-policy"], config["maxmemory"]) == ("noeviction", str(4 << 30))
    with pytest.raises(redis.AuthenticationError):
        redis.Redis("127.0.0.1", stack.redis_port).ping()
    assert "can lose data" not in stack.worker.log


def healthy(stack):
    """Which of the health checks pass."""
    api_check = json.loads(dockerfile("HEALTHCHECK")[0].partition("CMD")[2])
    commands = {"api": [sys.executable, *moved(api_check, {"8000": stack.http.base_url.port})[1:]]}
    for name, places in (
        ("worker", {"/tmp/healthy": stack.health_file}),
        ("redis", {"redis-cli": f"redis-cli -p {stack.redis_port}"}),
    ):
        commands[name] = ["sh", "-c", moved(stack.services[name]["healthcheck"]["test"], places)[1]]
    env = environment() | stack.services["redis"]["environment"]
    return {name for name, command in commands.items() if subprocess.call(command, env=env) == 0}


def test_the_health_checks_follow_the_broker(stack, striped):
    assert healthy(stack) == {"api", "worker", "redis"}
    ready = stack.services["prometheus"]["healthcheck"]["test"][-1]
    assert stack.prometheus.get(httpx.URL(ready).path).status_code == 200
    stack.broker.stop()
    try:
        stack.worker.wait_for_log("waiting: the broker")
        os.utime(stack.health_file, (0, stack.health_file.stat().st_mtime - 31))
        wait_for(lambda: len(query(stack, "daswatch_broker_up == 0")) == 2, "a scrape")
        assert healthy(stack) == set()
    finally:
        stack.broker.start()
    wait_for(lambda: len(healthy(stack)) == 3, "all to be healthy again")
