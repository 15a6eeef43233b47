"""The API on a broker that other releases have written to, with history off or out of reach."""

import csv
import io
import json
import shutil
from pathlib import Path

import pytest

from daswatch import Client
from daswatch.answers.events import Event
from daswatch.schemas import StreamSettings
from daswatch.settings import Settings
from daswatch.store import Store, keys
from tests.service.calls import Stream, noise, ok, refused
from tests.service.processes import Daswatch, RedisServer, free_port

FIXTURE = Path(__file__).resolve().parents[2] / "fixtures" / "broker-v1.rdb"
FIRST_COLUMNS = (
    "id,stream,kind,source,open,start_sample,stop_sample,start_time,stop_time,first_channel,"
    "last_channel,first_depth,last_depth,score,zones,"
)


@pytest.fixture(scope="module")
def api(redis_installed, tmp_path_factory):
    """The first release's broker, under an API that has only its URL, and so no history."""
    folder = tmp_path_factory.mktemp("stored")
    shutil.copy(FIXTURE, folder / "dump.rdb")
    with (
        RedisServer(folder, "--appendonly", "no") as server,
        Daswatch(folder, "api", redis_url=server.url) as api,
    ):
        yield api


@pytest.fixture
def event(api):
    return Stream(api.http, "well").whole_events(kind="stripe")[0]


def table(api):
    text = api.http.get("/v1/events", params={"format": "csv"}).text
    assert text.startswith(FIRST_COLUMNS)
    return {row["id"]: row for row in csv.DictReader(io.StringIO(text))}


def test_old_events_have_every_member_in_every_answer(api, event):
    with Client(api.url) as client:
        live = next(client.live("well", only="events", after="0")).data
        for shown in (live, client.event(event["id"]), *client.events()):
            assert shown.keys() == Event.__annotations__.keys()
            assert (shown["closed_because"] is None) == shown["open"]
    assert (event["severity_db"], event["review"], event["clip"]) == (None, None, False)
    assert table(api)[event["id"]]["closed_because"] == "ended"


def test_the_csv_leaves_out_an_event_that_another_covers(api, event):
    key, before = keys.stream_key("well", "events"), table(api)
    with api.redis() as broker:
        stored = broker.hget(key, event["id"])
        merged = json.loads(stored) | {"detail": {"merged_into": "disturbance-1"}}
        broker.hset(key, event["id"], json.dumps(merged))
        try:
            assert ok(api.http.get(f"/v1/events/{event['id']}"))["closed_because"] == "merged"
            assert before.keys() - table(api).keys() == {event["id"]}
        finally:
            broker.hset(key, event["id"], stored)


def test_a_slip_in_a_filter_never_reads_as_no_events(api):
    def events(**query):
        return api.http.get("/v1/events", params=query)

    refused(events(source="detectr"), 422, "did you mean 'detector'")
    refused(events(source="waterfall"), 422, "'gaps'")
    refused(events(kind=["gap", "stripes"]), 422, "did you mean 'stripe'")
    refused(events(zone="nowhere"), 422, "'0-3'")
    refused(events(min_depth=5, max_depth=1), 422, "swap")
    assert ok(events(kind=["level_shift", "common"], source="model"))["notes"] == []
    page = ok(events(kind="gas"))  # it may be a class that is yet to be trained
    assert (page["events"], ["'gas'" in note for note in page["notes"]]) == ([], [True])
    assert "'gas'" in events(kind="gas", format="csv").headers["x-notes"]
    with Client(api.url) as client, pytest.warns(RuntimeWarning, match="no kind 'gas'"):
        assert list(client.events(kind="gas")) == []


def test_a_stream_from_a_later_release_is_listed_with_its_error(api):
    later, latest = Stream(api.http, "later", 4), Stream(api.http, "latest", 4)
    with api.redis() as broker:
        meta = keys.stream_key("later", "meta")
        settings = json.loads(broker.hget(meta, "settings")) | {"gauge_length": 10}
        broker.hset(meta, "settings", json.dumps(settings))
        broker.hset(keys.stream_key("latest", "meta"), "format", keys.FORMAT + 1)
    listing = ok(api.http.get("/v1/streams"))
    streams = {stream["id"]: stream for stream in listing["streams"]}
    assert ("gauge_length" in streams["later"]["error"], streams["well"]["error"]) == (True, None)
    assert [(s["id"], "upgrade" in s["error"]) for s in listing["unreadable"]] == [("latest", True)]
    assert ok(api.http.get("/v1/events", params={"zone": "0-3"}))["events"]
    refused(api.http.patch(later.path, json={"sensitivity": 0.1}), 422, "upgrade")
    refused(api.http.delete("/v1/models/ready"), 409, "'well' uses")
    for stream in (later, latest):
        ok(api.http.delete(stream.path), 204)


def test_a_stored_stream_named_with_dots_can_be_used_and_deleted(api):
    store = Store(Settings(redis_url=api.redis_url))
    store.streams.put("..", StreamSettings(channels=4, sample_rate=10), None)
    with Client(api.url) as client:
        client.create_stream("..", 4, 10)
        client.send("..", noise(5, 4))
        assert client.stream("..")["next_sample"] == 5
        client.delete_stream("..")
        assert ".." not in [stream["id"] for stream in client.streams()]


def test_with_history_off_its_routes_say_what_to_set(api, event):
    path = f"/v1/events/{event['id']}"
    refused(api.http.get(f"{path}/clip"), 409, "DASWATCH_DATABASE_URL")
    refused(api.http.put(f"{path}/review", json={"verdict": "real"}), 409, "DASWATCH_DATABASE_URL")
    well = Stream(api.http, "well")
    assert well.state()["history"]["state"] == "off"
    assert event in well.whole_events(start_time=event["start_time"], zone="0-3", min_depth=3)


def test_with_history_away_answers_say_what_they_lack(api, event, tmp_path):
    url = f"postgresql://daswatch@127.0.0.1:{free_port()}/daswatch"
    settings = {"redis_url": api.redis_url, "database_url": url, "archive_url": tmp_path / "zarr"}
    with Daswatch(tmp_path, "api", **settings) as away:
        page = ok(away.http.get("/v1/events"))
        assert (event in page["events"], page["partial"]) == (True, True)
        assert "history" in page["notes"][0]
        refused(away.http.get("/v1/events", params={"format": "csv"}), 503, "history")
        review = away.http.put(f"/v1/events/{event['id']}/review", json={"verdict": "real"})
        refused(review, 503)
        assert review.headers["retry-after"]
        ok(away.http.get("/v1/streams"))
        ok(Stream(away.http, "well").post(noise(5, 16)), 202)
