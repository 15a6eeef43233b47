"""What can be checked of the Docker files by reading them. test_stack.py runs their commands."""

import json
import os
import shlex
import shutil
import stat
import subprocess
import tomllib
from itertools import product

import pytest
import yaml

from daswatch.settings import Settings
from tests.service.ops.deployment import (
    ROOT,
    compose_services,
    dockerfile,
    image_environment,
    mounted,
    new_secrets,
)


@pytest.fixture
def secrets(tmp_path):
    return new_secrets(tmp_path)


@pytest.fixture
def services(secrets):
    return compose_services(secrets)


def test_secrets_are_fresh_private_and_never_overwritten(secrets, tmp_path):
    assert len(set(secrets.values())) == len(secrets)
    assert all(len(bytes.fromhex(value)) == 24 for value in secrets.values())
    assert stat.S_IMODE((tmp_path / ".env").stat().st_mode) == 0o600
    with pytest.raises(subprocess.CalledProcessError):
        new_secrets(tmp_path)
    assert secrets["DASWATCH_TOKEN"] in (tmp_path / ".env").read_text()


def test_an_earlier_releases_secrets_are_kept_and_completed(secrets, tmp_path):
    earlier = {k: v for k, v in secrets.items() if "POSTGRES" not in k and "OPERATE" not in k}
    (tmp_path / ".env").write_text("\n".join(f"{k}={v}" for k, v in earlier.items()))
    completed = new_secrets(tmp_path)
    assert completed.pop("POSTGRES_PASSWORD")
    assert completed == earlier


def test_no_secret_has_a_default(secrets):
    optional = {"DASWATCH_INGEST_TOKEN", "DASWATCH_READ_TOKEN", "DASWATCH_OPERATE_TOKEN"}
    for name in secrets.keys() - optional:
        with pytest.raises(KeyError, match=name):
            compose_services({k: v for k, v in secrets.items() if k != name})
    api = compose_services({k: v for k, v in secrets.items() if k not in optional})["api"]
    assert api["environment"]["DASWATCH_INGEST_TOKEN"] == ""
    assert api["environment"]["DASWATCH_READ_TOKEN"] == f",{secrets['PROMETHEUS_TOKEN']}"


def test_every_service_is_unprivileged_checked_and_on_loopback(services):
    assert services.keys() == {
        "api",
        "worker",
        "redis",
        "postgres",
        "prometheus",
        "alertmanager",
        "grafana",
    }
    for service in services.values():
        user = dockerfile("USER")[-1] if "build" in service else service["user"]
        assert user.split(":")[0] not in ("0", "root")
        assert service["cap_drop"] == ["ALL"]
        assert "healthcheck" in service or service["command"] == ["api"]
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
        assert "build" in service or service["image"].partition(":")[2] not in ("", "latest")
    assert "ports" not in services["redis"] | services["postgres"]


def test_every_variable_is_a_setting(services):
    given = [*image_environment(), *services["api"]["environment"]]
    known = {f"DASWATCH_{name.upper()}" for name in Settings.model_fields}
    assert {name for name in given if name.startswith("DASWATCH_")} <= known
    assert not any("TOKEN" in name for name in services["worker"]["environment"])


def test_the_services_find_each_other(services):
    port = Settings.model_fields["port"].default
    assert dockerfile("EXPOSE") == [str(port)]
    assert services["api"]["ports"][0].endswith(f":{port}")
    prometheus = mounted(services["prometheus"], "/etc/prometheus/prometheus.yml")
    (job,) = yaml.safe_load(prometheus.read_text())["scrape_configs"]
    assert job["static_configs"] == [{"targets": [f"api:{port}"]}]
    for one, other in (*product(("api", "worker"), ("redis", "postgres")), ("prometheus", "api")):
        networks = [set(services[name].get("networks", ["default"])) for name in (one, other)]
        assert networks[0] & networks[1]


def test_grafana_is_given_its_source_and_its_dashboard(services):
    grafana = services["grafana"]

    def provisioned(kind):
        (file,) = mounted(grafana, f"/etc/grafana/provisioning/{kind}").iterdir()
        return yaml.safe_load(file.read_text())

    assert provisioned("datasources")["datasources"][0]["url"] == "http://prometheus:9090"
    (found,) = mounted(
        grafana, provisioned("dashboards")["providers"][0]["options"]["path"]
    ).iterdir()
    home = grafana["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"]
    assert mounted(grafana, home) == found
    assert json.loads(found.read_text())["panels"]


def test_the_build_context_is_what_the_image_copies_and_the_wheel_needs():
    rules = [line for line in (ROOT / ".dockerignore").read_text().splitlines() if line[0] != "#"]
    copied = {
        source
        for line in dockerfile("COPY")
        if "--from" not in line
        for source in shlex.split(line)[:-1]
        if not source.startswith("--")
    }
    assert rules[0] == "*"
    assert {rule[1:] for rule in rules if rule[0] == "!"} == copied
    assert all((ROOT / source).exists() for source in copied)
    config = tomllib.loads((ROOT / "pyproject.toml").read_text())
    packages = config["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    needed = [config["project"]["readme"], *config["project"]["license-files"], *packages]
    assert {path.split("/")[0] for path in needed} <= copied


def test_the_user_owns_the_cache_and_the_build_fills_it():
    (made,) = [line for line in dockerfile("RUN") if "install -d -o daswatch" in line]
    assert {image_environment()["NUMBA_CACHE_DIR"], "/archive"} <= set(made.split())
    assert "daswatch compile" in dockerfile("RUN")


def test_compose_accepts_the_file(secrets):
    compose = ["docker", "compose"]
    if not shutil.which("docker") or subprocess.call([*compose, "version"]):
        pytest.skip("docker compose is not installed")
    subprocess.run([*compose, "config", "--quiet"], cwd=ROOT, env=os.environ | secrets, check=True)
