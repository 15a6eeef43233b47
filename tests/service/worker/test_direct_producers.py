"""Producers that XADD for themselves, with the key and fields of docs/interrogators.md."""

import pytest

from tests.service.calls import Stream, noise, ok, with_stripes
from tests.service.processes import wait_for


@pytest.fixture
def broker(service):
    with service.redis() as client:
        yield client


def key(name):
    return f"daswatch:stream:{{{name}}}:frames"


def test_direct_entries_give_what_http_gives(service, broker, name):
    x = with_stripes(noise(4000, 32), [3000])
    direct, plain = Stream(service.http, name, 32), Stream(service.http, f"{name}-2", 32)
    for first in range(0, 4000, 250):
        broker.xadd(
            key(name), {"v": 1, "first_sample": first, "data": x[first : first + 250].tobytes()}
        )
    broker.xadd(key(name), {"v": 1, "control": "flush"})
    wait_for(lambda: direct.state()["processed_samples"] == 4000, "the flush")
    plain.send(x).flush()
    assert len(direct.spans("stripe")) == 1
    assert direct.results() == plain.results()
    assert direct.state()["backlog_frames"] == 0
    assert (
        f'daswatch_samples_accepted_total{{stream="{name}"}} 4000'
        in service.http.get("/metrics").text
    )


def test_malformed_entries_are_set_aside_and_the_stream_goes_on(service, broker, name):
    x = noise(200, 4)
    stream = Stream(service.http, name, 4).send(x[:100])
    good = {"v": 1, "first_sample": 100, "data": x[100:].tobytes()}
    malformed = {
        "whole rows": good | {"data": b"abc"},
        "format version": good | {"v": 2},
        "dtype": good | {"dtype": b"\xff\x00"},
        "first_sample": good | {"first_sample": -1},
        "8 channels": good | {"channels": 8},
        "control": {"v": 1, "control": "stop"},
    }
    for fields in (*malformed.values(), good):
        broker.xadd(key(name), fields)
    state = stream.flush()
    assert (state["processed_samples"], state["dead_letters"]) == (200, 6)
    letters = ok(stream.get("dead-letters"))["dead_letters"]
    assert all(word in letter["reason"] for word, letter in zip(malformed, letters, strict=True))
    for _ in range(150):
        broker.xadd(key(name), {"junk": 1})
    assert stream.flush()["dead_letters"] == 156
    assert len(ok(stream.get("dead-letters"))["dead_letters"]) == 100


@pytest.mark.parametrize("committed", [0, 2000])
def test_frames_that_a_producer_trims_become_a_gap(service, broker, name, committed):
    x = noise(4000, 8)
    stream = Stream(service.http, name, 8)
    if committed:
        stream.send(x[:committed]).flush()
    # One script, so that the worker cannot read the entries before they are trimmed.
    script = """for i = 1, #ARGV, 2 do
        redis.call('XADD', KEYS[1], 'MAXLEN', 2, '*',
            'v', 1, 'first_sample', ARGV[i], 'data', ARGV[i + 1])
    end"""
    frames = [(first, x[first : first + 500].tobytes()) for first in range(committed, 4000, 500)]
    broker.eval(script, 1, key(name), *(part for frame in frames for part in frame))
    assert stream.flush()["processed_samples"] == 4000
    assert stream.spans("gap") == [(committed, 3000)]
