"""History through HTTP, on a service that keeps very little in its broker."""

import csv
import io

import h5py
import numpy as np
import pytest
from typer.testing import CliRunner

from daswatch import Client, formats
from daswatch.cli import app
from daswatch.describe import iso_time
from tests.service.calls import Stream, noise, ok, refused, trained, with_stripes
from tests.service.processes import Daswatch, wait_for

RATE, CHANNELS, EPOCH_NS = 200, 32, 1_700_000_000 * 10**9
STRIPES = [3000, 5000, 7000]
TEN_MINUTES = 600 * RATE
HDF5 = {"Accept": "application/x-hdf5"}
SECRETS = {"token": "admin-word", "named_tokens": "Ana María:operate:night:shift"}
OPERATOR = {"Authorization": "Bearer night:shift"}


def time_of(sample):
    return iso_time(EPOCH_NS + sample * 10**9 // RATE)


@pytest.fixture(scope="module")
def sent():
    x = noise(STRIPES[-1] + TEN_MINUTES, CHANNELS)
    for start, size in zip(STRIPES, (3, 9, 5), strict=True):
        x = with_stripes(x, [start], length=100, size=size, seed=start)
    return (200 * x).astype(np.int16)


@pytest.fixture(scope="module")
def restarted(tmp_path_factory, sent):
    """A service that took stripes and ten more minutes, and was then stopped and started again."""
    limits = {"retain_samples_mb": 4, "retain_events": 1, "retain_logs_mb": 0.05}
    limits |= {"retain_probabilities_mb": 0.02, "retain_waterfall_mb": 0.05}
    with Daswatch(tmp_path_factory.mktemp("history"), "serve", **limits, **SECRETS) as service:
        zones = [
            {"name": "casing", "first_depth": 1000, "last_depth": 1030},
            {"name": "toe", "first_depth": 1032, "last_depth": 1062},
        ]
        settings = {"geometry": {"first_depth": 1000, "spacing": 2}, "zones": zones, "hop": 100}
        well = Stream(service.http, "well", CHANNELS, RATE, start_time_ns=EPOCH_NS, **settings)
        well.send(sent, rows=4000).flush()
        plain = Stream(service.http, "no clock", CHANNELS, RATE)
        plain.send(sent[:4000], rows=4000).flush()
        wait_for(lambda: well.state()["retained"]["start"] > 8000, "the samples to be dropped")
        service.http.close()
        service.stop()
        yield service.start()


@pytest.fixture
def well(restarted):
    return Stream(restarted.http, "well")


@pytest.fixture
def stripes(well):
    found = well.whole_events(kind="stripe")
    np.testing.assert_allclose([event["start_sample"] for event in found], STRIPES, atol=20)
    return found


def test_an_old_stripe_has_a_clip_of_what_was_sent(well, stripes, sent, tmp_path):
    assert well.state()["retained"]["start"] > stripes[-1]["stop_sample"]
    for stripe in stripes:
        answer = well.http.get(f"/v1/events/{stripe['id']}/clip")
        assert (stripe["clip"], answer.headers["content-type"]) == (True, "application/x-hdf5")
        with h5py.File(io.BytesIO(answer.content)) as file:
            raw = file["Acquisition/Raw[0]"]
            first = round((raw["RawDataTime"][0] * 1000 - EPOCH_NS) * RATE / 1e9)
            samples = raw["RawData"][:]
        assert first < stripe["start_sample"] < stripe["stop_sample"] < first + len(samples)
        assert samples.dtype == np.int16
        assert samples.tobytes() == sent[first : first + len(samples)].tobytes()


def test_old_stripes_are_labelled_and_trained_on(well, stripes):
    for stripe in stripes:
        ends = {name: stripe[name] for name in ("start_time", "stop_time")}
        label = ok(well.http.post(f"{well.path}/labels", json={"label": "stripe", **ends}), 201)
        assert (label["start_sample"], label["stop_sample"]) == (
            stripe["start_sample"],
            stripe["stop_sample"],
        )
        before = {"start_sample": stripe["start_sample"] - 400, "stop_time": ends["start_time"]}
        ok(well.http.post(f"{well.path}/labels", json={"label": "normal", **before}), 201)
    ok(well.http.put("/v1/models/from-clips", json={"stream": "well", "levels": 2}), 202)
    model = trained(well.http, "from-clips")
    assert (model["status"], sorted(model["classes"])) == ("ready", ["normal", "stripe"])
    assert model["accuracy"] > 0.8
    gone = {"label": "normal", "start_sample": 20_000, "stop_sample": 20_100}
    refused(well.http.post(f"{well.path}/labels", json=gone), 404, "no clip")


@pytest.mark.parametrize("accept", ["application/x-npz", "application/x-hdf5"])
def test_samples_come_from_a_clip_as_a_file_that_is_read_unaided(well, sent, tmp_path, accept):
    query = {"start_time": time_of(2950), "stop_time": time_of(3150), "first_channel": 4}
    answer = well.http.get(f"{well.path}/samples", params=query, headers={"Accept": accept})
    path = tmp_path / ("a.npz" if "npz" in accept else "a.h5")
    path.write_bytes(answer.content)
    with formats.open_recording(path) as recording:
        np.testing.assert_array_equal(recording.read(0, 200), sent[2950:3150, 4:])
        assert (recording.shape, recording.sample_rate) == ((200, 28), RATE)
        assert iso_time(recording.start_time_ns) == time_of(2950)
        np.testing.assert_array_equal(recording.depths, 1008 + 2 * np.arange(28))


def test_rows_and_picture_have_no_seam(restarted, well, sent):
    with restarted.redis() as broker:
        oldest = broker.zrange("daswatch:stream:{well}:detector_rows", 0, 0, withscores=True)
    assert oldest[0][1] > 20_000
    assert [row["sample"] for row in well.rows(zone="toe", limit=300)] == [
        *range(0, len(sent), 100)
    ]
    log = ok(well.get("band-energy", last_channel=0))
    assert log["samples"] == [*range(0, len(sent), RATE)]
    assert None not in [row[-1][0] for row in log["db"]]
    picture = ok(well.get("waterfall", start=0, columns=500))
    assert (picture["available"]["start"], picture["partial"]) == (0, False)
    assert None not in picture["probabilities"]
    with Client(restarted.url, SECRETS["token"]) as client:
        assert not client.waterfall("well", start=0, columns=500)["marks"].any()


@pytest.mark.parametrize(
    "route", ["probabilities", "waterfall", "samples", "band-energy", "series/low_frequency"]
)
def test_times_ask_for_the_same_as_samples(well, route):
    by_sample = ok(well.get(route, start=4900, stop=5200))
    assert ok(well.get(route, start_time=time_of(4900), stop_time=time_of(5200))) == by_sample
    unescaped = f"{well.path}/{route}?start_time=2023-11-14T23:13:44.5+01:00&stop=5200"
    assert ok(well.http.get(unescaped)) == by_sample
    refused(well.get(route, start=1, start_time=time_of(1)), 422, "not both")
    refused(well.get(route, start_time="2023-11-14T22:13"), 422, "timezone")
    refused(well.get(route, stop_time="yesterday"), 422, "ISO 8601")
    refused(Stream(well.http, "no clock").get(route, start_time=time_of(1)), 422, "clock")


def test_events_are_filtered_across_streams(well, stripes):
    def ids(**query):
        page = ok(well.http.get("/v1/events", params={"kind": "stripe", **query}))
        return [event["id"] for event in page["events"]], page["notes"]

    weak, strong, middling = (stripe["id"] for stripe in stripes)
    found, notes = ids(start_time=time_of(4000), stop_time=time_of(7010))
    assert (found, ["'no clock'" in note for note in notes]) == ([strong, middling], [True])
    assert ids(zone="toe") == ([weak, strong, middling], [])
    assert ids(min_depth=1060, max_depth=2000)[0] == [weak, strong, middling]
    assert ids(min_depth=1063)[0] == []
    assert ids(min_severity_db=stripes[2]["severity_db"])[0] == [strong, middling]
    by_severity = well.whole_events(kind="stripe", order="severity", limit=1)
    assert [event["id"] for event in by_severity] == [strong, middling, weak]


def test_a_review_says_who_made_it(well, stripes):
    path = f"/v1/events/{stripes[1]['id']}"
    said = {"verdict": "false", "label": "=pump", "comment": "it's <b>routine</b>,\n'; --"}
    review = ok(well.http.put(f"{path}/review", json=said, headers=OPERATOR))["review"]
    assert review == said | {"author": "Ana María", "time": review["time"]}
    assert ok(well.http.get(path))["review"] == review
    assert [event["review"] for event in well.whole_events(verdict="false")] == [review]
    assert well.whole_events(kind="stripe", verdict="none") == [stripes[0], stripes[2]]
    table = well.http.get("/v1/events", params={"verdict": "false", "format": "csv"}).text
    (row,) = csv.DictReader(io.StringIO(table, newline=""))
    assert (row["review_label"], row["review_comment"]) == ("'=pump", said["comment"])
    assert (float(row["severity_db"]), row["clip"]) == (stripes[1]["severity_db"], "true")

    assert ok(well.http.put(f"{path}/review", json={"verdict": "real"}))["review"]["author"] is None
    refused(well.http.put(f"{path}/review", json={"verdict": "maybe"}), 422, "'real' or 'false'")
    refused(well.http.put("/v1/events/well:none/review", json=said), 404)
    ok(well.http.delete(f"{path}/review", headers=OPERATOR), 204)
    assert ok(well.http.get(path)) == stripes[1]


def test_reviewed_events_train_a_model(restarted, sent, name):
    stream = Stream(restarted.http, name, CHANNELS, RATE).send(sent[:9000], rows=3000)
    stream.flush()
    wait_for(lambda: [e["clip"] for e in stream.whole_events()] == [True] * 3, "the clips")
    body = {"stream": name, "reviews": True, "levels": 2}
    refused(restarted.http.put(f"/v1/models/{name}", json=body), 422, "review events")
    for event in stream.events():
        review = {"verdict": "real", "label": "pump"}
        ok(restarted.http.put(f"/v1/events/{event['id']}/review", json=review))
    ok(restarted.http.put(f"/v1/models/{name}", json=body), 202)
    model = trained(restarted.http, name)
    assert (sorted(model["classes"]), model["accuracy"] > 0.8) == (["normal", "pump"], True)


def test_the_state_says_how_far_back_each_thing_reaches(well, stripes):
    state = well.state()
    history, reach = state["history"], state["history"]["reach"]
    assert (history["state"], history["lost"]) == ("recording", {})
    assert reach["samples"]["start_time"] == time_of(state["retained"]["start"])
    assert reach["events"]["seconds"] > 600 > reach["samples"]["seconds"]
    assert reach["clips"]["start"] <= stripes[0]["start_sample"]


def test_a_backup_of_the_running_service_is_served(restarted, stripes, tmp_path):
    arguments = ["backup", tmp_path / "data", "--data-dir", restarted.settings["data_dir"]]
    assert "Backed up" in CliRunner().invoke(app, [*map(str, arguments)]).stdout
    clip = f"/v1/events/{stripes[0]['id']}/clip"
    with Daswatch(tmp_path, "serve") as copy:
        assert Stream(copy.http, "well").whole_events(kind="stripe") == stripes
        assert copy.http.get(clip).content == restarted.http.get(clip).content


def test_a_deleted_stream_takes_its_history_with_it(restarted, sent, name):
    stream = Stream(restarted.http, name, CHANNELS, RATE).send(sent[:6000], rows=3000)
    stream.flush()
    event = wait_for(lambda: [e for e in stream.whole_events() if e["clip"]], "a clip")[0]
    ok(restarted.http.put(f"/v1/events/{event['id']}/review", json={"verdict": "real"}))
    ok(restarted.http.delete(stream.path), 204)
    refused(restarted.http.get(f"/v1/events/{event['id']}/clip"), 404)
    again = Stream(restarted.http, name, CHANNELS, RATE)
    assert (again.whole_events(), again.rows()) == ([], [])
    refused(restarted.http.get(f"/v1/events/{event['id']}"), 404)
