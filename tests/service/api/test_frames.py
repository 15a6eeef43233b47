import numpy as np
import pytest

from tests.service.calls import Stream, noise, npy, ok, refused, with_stripes
from tests.service.processes import wait_for

COUNTS = (100 * noise(40, 3)).astype(np.int16)


def as_csv(x):
    return "a;b;c\r\n" + "".join(";".join(f"{v},0" for v in row) + "\r\n" for row in x)


@pytest.mark.parametrize(
    ("media_type", "content", "params"),
    [
        ("application/x-npy", npy(COUNTS), {}),
        ("application/x-npy", npy(np.asfortranarray(COUNTS.astype(">i8"))), {}),
        ("application/x-npy", npy(COUNTS.T), {"axes": "channel,time"}),
        ("application/octet-stream", COUNTS.astype("<f4").tobytes(), {}),
        ("application/octet-stream", COUNTS.tobytes(), {"dtype": "int16"}),
        ("application/json", f'{{"samples": {COUNTS.tolist()}}}', {}),
        ("application/x-www-form-urlencoded", f'{{"samples": {COUNTS.tolist()}}}', {}),
        ("text/csv", as_csv(COUNTS).encode("utf-16"), {}),
    ],
    ids=["npy", "big-endian", "transposed", "raw", "raw-int16", "json", "curl-default", "csv"],
)
def test_every_form_of_frame_gives_the_same_samples(service, name, media_type, content, params):
    stream = Stream(service.http, name, 3)
    headers = {"Content-Type": media_type}
    for _ in range(2):
        sent = service.http.post(
            f"{stream.path}/frames", params=params, content=content, headers=headers
        )
        assert ok(sent, 202)["samples"] == 40
    assert stream.flush()["processed_samples"] == 80
    assert ok(stream.get("samples"))["samples"] == 2 * COUNTS.tolist()


@pytest.mark.parametrize(
    ("media_type", "content", "status", "word"),
    [
        ("application/x-npy", npy(noise(5, 4)), 422, "4 channels"),
        ("application/x-npy", npy(noise(3, 9)), 422, "axes=channel,time"),
        ("application/x-npy", npy(noise(5, 3))[:-1], 422, "cut short"),
        ("application/x-npy", npy(np.zeros((0, 3))), 422, "empty"),
        ("application/json", '{"samples": [[1, 2, 3], [1, 2]]}', 422, "row 1 has 2"),
        ("application/json", '{"samples": [[1, 2, "3"]]}', 422, "numbers"),
        ("application/json", '{"samples": [[1, 2, 3]', 422, "JSON"),
        ("application/octet-stream", bytes(13), 422, "13 bytes"),
        ("image/png", bytes(12), 415, "Content-Type"),
    ],
    ids=range(9),
)
def test_a_bad_frame_is_refused_with_the_cause(service, name, media_type, content, status, word):
    stream = Stream(service.http, name, 3)
    headers = {"Content-Type": media_type}
    refused(
        service.http.post(f"{stream.path}/frames", content=content, headers=headers), status, word
    )
    assert stream.flush()["received_samples"] == 0


def test_an_unknown_stream_is_named(service, name):
    stream = Stream(service.http, name)
    refused(stream.post(noise(5, 3)), 404, name)
    refused(service.http.post(f"{stream.path}/flush"), 404, name)
    for part in ("probabilities", "samples", "waterfall", "live", "labels"):
        refused(stream.get(part), 404, name)
    refused(service.http.get("/v1/events", params={"stream": name}), 404, name)


def test_repeated_overlapping_and_swapped_frames_change_nothing(service, name):
    x = with_stripes(noise(5000, 32), [2500, 4000])
    plain, shuffled = Stream(service.http, name, 32), Stream(service.http, f"{name}-2", 32)
    plain.send(x).flush()
    for start, stop in [(0, 900), (0, 900), (700, 2000), (2300, 2600), (2000, 2300), (2600, 5000)]:
        ok(shuffled.post(x[start:stop], first_sample=start), 202)
    assert shuffled.flush()["samples_duplicate"] == 1100
    assert len(plain.spans("stripe")) == 2
    assert shuffled.results() == plain.results()
    np.testing.assert_array_equal(ok(shuffled.get("samples"))["samples"], x)


def test_a_frame_that_never_comes_becomes_a_gap_without_a_flush(service, name):
    x = noise(4000, 8)
    stream = Stream(service.http, name, 8, reorder_wait=1).send(x[:3000]).send(x[3500:3900], 3500)
    assert wait_for(lambda: stream.spans("gap"), "the gap") == [(3000, 3500)]
    stream.send(x[3000:3500], 3000)
    state = stream.flush()
    assert (state["samples_lost"], state["samples_late"]) == (500, 500)
    assert stream.rows(start=3000, stop=3500) == []


def test_frames_placed_by_a_jittery_clock_leave_no_gap(service, name):
    rate, start_ns = 3217.8, 1_700_000_000 * 10**9
    x, jitter = with_stripes(noise(8000, 32), [6000]), np.random.default_rng(3).normal(0, 3e5, 16)
    stream = Stream(service.http, name, 32, rate)
    for i, first in enumerate(range(0, 8000, 500)):
        time_ns = start_ns + round(first / rate * 1e9 + jitter[i] * (i > 0))
        ok(stream.post(x[first : first + 500], start_time_ns=time_ns), 202)
    assert stream.flush()["processed_samples"] == 8000
    (event,) = stream.events()
    assert event["kind"] == "stripe"
    assert event["start_time"].startswith("2023-11-14T22:13:21.86")


def test_a_stream_that_is_made_again_takes_frames_of_its_new_shape(service, name):
    for channels in (4, 8, 8):
        stream = Stream(service.http, name, channels).send(noise(20, channels), rows=10)
        assert stream.flush()["processed_samples"] == 20
        ok(service.http.delete(stream.path), 204)
    refused(stream.post(noise(10, 8)), 404, "no stream")
