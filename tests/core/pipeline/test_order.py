"""Frames placed by a counter."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from mvlsw.pipeline import Frame
from mvlsw.pipeline.ordering import pending
from mvlsw.pipeline.ordering.clock import time_at
from tests.core.pipeline.driving import T0, Stream, counted, noise

X = noise(6000)
FRAMES = counted(X, 100)
cuts = st.lists(st.integers(1, len(X) - 1), max_size=40)


@pytest.fixture(params=[0, 1], ids=["steady", "resumed after every frame"])
def stream(request):
    return Stream(resume_every=request.param, start_time_ns=T0)


@given(cuts, cuts, st.randoms(use_true_random=False), st.sampled_from([0, 10**9]))
def test_any_order_of_two_cuttings_counts_each_sample_once(first, second, random, origin):
    frames = counted(X, first, origin) + counted(X, second, origin)
    random.shuffle(frames)
    stream = Stream(reorder_wait=60, resume_every=7).send(*frames).flush()
    assert_array_equal(stream.samples, X)
    assert stream.trouble == {"samples_duplicate": len(X)}
    assert stream.gaps == []


@given(st.integers(0, 1000), st.integers(1, 150))
def test_frames_displaced_by_less_than_the_wait_are_put_in_order(seed, length):
    frames = counted(X[:2000], length, 5000)
    delays = np.random.default_rng(seed).uniform(0, 200, len(frames))
    order = np.argsort([frame.first_sample for frame in frames] + delays)
    stream = Stream().send(*(frames[i] for i in order)).flush()
    assert_array_equal(stream.samples, X[:2000])
    assert stream.trouble == {}


def test_frames_in_order_are_not_held(stream):
    for i, frame in enumerate(FRAMES[:5]):
        assert stream.send(frame)["processed_samples"] == 100 * (i + 1)


def test_a_hole_is_given_up_after_the_wait_and_the_frame_is_then_late(stream):
    stream.send(FRAMES[0], *FRAMES[2:5])
    assert (stream["received_samples"], stream["held_frames"]) == (100, 3)
    stream.send(FRAMES[5], FRAMES[1])
    assert stream["received_samples"] == 600
    assert stream.gaps == [(100, 200)]
    assert stream.trouble == {"samples_late": 100}
    assert stream["notices"][-1]["kind"] == "late"


def test_a_long_run_of_late_frames_is_no_restart(stream):
    stream.send(*FRAMES[:5], *FRAMES[12:], *FRAMES[5:12]).flush()
    assert stream.trouble == {"samples_late": 700}


def test_with_no_wait_a_hole_is_given_up_at_once():
    assert Stream(reorder_wait=0).send(FRAMES[0], FRAMES[2]).gaps == [(100, 200)]


def test_release_gives_up_holes(stream):
    assert stream.send(FRAMES[0], FRAMES[2]).release().gaps == [(100, 200)]


@pytest.mark.parametrize("limit", [("MAX_HELD_FRAMES", 3), ("MAX_HELD_BYTES", 3 * X[:100].nbytes)])
def test_what_is_held_is_bounded(monkeypatch, limit):
    monkeypatch.setattr(pending, *limit)
    stream = Stream(reorder_wait=3600).send(FRAMES[0], *FRAMES[2:5])
    assert stream["held_frames"] == 3
    assert stream.send(FRAMES[5])["held_frames"] == 0


def test_a_held_frame_does_not_change_with_the_callers_buffer():
    stream, buffer = Stream(), X[200:300].copy()
    stream.send(FRAMES[0], Frame(buffer, 200))
    buffer[:] = np.nan
    assert stream.send(FRAMES[1]).flush().gaps == []


def test_a_frame_with_no_address_follows_the_furthest_sample(stream):
    stream.send(Frame(X[:100]), FRAMES[2], Frame(X[300:400]), FRAMES[1], Frame(X[400:500]))
    assert_array_equal(stream.samples, X[:500])


def test_a_stream_starts_at_its_first_sample_however_large(stream):
    stream.send(*counted(X, 100, 10**12)).flush()
    assert stream.events() == []
    assert (stream["first_sample"], stream["processed_samples"]) == (10**12, 10**12 + len(X))


def test_frames_from_before_the_first_sample_are_late(stream):
    stream.send(*FRAMES[5:], *FRAMES[:5]).flush()
    assert stream.trouble == {"samples_late": 500}


def test_frames_may_follow_a_flush(stream):
    stream.send(*FRAMES[:10]).flush().send(*FRAMES[5:20]).flush().send(*FRAMES[21:]).flush()
    assert stream.gaps == [(2000, 2100)]
    assert stream.trouble == {"samples_duplicate": 500}


@pytest.mark.parametrize("length", [7, 100, 50_000])
@pytest.mark.parametrize("skipped", [0, 33_333])
def test_a_long_recording_sent_again_in_other_cuts_counts_once(length, skipped):
    x = noise(60_000)
    again = counted(x[skipped:].astype(np.float64), length, skipped)
    stream = Stream().send(*counted(x, 1000), *again, Frame(X[:10], len(x)))
    assert stream.flush().trouble == {"samples_duplicate": len(x) - skipped}
    assert stream["received_samples"] == len(x) + 10


def test_the_first_copy_of_a_recent_frame_stands(stream):
    stream.send(*FRAMES[:10], Frame(noise(150, seed=1), 900), *FRAMES[10:]).flush()
    assert stream.trouble == {"samples_duplicate": 150}


@pytest.mark.parametrize(
    ("origin", "rows", "restart"),
    [(0, 6000, 0), (0, 6000, 1234), (0, 100, 0), (10**9, 6000, 0), (500, 6000, 0), (10**9, 200, 0)],
)
@pytest.mark.parametrize("length", [10, 100, 3000])
def test_a_counter_that_restarts_loses_nothing(origin, rows, restart, length):
    fresh = noise(3000, seed=1)
    stream = Stream(resume_every=11).send(*counted(X[:rows], 100, origin))
    stream.send(*counted(fresh, length, restart))
    if length == 3000 and restart:  # one frame alone might be wild
        stream.send(Frame(X[:0]), Frame(noise(5, seed=2), restart + 3000))
    stream.flush()
    assert_array_equal(stream.samples[: rows + 3000], np.concatenate([X[:rows], fresh]))
    assert stream.trouble == {"counter_restarts": 1}
    assert stream["counter_offset"] == origin + rows - restart
    assert stream.gaps == []


def test_a_restart_is_taken_up_without_a_flush(stream):
    stream.send(*FRAMES, *counted(noise(500, seed=1), 100))
    assert stream["processed_samples"] == 6500


def test_both_runs_are_known_when_sent_again_after_a_restart(stream):
    second = noise(3000, seed=1)
    stream.send(*FRAMES, *counted(second, 100))
    stream.send(*counted(X, 37), *counted(second, 41)).flush()
    assert stream.trouble == {"counter_restarts": 1, "samples_duplicate": 9000}
    assert stream["received_samples"] == 9000


def test_a_counter_that_wraps_again_and_again():
    x = noise(40 * 1024)
    frames = [Frame(f.samples, f.first_sample % 2048) for f in counted(x, 128)]
    stream = Stream().send(*frames).flush()
    assert_array_equal(stream.samples, x)
    assert stream.trouble == {"counter_restarts": 19}


def test_timestamps_measure_the_pause_at_a_restart():
    def both(x, start):
        frames = counted(x, 100)
        return [Frame(f.samples, f.first_sample, start + f.first_sample * 10**7) for f in frames]

    stream = Stream().send(*both(X, T0), *both(noise(1000, seed=1), T0 + 90 * 10**9)).flush()
    assert stream.gaps == [(6000, 9000)]
    assert stream.trouble == {"counter_restarts": 1}


@pytest.mark.parametrize("wild", [0, 1500, 10**5, 10**12, 2**53])
@pytest.mark.parametrize("at", [30, 58])
def test_one_wild_counter_costs_one_frame(stream, wild, at):
    stream.send(*FRAMES[:at], Frame(FRAMES[at].samples, wild), *FRAMES[at + 1 :]).flush()
    assert stream.gaps == [(100 * at, 100 * at + 100)]
    assert stream["received_samples"] == len(X)
    assert stream.trouble == {"samples_late": 100}


def test_a_wild_first_frame_does_not_set_the_start(stream):
    stream.send(Frame(X[:100], 10**12), *FRAMES[1:]).flush()
    assert_array_equal(stream.samples, X[100:])
    assert stream["received_samples"] == len(X)


def test_a_pause_does_not_let_a_wild_frame_in(stream):
    stream.send(*FRAMES[:30], Frame(X[3000:3100], 10**12)).release().send(*FRAMES[31:]).flush()
    assert stream["received_samples"] == len(X)


def test_the_stream_comes_back_from_a_wild_frame_that_a_flush_let_in(stream):
    stream.send(*FRAMES[:30], Frame(X[3000:3100], 10**9)).flush().send(*FRAMES[31:])
    assert_array_equal(stream.samples, X)
    assert time_at(stream["clock"], 100, stream["received_samples"]) == T0 + 60 * 10**9


def test_a_counter_that_leaps_and_goes_on_leaves_a_gap(stream):
    stream.send(*FRAMES[:10], *counted(X, 100, 10**12))
    assert stream.gaps == [(1000, 10**12)]
    assert stream["processed_samples"] == 10**12 + len(X)


def test_a_source_that_records_now_and_then_loses_nothing(stream):
    stream.send(*(Frame(f.samples, 1000 * f.first_sample) for f in FRAMES))
    assert stream["held_frames"] <= 2
    assert_array_equal(stream.flush().samples, X)


def test_a_held_frame_that_cannot_be_fetched_is_a_gap():
    stream = Stream().send(FRAMES[0], FRAMES[2], FRAMES[3])
    stream.sent["1"] = None
    assert stream.resume().send(FRAMES[1]).flush().gaps == [(200, 300)]


addresses = st.one_of(st.none(), st.integers(0, 3000), st.integers(0, 2**53))
times = st.one_of(st.none(), st.integers(T0, T0 + 30 * 10**9), st.integers(1 - 2**63, 2**63 - 1))
calls = st.tuples(st.integers(0, 500), st.integers(0, 300), addresses, times)


@given(
    st.lists(calls | st.sampled_from(["flush", "release"]), max_size=40), st.sampled_from([0, 2])
)
def test_whatever_the_addresses_each_row_is_accounted_for(calls, wait):
    streams = [Stream(reorder_wait=wait, resume_every=every) for every in (0, 1)]
    for stream in streams:
        for call in calls:
            if isinstance(call, str):
                getattr(stream, call)()
            else:
                stream.send(Frame(X[call[0] : call[0] + call[1]], *call[2:]))
        stream.flush()
    stream, resumed = streams
    totals = ("samples_placed", "samples_duplicate", "samples_late")
    assert sum(stream[name] for name in totals) == sum(map(len, stream.sent.values()))
    span = stream["received_samples"] - stream["first_sample"]
    assert stream["samples_placed"] + stream["samples_lost"] == span
    assert resumed.pipeline.status() == stream.pipeline.status()
    assert resumed.output.placed == stream.output.placed


def test_a_straggler_does_not_keep_a_restart_from_being_believed(stream):
    old, new = counted(X[:1100], 100, 10**9), counted(noise(1000, seed=1), 100)
    stream.send(*old[:10], new[0], old[10], *new[1:])
    assert (stream["samples_placed"], stream.trouble) == (2100, {"counter_restarts": 1})


def test_a_counter_may_leap_into_a_hole_of_an_earlier_run(stream):
    stream.send(*FRAMES[:5], *counted(X[500:1000], 100, 10**9))
    stream.send(*counted(noise(500, seed=1), 100), *counted(noise(1000, seed=2), 100, 10**6))
    assert (stream["samples_placed"], stream.trouble) == (2500, {"counter_restarts": 1})
