"""Alarms and rules on a running service, through HTTP, the client and the command line."""

import json
import re
import shlex
from datetime import UTC, datetime, timedelta

import pytest
from pydantic import TypeAdapter
from typer.testing import CliRunner

from daswatch import Client
from daswatch.alarms.rules import DEFAULT_RULES
from daswatch.answers.alarms import Alarm, RuleList, Trial
from daswatch.cli import app
from tests.service.alarms.steps import STRIPED, alarms, put_rule, striped_alarm
from tests.service.calls import Stream, noise, ok, refused
from tests.service.processes import Daswatch, wait_for
from tests.service.test_user_pages import examples

ANA = {"Authorization": "Bearer ana-word-88c2"}
NOBODY = {"notify": []}


def later(seconds):
    return (datetime.now(UTC) + timedelta(seconds=seconds)).isoformat()


def state_of(site, alarm):
    return ok(site.http.get(f"/v1/alarms/{alarm['id']}"))["state"]


def test_an_alarm_is_raised_acknowledged_and_cleared(site, name):
    place = {"geometry": {"first_depth": 1000, "spacing": 2}, "start_time_ns": 10**18}
    stream, alarm = striped_alarm(site.http, name, NOBODY | {"clear_seconds": 100}, **place)
    TypeAdapter(Alarm).validate_python(alarm, strict=True)
    assert alarm["events"] == [event["id"] for event in stream.events(kind="stripe")]
    assert (alarm["state"], alarm["acknowledged"]) == ("active", False)
    assert (alarm["first_depth"], alarm["last_depth"]) == (1000, 1062)
    assert alarm["link"] == f"https://wells.example/#event={alarm['events'][0].replace(':', '%3A')}"

    path = f"/v1/alarms/{alarm['id']}/acknowledge"
    for _ in range(2):
        seen = ok(site.http.post(path, json={"comment": "<b>on it</b>"}, headers=ANA))
    assert (seen["state"], seen["acknowledged"]) == ("active", True)
    assert [(one["author"], one["comment"]) for one in seen["actions"]] == [("ana", "<b>on it</b>")]
    assert alarms(site.http, name, acknowledged=False) == []

    stream.send(noise(102_000, 32, seed=3), 6000, rows=51_000)
    (cleared,) = wait_for(lambda: alarms(site.http, name, state="cleared"), "it to clear")
    assert (cleared["id"], cleared["acknowledged"]) == (alarm["id"], True)
    shelving = site.http.post(f"/v1/alarms/{alarm['id']}/shelve", json={"until": later(60)})
    refused(shelving, 409, "has cleared")

    with Client(site.url, "ana-word-88c2") as client:
        feed = client.live(name, only="alarms", after="0")
        states = [next(feed).data for _ in range(3)]
    assert [(one["state"], one["acknowledged"]) for one in states] == [
        ("active", False),
        ("active", True),
        ("cleared", True),
    ]
    assert site.hook.accepted(name) == []


def test_a_shelved_alarm_is_silent_until_its_time(site, name):
    stream, alarm = striped_alarm(site.http, name, {"notify": ["hook"]})
    path = f"/v1/alarms/{alarm['id']}/shelve"
    for until in (later(-5), later(1e8)):
        refused(site.http.post(path, json={"until": until}), 422, "within the next 90 days")
    refused(site.http.post(path, json={"until": "2031-01-01T00:00"}), 422, "timezone")
    assert ok(site.http.post(path, json={"until": later(3600)}, headers=ANA))["state"] == "shelved"
    assert f'stream="{name}"' not in "".join(
        line for line in site.http.get("/metrics").text.splitlines() if "daswatch_alarm" in line
    )
    stream.send(STRIPED, 6000, rows=6000)
    wait_for(lambda: alarms(site.http, name, state="shelved")[0]["event_count"] == 4, "more")
    wait_for(lambda: site.http.post(path, json={"until": later(1)}).is_success, "a short shelf")
    wait_for(lambda: len(site.hook.accepted(name)) == 2, "the end of the shelving")
    assert [one["type"] for one in site.hook.accepted(name)] == ["alarm.raised", "alarm.unshelved"]
    assert [one["state"] for one in alarms(site.http, name)] == ["active"]

    ok(site.http.delete(f"/v1/rules/{alarm['rule']}"), 204)
    wait_for(lambda: state_of(site, alarm) == "cleared", "it to clear with its rule")
    ok(site.http.delete(stream.path), 204)
    refused(site.http.get(f"/v1/alarms/{alarm['id']}"), 404)
    refused(site.http.get("/v1/alarms", params={"stream": name}), 404, "no stream")


def test_a_silent_stream_raises_an_alarm_that_its_next_frame_clears(site, name):
    put_rule(site.http, name, silent_seconds=3, streams=[name], **NOBODY)
    stream = Stream(site.http, name, 32)
    (alarm,) = wait_for(lambda: alarms(site.http, name), "the silence")
    assert alarm["summary"] == f"No frames of {name} are being processed"
    wait_for(lambda: stream.post(noise(10, 32)) and state_of(site, alarm) == "cleared", "frames")
    ok(site.http.delete(stream.path), 204)


def test_a_band_rule_fires_live_as_its_trial_says(site, name):
    x = noise(40_000, 32)
    x[20_000:30_000, 8:12] *= 10
    rule = {"band": {"hz": 300, "above_db": 5}, "min_seconds": 5, "streams": [name], **NOBODY}
    put_rule(site.http, name, **rule)
    stream = Stream(site.http, name, 32).send(x[:10_000], rows=10_000)
    stream.send(x[10_000:], 10_000, rows=2000).flush()
    (alarm,) = wait_for(lambda: alarms(site.http, name), "the level")
    assert (alarm["first_channel"], alarm["last_channel"]) == (8, 11)
    (tried,) = ok(site.http.post(f"/v1/rules/{name}/try"))["alarms"]
    assert tried["start_sample"] == alarm["start_sample"] == pytest.approx(20_000, abs=1000)


def test_lost_data_raises_a_default_alarm_and_a_filled_gap_does_not(site, name):
    x = noise(20_000, 32)
    stream = Stream(site.http, name, 32).send(x[:3000]).send(x[3002:6000], 3002)
    stream.send(x[14_000:], 14_000, rows=6000).flush()
    (alarm,) = wait_for(lambda: alarms(site.http, name), "the loss")
    assert (alarm["rule"], alarm["start_sample"], alarm["event_count"]) == ("lost-data", 6000, 1)
    silences = [
        ok(site.http.post("/v1/rules/x/try", params={"stream": name}, json={"silent_seconds": s}))
        for s in (7, 9)
    ]
    assert [trial["count"] for trial in silences] == [1, 0]


def test_rules_can_be_changed_removed_and_tried(site, name):
    listed = TypeAdapter(RuleList).validate_python(ok(site.http.get("/v1/rules")))["rules"]
    assert DEFAULT_RULES.keys() <= {rule["name"] for rule in listed}
    ok(site.http.delete("/v1/rules/lasting-stripe"), 204)
    refused(site.http.get("/v1/rules/lasting-stripe"), 404)
    refused(site.http.put("/v1/rules/r", json={"kinds": ["gap"]}, headers=ANA), 403)
    url = {"kinds": ["gap"], "notify": [site.hook.url]}
    refused(site.http.put("/v1/rules/r", json=url), 422, "no destination", "hook, mail")
    assert put_rule(site.http, name, kinds=["level-shift"], streams=[name])["warnings"] == [
        "there is no kind of event 'level-shift' now: did you mean 'level_shift'?",
        f"there is no stream '{name}' now",
    ]

    Stream(site.http, name, 32).send(STRIPED).flush()
    for clear_seconds, count in ((0.5, 2), (5, 1)):
        rule = {"kinds": ["stripe"], "streams": [name], "clear_seconds": clear_seconds}
        trial = TypeAdapter(Trial).validate_python(ok(site.http.post("/v1/rules/x/try", json=rule)))
        assert (trial["count"], trial["per_day"]) == (count, count * 86_400 / 6)
    assert (
        ok(site.http.post("/v1/rules/x/try?start=3500", json=rule))["alarms"][0]["event_count"] == 1
    )
    assert alarms(site.http, name) == []


def test_the_commands(site, name):
    def run(*arguments):
        given = [*arguments, "--url", site.url, "--token", "admin-word-3d1f"]
        result = CliRunner().invoke(app, given, catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.output

    _, alarm = striped_alarm(site.http, name, NOBODY)
    assert alarm["summary"] in run("alarms", "--stream", name, "--state", "active")
    assert " yes " in run("alarms", "acknowledge", alarm["id"], "--comment", "seen")
    assert later(8 * 3600)[:10] in run("alarms", "shelve", alarm["id"], "8h")
    assert " active " in run("alarms", "unshelve", alarm["id"])
    (listed,) = json.loads(run("alarms", "--rule", alarm["rule"], "--json"))
    assert [one["action"] for one in listed["actions"]] == ["acknowledged", "shelved", "unshelved"]
    assert "Alarms: 1 in " in run("rules", "try", alarm["rule"])
    assert "no zone 'x'" in run("rules", "put", name, '{"kinds": ["gap"], "zones": ["x"]}')
    assert name in run("rules")
    run("rules", "delete", name)
    assert name not in [rule["name"] for rule in json.loads(run("rules", "--json"))]
    assert run("alarms", "test", "hook") == "Delivered.\n"
    assert "webhook" in run("alarms", "destinations")


def test_pages_of_alarms_join_up(site, name):
    put_rule(site.http, name, kinds=["stripe"], streams=[name], clear_seconds=0, **NOBODY)
    Stream(site.http, name, 32).send(STRIPED).flush()
    wait_for(lambda: len(alarms(site.http, name, state="cleared")) == 2, "two alarms")
    first = ok(site.http.get("/v1/alarms", params={"rule": name, "limit": 1}))
    second = ok(site.http.get("/v1/alarms", params={"rule": name, "cursor": first["next"]}))
    assert second["alarms"] + first["alarms"] == alarms(site.http, name)


def test_with_history_off_the_routes_say_what_to_set(site, tmp_path):
    with Daswatch(tmp_path, "api", redis_url=site.redis_url) as api:
        for path in ("/v1/alarms", "/v1/rules", "/v1/destinations"):
            refused(api.http.get(path), 409, "DASWATCH_DATABASE_URL")
        assert "daswatch_database_up" not in api.http.get("/metrics").text


@pytest.mark.parametrize("page", ["alarms.md", "watching.md"])
def test_the_examples_of_the_manual(site, page, monkeypatch):
    monkeypatch.setenv("DASWATCH_URL", site.url)
    monkeypatch.setenv("DASWATCH_TOKEN", "admin-word-3d1f")
    lines = examples(page, "sh")
    for variable, value in re.findall(r"^(\w+)=(.*)\n", lines, re.MULTILINE):
        lines = lines.replace(f'"${variable}"', value)
    for command in re.findall(r"^daswatch (.*)", lines, re.MULTILINE):
        result = CliRunner().invoke(app, shlex.split(command, comments=True))
        assert result.exit_code == 0, (command, result.output, result.exception)
