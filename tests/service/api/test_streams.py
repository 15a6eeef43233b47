import pytest

from tests.service.calls import Stream, noise, ok, refused, with_stripes


def test_a_stream_is_created_listed_and_deleted(service, name):
    stream = Stream(service.http, name, 16, start_time="2026-01-02T03:04:05+01:00")
    state = stream.state()
    assert (state["channels"], state["processed_samples"], state["retained"]) == (16, 0, None)
    assert state["start_time_ns"] == 1_767_319_445 * 10**9
    assert name in [listed["id"] for listed in ok(service.http.get("/v1/streams"))["streams"]]
    stream.send(noise(600, 16)).flush()
    ok(service.http.delete(stream.path), 204)
    refused(service.http.get(stream.path), 404, name, "PUT")
    refused(service.http.delete(stream.path), 404)
    with service.redis() as broker:
        assert not list(broker.scan_iter(f"*{name}*"))


def test_a_deleted_stream_starts_afresh_under_the_same_id(service, name):
    first = Stream(service.http, name, 32).send(with_stripes(noise(3000, 32), [2000]))
    assert first.flush()["processed_samples"] == 3000
    ok(service.http.delete(first.path), 204)
    second = Stream(service.http, name, 8).send(noise(700, 8))
    assert second.flush()["processed_samples"] == 700
    assert second.events() == []


def test_putting_again_changes_only_what_may_change(service, name):
    stream = Stream(service.http, name, 16)
    same = {"channels": 16, "sample_rate": 1000}
    assert ok(service.http.put(stream.path, json=same | {"sensitivity": 0.7}))["sensitivity"] == 0.7
    problem = refused(service.http.put(stream.path, json=same | {"channels": 17}), 409, "16")
    assert problem["field"] == "channels"
    changed = ok(service.http.patch(stream.path, json={"geometry": {"spacing": 2.0}}))
    assert (changed["geometry"]["spacing"], changed["sensitivity"]) == (2.0, 0.7)
    refused(service.http.patch(stream.path, json={"hop": 3}), 422, "hop")


@pytest.mark.parametrize(
    ("settings", "word"),
    [
        ({"channels": 0}, "channels"),
        ({"channels": 10**6}, "limit"),
        ({"sample_rate": -1}, "sample_rate"),
        ({"model": "nobody-trained-this"}, "nobody-trained-this"),
        ({"zones": [{"name": "a", "first_channel": 0, "last_channel": 99}]}, "99"),
        ({"geometry": {"depths": [1, 2]}}, "2 depths for 16 channels"),
        ({"start_time": "2026-01-01T00:00:00"}, "timezone"),
        ({"detector": False}, "needs a model"),
        ({"chanels": 3}, "chanels"),
    ],
)
def test_bad_settings_are_refused_with_the_cause(service, name, settings, word):
    body = {"channels": 16, "sample_rate": 1000} | settings
    refused(service.http.put(f"/v1/streams/{name}", json=body), 422, word)
    refused(service.http.get(f"/v1/streams/{name}"), 404)


def test_names_stay_text(service, name):
    ids = [f"{name} {{a}}:meta *?%7B <b>ü", f"{name} {{a}}"]
    zones = [{"name": "=1+1 <i>", "first_channel": 0, "last_channel": 31}]
    streams = [Stream(service.http, id, 32, zones=zones) for id in ids]
    streams[0].send(with_stripes(noise(3000, 32), [2000])).flush()
    (event,) = streams[0].events()
    assert (event["stream"], event["zones"]) == (ids[0], ["=1+1 <i>"])
    assert streams[1].events() == []
    table = service.http.get("/v1/events", params={"stream": ids[0], "format": "csv"}).text
    assert ",'=1+1 <i>," in table


def test_a_reset_learns_a_new_baseline(service, name):
    stream = Stream(service.http, name, 32).send(noise(4000, 32))
    ok(service.http.post(f"{stream.path}/reset"), 202)
    stream.send(10 * noise(4000, 32, seed=5), first=4000)
    assert stream.flush()["processed_samples"] == 8000
    assert [e for e in stream.events() if e["stop_sample"] > 4300] == []


def test_next_sample_forgets_a_wild_counter(service, name):
    stream, x = Stream(service.http, name, 8), noise(3000, 8)
    stream.send(x[:1000]).send(x[1000:1500], 10**9).send(x[1500:], 1500)
    assert stream.flush()["next_sample"] == 3000


def test_next_sample_counts_held_frames_after_the_counter_restarts(service, name):
    stream = Stream(service.http, name, 8, reorder_wait=60)
    stream.send(noise(3000, 8)).flush()
    state = stream.send(noise(1000, 8, seed=1)).flush()
    assert (state["counter_restarts"], state["next_sample"]) == (1, 1000)
    assert stream.send(noise(500, 8, seed=2), 1500).state()["next_sample"] == 2000


def test_an_empty_bound_is_no_bound(service, name):
    stream = Stream(service.http, name, 4).send(noise(600, 4))
    stream.flush()
    for part in ("probabilities", "samples"):
        assert ok(stream.get(part, start="", stop="", cursor="")) == ok(stream.get(part))
        assert refused(stream.get(part, start=-1), 422)["field"] == "start"


def test_zones_and_differentiate_change_on_a_live_stream(service, name):
    first = {"channels": 32, "sample_rate": 1000, "zones": 2, "hop": 100, "geometry": None}
    stream, http = Stream(service.http, name, **first), service.http
    x = with_stripes(noise(6000, 32), [2000])
    stream.send(x[:3000]).flush()
    zones = [
        {"name": "casing", "first_channel": 0, "last_channel": 9},
        {"name": "perforations", "first_depth": 1041, "last_depth": 1020},
    ]
    geometry = {"first_depth": 1000, "spacing": 2}
    changes = {"zones": zones, "differentiate": True, "geometry": geometry}
    perforations = {"name": "perforations", "first_channel": 10, "last_channel": 20}
    assert ok(http.patch(stream.path, json=changes))["zones"] == [zones[0], perforations]

    again = ok(http.put(stream.path, json=first | {"model": "of-the-plain-samples"}))
    assert (again["zones"][1], again["differentiate"]) == (perforations, True)
    refused(http.put(stream.path, json=first | {"zones": 3}), 409, "PATCH")

    state = stream.send(x[3000:], 3000).flush()
    assert (state["processed_samples"], state["error"]) == (6000, None)
    seen = {(row["sample"] >= 3000, row["zone"]) for row in stream.rows()}
    assert seen == {(False, "0-15"), (False, "16-31"), (True, "casing"), (True, "perforations")}
    assert [row["sample"] for row in stream.rows(zone="0-15")] == list(range(0, 3000, 100))
    assert [row["sample"] for row in stream.rows(zone="casing")] == list(range(3000, 6000, 100))
    assert [event["zones"] for event in stream.events(zone="0-15")] == [["0-15", "16-31"]]

    moved = ok(http.patch(stream.path, json={"geometry": geometry | {"first_depth": 1010}}))
    assert moved["zones"][1] == perforations | {"first_channel": 5, "last_channel": 15}
    refused(http.patch(stream.path, json={"geometry": None}), 422, "in metres")


@pytest.mark.parametrize(
    ("zone", "depths", "word"),
    [
        ({"first_depth": 50, "last_depth": 60}, [0, 1, 2, 3], "runs from 0 to 3 m"),
        ({"first_depth": 0, "last_depth": 1}, [0, 2, 2, 0], "more than once"),
        ({"first_depth": 0, "last_channel": 1}, [0, 1, 2, 3], "first_depth and last_depth"),
    ],
)
def test_a_zone_in_metres_must_be_one_stretch(service, name, zone, depths, word):
    settings = {"channels": 4, "sample_rate": 100, "geometry": {"depths": depths}}
    body = settings | {"zones": [{"name": "a", **zone}]}
    refused(service.http.put(f"/v1/streams/{name}", json=body), 422, word)
