import base64
import csv
import io
import json
from itertools import pairwise

import numpy as np
import pytest

from daswatch.describe import event_json
from mvlsw.pipeline import Frame, Pipeline, PipelineSettings
from tests.service.calls import Stream, noise, ok, refused, settled, with_stripes

CLEAN = noise(9000, 64)
STRIPES = [3000, 4500, 6000]


@pytest.fixture(scope="module")
def sent():
    x = with_stripes(CLEAN, STRIPES)
    x[:, 9] = 0
    x[5000:5002] = np.nan
    x[7000:7400] = np.nan
    return x


@pytest.fixture(scope="module")
def well(service, sent):
    geometry = {"first_depth": 1000, "spacing": 2}
    stream = Stream(service.http, "results", 64, zones=2, geometry=geometry, start_time_ns=10**18)
    stream.send(sent, rows=777).flush()
    yield stream
    service.http.delete(stream.path)


def messages(response):
    message = {}
    for line in response.iter_lines():
        if line:
            field, _, value = line.partition(": ")
            message[field] = value
        else:
            if "data" in message:
                yield message | {"data": json.loads(message["data"])}
            message = {}


def test_the_service_gives_what_the_pipeline_gives(well, sent):
    pipeline = Pipeline(PipelineSettings(64, 1000.0, start_time_ns=10**18, zones=2))
    output = pipeline.push(Frame(sent, 0))
    output.extend(pipeline.flush())
    depths = 1000 + 2 * np.arange(64)
    expected = [event_json(event, depths) for event in output.events]
    expected = [
        e | {"id": f"results:{e['id']}", "stream": "results", "review": None} for e in expected
    ]
    assert well.events() == sorted(expected, key=lambda e: (e["start_sample"], e["id"]))
    probabilities = np.concatenate([rows.values for rows in output.rows]).reshape(-1, 3)
    np.testing.assert_allclose(
        [row["probabilities"] for row in well.rows()], probabilities, atol=1e-7
    )


def test_probabilities_are_paged_and_filtered(well):
    rows, pages = well.rows(), well.pages(limit=25)
    assert len(pages) > 3
    assert pages[0]["classes"] == ["normal", "stripe", "disturbance"]
    assert [row for page in pages for row in page["rows"]] == rows
    assert rows[0]["time"] == "2001-09-09T01:46:40.000000Z"
    zone = rows[1]["zone"]
    wanted = [row for row in rows if 2990 <= row["sample"] < 3333 and row["zone"] == zone]
    assert well.rows(start=2990, stop=3333, zone=zone, limit=2) == wanted != []
    refused(well.get("probabilities", zone="nowhere"), 422, "nowhere")


def test_events_are_paged_and_filtered(service, well):
    events = well.events()
    assert [e["kind"] for e in events] == [
        "dead_channel",
        "stripe",
        "stripe",
        "gap",
        "stripe",
        "gap",
    ]
    assert well.events(limit=2) == events == well.events(limit=4, order="desc")[::-1]
    assert well.spans("gap") == [(5000, 5002), (7000, 7400)]
    assert well.events(kind=["stripe", "gap"], start=4000, stop=5500) == events[2:4]
    assert well.events(open=True) == []
    assert (events[0]["first_depth"], events[1]["last_depth"]) == (1018, 1126)
    assert settled(ok(service.http.get(f"/v1/events/{events[1]['id']}"))) == events[1]
    refused(service.http.get("/v1/events/results:none"), 404, "results:none")
    refused(service.http.get("/v1/events", params={"cursor": "x"}), 422, "cursor")
    table = service.http.get("/v1/events", params={"stream": "results", "format": "csv"}).text
    assert [row["id"] for row in csv.DictReader(io.StringIO(table))] == [e["id"] for e in events]


def test_samples_come_back_with_short_gaps_filled(service, well, sent):
    page = ok(well.get("samples", start=4990, stop=7010, first_channel=2, last_channel=5))
    samples, mask = np.array(page["samples"], float), np.array(page["mask"])
    assert np.flatnonzero(mask.all(axis=1)).tolist() == [10, 11]
    assert np.isfinite(samples[mask]).all()
    np.testing.assert_array_equal(samples[~mask], sent[4990:7010, 2:6][~mask])
    binary = service.http.get(f"{well.path}/samples", headers={"Accept": "application/x-npz"})
    arrays = np.load(io.BytesIO(binary.content))
    assert (arrays["start"], arrays["stop"], arrays["mask"].sum()) == (0, 9000, 2 * 64)
    refused(well.get("samples", start=9000, stop=9100), 404, "0 to 9000")
    refused(well.get("samples", last_channel=64), 422, "0 to 63")


def test_stripes_are_removed_on_request(well, sent):
    page = ok(well.get("samples", start=2800, stop=3300, first_channel=10, remove_stripes=True))
    samples, truth = np.array(page["samples"]), CLEAN[2800:3300, 10:]
    np.testing.assert_array_equal(samples[:150], truth[:150])
    assert np.std((samples - truth)[200:248]) < 0.15 * np.std((sent - CLEAN)[3000:3048, 10:])


@pytest.mark.parametrize("columns", [2000, 100])
def test_the_waterfall_shows_stripes_and_marks_gaps(well, columns):
    picture = ok(well.get("waterfall", start=0, columns=columns))
    values = np.frombuffer(base64.b64decode(picture["values"]), np.uint8)
    brightness = values.reshape(picture["columns"], picture["bins"]).mean(axis=1)
    marks, step = base64.b64decode(picture["marks"]), picture["step"]
    assert picture["columns"] <= columns
    assert brightness[4520 // step] > brightness[: 1000 // step].max()
    assert (marks[4000 // step], marks[5000 // step], marks[7200 // step]) == (0, 1, 2)
    stripe = picture["classes"].index("stripe")
    assert picture["probabilities"][4520 // step][stripe] > 0.9
    assert picture["probabilities"][7200 // step] is None


def test_the_live_feed_follows_and_resumes(service, name):
    stream = Stream(service.http, name, 64).send(CLEAN[:4000])
    x = with_stripes(CLEAN, [5000, 7000])

    def until_a_stripe_closes(response):
        seen = []
        for message in messages(response):
            seen.append(message)
            if message["event"] == "event" and not message["data"]["open"]:
                return seen
        raise AssertionError("the feed ended")

    with service.http.stream("GET", f"{stream.path}/live", headers={"Last-Event-ID": "0"}) as feed:
        assert feed.headers["content-type"].startswith("text/event-stream")
        stream.send(x[4000:6500], 4000)
        first = until_a_stripe_closes(feed)
    stream.send(x[6500:], 6500)
    resume = {"Last-Event-ID": first[-1]["id"]}
    with service.http.stream("GET", f"{stream.path}/live", headers=resume) as feed:
        second = until_a_stripe_closes(feed)
    stream.flush()
    assert [settled(first[-1]["data"]), settled(second[-1]["data"])] == stream.events()
    seen = first + second
    rows = [row for m in seen if m["event"] == "probabilities" for row in m["data"]["rows"]]
    assert rows == stream.rows(stop=rows[-1]["sample"] + 1)
    ids = [tuple(map(int, message["id"].split("-"))) for message in seen]
    assert all(a < b for a, b in pairwise(ids))


def test_an_event_is_visible_while_it_lasts(service, name):
    stream = Stream(service.http, name, 64).send(with_stripes(CLEAN[:5000], [4000], length=1000))
    with service.http.stream(
        "GET", f"{stream.path}/live?only=events", headers={"Last-Event-ID": "0"}
    ) as feed:
        opened = next(messages(feed))["data"]
    assert [event["id"] for event in stream.events(open=True)] == [opened["id"]]
    assert stream.state()["open_events"] == 1
    assert stream.flush()["open_events"] == 0
    assert [(event["id"], event["open"]) for event in stream.events()] == [(opened["id"], False)]


def test_a_long_frame_reaches_the_live_feed_in_bounded_messages(service, name):
    stream = Stream(service.http, name, 8, hop=1, zones=2).send(noise(10_000, 8), rows=10_000)
    stream.flush()
    rows = []
    path, replay = f"{stream.path}/live?only=probabilities", {"Last-Event-ID": "0"}
    with service.http.stream("GET", path, headers=replay) as feed:
        for message in messages(feed):
            assert len(message["data"]["rows"]) <= 4096
            rows += message["data"]["rows"]
            if len(rows) == 20_000:
                break
    assert rows == stream.rows()
