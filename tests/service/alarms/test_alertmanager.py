"""A leak, through a real Prometheus and Alertmanager with the files in docker/, to a receiver."""

import shutil
from contextlib import ExitStack

import pytest
import yaml

from tests.service.alarms.receivers import Receiver
from tests.service.alarms.steps import alarms, with_leak
from tests.service.calls import Stream, noise
from tests.service.ops.deployment import DOCKER, compose_services, moved, new_secrets
from tests.service.processes import Daswatch, Process, free_port, wait_for

pytestmark = pytest.mark.slow

ZONES = [
    {"name": "casing", "first_channel": 0, "last_channel": 15},
    {"name": "perforations", "first_channel": 16, "last_channel": 51},
]


def alertmanager(folder, hook, port):
    config = yaml.safe_load((DOCKER / "alertmanager" / "alertmanager.yml").read_text())
    config["receivers"][0]["webhook_configs"] = [{"url": hook.url}]
    (folder / "alertmanager.yml").write_text(yaml.safe_dump(config))
    command = compose_services(new_secrets(folder))["alertmanager"]["command"]
    local = moved(command, {"/etc/alertmanager": folder, "path=/alertmanager": f"path={folder}"})
    listen = f"--web.listen-address=127.0.0.1:{port}"
    return Process(["prometheus-alertmanager", *local, listen], folder / "alertmanager.log")


def prometheus(folder, interval, service, alertmanager_port):
    places = {
        "scrape_interval: 15s": f"scrape_interval: {interval}",
        "alerts.yml": DOCKER / "prometheus" / "alerts.yml",
        "alertmanager:9093": f"127.0.0.1:{alertmanager_port}",
        "api:8000": service.url.removeprefix("http://"),
        "/tmp/token": folder / "token",
    }
    (text,) = moved([(DOCKER / "prometheus" / "prometheus.yml").read_text()], places)
    (folder / "prometheus.yml").write_text(text)
    (folder / "token").write_text(service.settings["token"])
    listen = f"--web.listen-address=127.0.0.1:{free_port()}"
    # Debian's build would otherwise use the system's configuration and data.
    own = [f"--config.file={folder}/prometheus.yml", f"--storage.tsdb.path={folder}/series"]
    return Process(["prometheus", *own, listen], folder / "prometheus.log")


@pytest.mark.timeout(600)
def test_a_leak_is_delivered_with_its_zone_and_depth(tmp_path):
    if not (shutil.which("prometheus") and shutil.which("prometheus-alertmanager")):
        pytest.skip("prometheus and prometheus-alertmanager are not installed")
    with ExitStack() as stack:
        service = stack.enter_context(Daswatch(tmp_path, "serve", token="admin-word-5e0b"))
        hooks = []
        for interval in ("15s", "60s"):
            (folder := tmp_path / interval).mkdir()
            hooks.append(stack.enter_context(Receiver()))
            stack.enter_context(alertmanager(folder, hooks[-1], port := free_port()))
            stack.enter_context(prometheus(folder, interval, service, port))
        place = {"zones": ZONES, "geometry": {"first_depth": 1000, "spacing": 5}}
        x = with_leak(noise(200 * 720, 52), 200, start=360, growth=60)
        Stream(service.http, "well", 52, 200, **place).send(x, rows=24_000)
        (alarm,) = wait_for(lambda: alarms(service.http, "well"), "the alarm")

        for hook in hooks:

            def delivered(hook=hook):
                alerts = (a for attempt in hook.attempts for a in attempt.message["alerts"])
                return [one for one in alerts if one["labels"].get("alarm") == alarm["id"]]

            (alert,) = wait_for(delivered, "the alert", 300)
            expected = {"zone": "perforations", "rule": "level-shift", "priority": "high"}
            assert expected.items() | {("severity", "critical")} <= alert["labels"].items()
            assert "on well: zone perforations, 1100 to 1145 m" in alert["annotations"]["summary"]
            assert alert["annotations"]["link"] == alarm["link"]
            assert alarm["link"].startswith(service.url)
