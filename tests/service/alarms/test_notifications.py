"""Webhooks and e-mail, to real servers on loopback."""

import json
from collections import defaultdict
from contextlib import ExitStack

import pytest
from standardwebhooks import Webhook

from daswatch.alarms.destinations import senders
from daswatch.settings import Settings
from mvlsw import InputError
from tests.service.alarms.receivers import SECRET, Receiver
from tests.service.alarms.steps import alarms, striped_alarm
from tests.service.calls import ok, refused
from tests.service.history.servers import Postgres
from tests.service.processes import Daswatch, RedisServer, free_port, wait_for


def destination(http, name="hook"):
    found = ok(http.get("/v1/destinations"))["destinations"]
    return next(one for one in found if one["name"] == name)


def test_an_alarm_reaches_a_webhook_signed_and_a_mailbox_readable(site):
    name = "<b>wéll 7 & *8*"
    zones = [{"name": "<i>casing", "first_channel": 0, "last_channel": 31}]
    _, alarm = striped_alarm(site.http, name, zones=zones, geometry={"spacing": 2})
    (message,) = wait_for(lambda: site.hook.accepted(name), "the webhook")
    (attempt,) = [one for one in site.hook.attempts if one.message == message]
    assert Webhook(SECRET).verify(attempt.body, attempt.headers) == message
    assert (message["type"], message["data"].keys()) == ("alarm.raised", alarm.keys())
    assert message["data"]["id"] == alarm["id"]

    (mail,) = wait_for(lambda: [one for one in site.mail if name in one["subject"]], "the mail")
    assert mail["subject"].startswith(
        f"Alarm (medium): Stripe on {name}: zone <i>casing, 0 to 62 m"
    )
    text = mail.get_body(["plain"]).get_content()
    assert all(words in text for words in ("zone <i>casing, 0 to 62 m", alarm["id"], alarm["link"]))
    html = mail.get_body(["html"])
    assert not html or "<b>" not in html.get_content()


def test_failures_show_and_410_holds_messages_until_a_test_succeeds(site, name):
    wait_for(lambda: not destination(site.http)["waiting"], "earlier messages")
    try:
        site.hook.answer = 307
        assert ok(site.http.post("/v1/destinations/hook/test"))["error"].endswith("answered 307")
        site.hook.answer = 410
        striped_alarm(site.http, name, {"notify": ["hook"]})
        wait_for(lambda: destination(site.http)["disabled"], "the 410")
        assert 'notifications_waiting{destination="hook"} 0' not in site.http.get("/metrics").text
    finally:
        site.hook.answer = 204
    assert site.hook.accepted(name) == []
    assert ok(site.http.post("/v1/destinations/hook/test"))["delivered"]
    wait_for(lambda: site.hook.accepted(name), "the message that was held")
    refused(site.http.post("/v1/destinations/pager/test"), 404, "DASWATCH_NOTIFY_PAGER")
    ok(site.http.delete("/v1/destinations/hook/messages"), 204)
    shown = site.log + site.http.get("/v1/destinations").text + site.http.get("/metrics").text
    assert not any(secret in shown for secret in ("hook-word", SECRET[6:], "ops@example.com"))


@pytest.mark.parametrize(
    ("url", "secret", "words"),
    [
        ("https://:x/pass-word", SECRET, "DASWATCH_NOTIFY_OPS cannot be read"),
        ("pigeon://pass-word", SECRET, "DASWATCH_NOTIFY_OPS is neither"),
        ("http://127.0.0.1:1", "pass-word", "DASWATCH_WEBHOOK_SECRET must be"),
    ],
)
def test_a_destination_that_cannot_work_is_refused_unquoted(monkeypatch, url, secret, words):
    monkeypatch.setenv("DASWATCH_NOTIFY_OPS", url)
    with pytest.raises(InputError, match=words) as refusal:
        senders(Settings(webhook_secret=secret))
    assert "pass-word" not in str(refusal.value)


def test_each_secret_signs_so_that_one_can_be_rotated(monkeypatch):
    newer = "whsec_" + "A" * 43 + "="
    with Receiver() as hook:
        monkeypatch.setenv("DASWATCH_NOTIFY_OPS", hook.url)
        senders(Settings(webhook_secret=f"{SECRET},{newer}"))["ops"]("msg_1", json.dumps({"a": 1}))
    (attempt,) = hook.attempts
    for secret in (SECRET, newer):
        assert Webhook(secret).verify(attempt.body, attempt.headers) == {"a": 1}


@pytest.fixture(params=["sqlite", pytest.param("postgresql", marks=pytest.mark.slow)])
def database_url(request, tmp_path):
    if request.param == "sqlite":
        yield f"sqlite:///{tmp_path}/history.sqlite"
    else:
        with Postgres() as server:
            yield server.new_database()


def test_every_alarm_arrives_under_one_id_through_outages_and_kills(
    redis_installed, tmp_path, database_url
):
    hook = Receiver()
    with ExitStack() as stack:
        broker = stack.enter_context(RedisServer(tmp_path))
        settings = {
            "redis_url": broker.url,
            "database_url": database_url,
            "archive_url": tmp_path / "archive",
            "port": free_port(),
            "lease_seconds": 1,
            "notify_hook": hook.url,
            "webhook_secret": SECRET,
        }
        workers = [stack.enter_context(Daswatch(tmp_path / n, "worker", **settings)) for n in "ab"]
        api = stack.enter_context(Daswatch(tmp_path, "api", **settings))

        raised = [striped_alarm(api.http, "down")[1]]
        wait_for(lambda: "cannot be reached" in str(destination(api.http)["error"]), "a failure")
        hook.answer = 500
        stack.enter_context(hook)
        raised.append(striped_alarm(api.http, "failing")[1])
        wait_for(lambda: "answered 500" in str(destination(api.http)["error"]), "a 500")
        hook.answer = "hang"
        raised.append(striped_alarm(api.http, "slow")[1])
        wait_for(lambda: hook.attempts[-1].answer == "hang", "an attempt that hangs")

        everything = (broker, *workers, api)
        for process in everything:
            process.kill()
        hook.answer = 204
        for process in everything:
            process.start()
        raised.append(striped_alarm(api.http, "back")[1])
        wait_for(lambda: not destination(api.http)["waiting"], "the outbox to empty")
        assert [len(alarms(api.http, alarm["stream"])) for alarm in raised] == [1] * 4

    ids = defaultdict(set)
    for attempt in hook.attempts:
        message = Webhook(SECRET).verify(attempt.body, attempt.headers)
        ids[message["type"], message["data"]["id"]].add(attempt.headers["webhook-id"])
    assert [len(ids["alarm.raised", alarm["id"]]) for alarm in raised] == [1] * 4
    assert {message["data"]["id"] for message in hook.accepted()} >= {a["id"] for a in raised}
