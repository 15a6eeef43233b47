"""The alert rules, under promtool, at the scrape intervals that the docs allow."""

import re
import subprocess
from pathlib import Path

import pytest
import yaml

from tests.service.ops.deployment import DOCKER

ALERTS = DOCKER / "prometheus" / "alerts.yml"
CASES = Path(__file__).with_name("alert_cases.yml")


def expanded(values):
    """promtool's notation, with a word for each sample."""
    for word in values.split():
        if run := re.fullmatch(r"(.+?)(?:\+(.+))?x(\d+)", word):
            first, step, count = run[1], float(run[2] or 0), int(run[3])
            steps = (str(float(first) + i * step) for i in range(count + 1))
            yield from ["_"] * count if first == "_" else steps
        else:
            yield word


def resampled(case, interval):
    """The same history, scraped every 15 s or every minute."""
    for series in case["input_series"] if case["interval"] != interval else ():
        words = list(expanded(series["values"]))
        kept = words[::4] if interval == "1m" else [word for word in words for _ in range(4)]
        series["values"] = " ".join(kept)
    return case | {"interval": interval}


@pytest.mark.parametrize("interval", ["15s", "1m"])
def test_every_rule_fires_and_rests_when_it_should(prometheus_installed, tmp_path, interval):
    # Unquoted, promtool's 0x10 would be read as sixteen.
    text = re.sub(r"values: (.*)", r"values: '\1'", CASES.read_text())
    cases = [resampled(case, interval) for case in yaml.safe_load(text)["tests"]]
    suite = {"rule_files": [str(ALERTS)], "evaluation_interval": interval, "tests": cases}
    (tmp_path / "cases.yml").write_text(yaml.safe_dump(suite))
    command = ["promtool", "test", "rules", tmp_path / "cases.yml"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    checks = [check for case in cases for check in case["alert_rule_test"]]
    tested = {(check["alertname"], bool(check["exp_alerts"])) for check in checks}
    rules = [r for group in yaml.safe_load(ALERTS.read_text())["groups"] for r in group["rules"]]
    assert tested == {(r["alert"], fires) for r in rules if "alert" in r for fires in (True, False)}
