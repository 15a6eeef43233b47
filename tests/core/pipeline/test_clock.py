"""Frames placed by their timestamps."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from mvlsw.pipeline import Frame
from mvlsw.pipeline.ordering import pending
from mvlsw.pipeline.ordering.clock import time_at
from tests.core.pipeline.driving import T0, Stream, counted, noise, timed

SECOND = 10**9
# Nominal rate, true rate, rows in a frame, jitter in samples.
SOURCES = [
    (250, 250, 250, 4),
    (10_000, 10_000, 10, 2),
    (10_000, 10_000, 100, 8),
    (10_000, 10_000, 1000, 160),
    (3217.8, 3217.8, 103, 0),
    (3215.85, 3217.8, 515, 0.3),
    (3217.8, 3215.85, 2000, 5),
    (1000, 1005, 50, 1),
    (100, 100, 1, 0.2),
]
sources = st.sampled_from(SOURCES)
seeds = st.integers(0, 10**6)


def recording(source, seed, frames=100):
    _, rate, length, jitter = source
    x = noise(frames * length)
    return x, timed(x, length, rate, jitter=jitter, seed=seed)


def clock_error(stream, sample, true_ns):
    """In samples."""
    rate = stream.settings.sample_rate
    return abs(time_at(stream["clock"], rate, sample) - true_ns) * rate / SECOND


@pytest.mark.parametrize("source", SOURCES)
def test_jitter_and_a_wrong_rate_give_no_gaps_and_no_drift(source):
    x, frames = recording(source, 0, frames=400)
    stream = Stream(source[0]).send(*frames).flush()
    assert_array_equal(stream.samples, x)
    assert (stream.gaps, stream.trouble) == ([], {})
    last = len(x) - source[2]
    assert clock_error(stream, last, T0 + last * SECOND / source[1]) < 1 + source[3]


@given(sources, seeds, st.integers(10, 90), st.integers(1, 5))
def test_lost_frames_are_a_gap_of_their_own_length(source, seed, at, count):
    _, frames = recording(source, seed)
    stream = Stream(source[0], resume_every=9).send(*frames[:at], *frames[at + count :]).flush()
    assert stream.gaps == [(at * source[2], (at + count) * source[2])]
    assert stream.trouble == {}


@given(sources, seeds, st.integers(0, 90), st.integers(0, 9))
def test_a_frame_sent_again_is_a_duplicate_even_with_other_jitter(source, seed, at, later):
    (x, frames), (_, again) = recording(source, seed), recording(source, seed + 1)
    frames.insert(at + 1 + later, again[at])
    stream = Stream(source[0]).send(*frames).flush()
    assert_array_equal(stream.samples, x)
    assert (stream.gaps, stream.trouble) == ([], {"samples_duplicate": source[2]})


@given(sources, seeds, st.integers(0, 98))
def test_swapped_frames_are_put_in_order(source, seed, at):
    x, frames = recording(source, seed)
    frames[at], frames[at + 1] = frames[at + 1], frames[at]
    stream = Stream(source[0]).send(*frames).flush()
    assert_array_equal(stream.samples, x)
    assert (stream.gaps, stream.trouble, stream["received_samples"]) == ([], {}, len(x))


@given(sources, seeds)
def test_a_recording_sent_again_in_other_cuts_counts_once(source, seed):
    x, frames = recording(source, seed)
    again = timed(x, source[2] * 3 // 2 + 1, source[1], jitter=source[3], seed=seed + 1)
    stream = Stream(source[0]).send(*frames).flush().send(*again).flush()
    assert (stream.gaps, stream.trouble) == ([], {"samples_duplicate": len(x)})


@pytest.mark.parametrize("jitter", [0, 4])
def test_overlapping_frames_count_once(jitter):
    x = noise(5000)
    frames = timed(x, 250, 250, jitter=jitter)
    longer = [
        Frame(x[250 * i : 250 * i + 260], None, f.start_time_ns) for i, f in enumerate(frames)
    ]
    stream = Stream(250).send(*longer).flush()
    assert_array_equal(stream.samples, x)
    assert (stream.gaps, stream.trouble) == ([], {"samples_duplicate": 190})


@pytest.mark.parametrize("block", [np.zeros((250, 4)), noise(250)], ids=["flat", "repeating"])
def test_frames_that_are_all_alike_are_not_taken_for_duplicates(block):
    stream = Stream(250).send(*timed(np.tile(block, (40, 1)), 250, 250, jitter=4)).flush()
    assert (stream["samples_placed"], stream.gaps, stream.trouble) == (10_000, [], {})


def test_jitter_in_whole_samples_is_still_jitter():
    x, offsets = noise(3000), [0, 4, 1, 4, 1, 4, 2, 5, 2, 5, 0, 0]
    frames = [
        Frame(x[250 * i : 250 * i + 250], None, T0 + (250 * i + offset) * 4_000_000)
        for i, offset in enumerate(offsets)
    ]
    assert Stream(250).send(*frames).flush().gaps == []


def test_jitter_of_nearly_half_a_frame_either_way_is_borne():
    x = noise(20_000)
    stream = Stream(10_000).send(*timed(x, 10, 10_000, jitter=4.5)).flush()
    assert_array_equal(stream.samples, x)
    assert (stream.gaps, stream.trouble) == ([], {})


@given(seeds)
def test_exact_timestamps_show_a_hole_of_one_row(seed):
    x = noise(2000)
    lost = np.sort(np.random.default_rng(seed).choice(np.arange(1, 1999, 2), 50, replace=False))
    frames = timed(x, [*lost, *(lost + 1)], 3217.8)[::2]
    assert Stream(3217.8).send(*frames).flush().gaps == [(i, i + 1) for i in lost]


def test_a_frame_after_the_wait_is_late():
    frames = timed(noise(5000), 250, 250, jitter=4)
    stream = Stream(250).send(*frames[:5], *frames[6:], frames[5]).flush()
    assert (stream.gaps, stream.trouble) == ([(1250, 1500)], {"samples_late": 250})


@pytest.mark.parametrize("seconds", [-0.5, -1, -7.3, -3600, -1.7e9, 400 * 86_400])
@pytest.mark.parametrize("length", [25, 250])
@pytest.mark.parametrize("resume_every", [0, 1])
def test_a_clock_that_jumps_is_followed_and_no_row_is_lost(seconds, length, resume_every):
    x, start = noise(6000), T0 + round((16 + seconds) * SECOND)
    frames = timed(x[:4000], length, 250, jitter=2) + timed(x[4000:], length, 250, start, jitter=2)
    stream = Stream(250, resume_every=resume_every).send(*frames)
    assert_array_equal(stream.samples, x)
    assert (stream.gaps, stream.trouble) == ([], {"clock_jumps": 1})
    assert clock_error(stream, 3000, T0 + 12 * SECOND) < 3
    assert clock_error(stream, 5000, start + 4 * SECOND) < 3
    stream.send(*frames).flush()
    assert stream.trouble == {"clock_jumps": 1, "samples_duplicate": 6000}


def test_a_small_step_back_is_reported_once():
    x = noise(6000)
    frames = timed(x[:3000], 10, 1000) + timed(x[3000:], 10, 1000, T0 + 2_950_000_000)
    stream = Stream(1000).send(*frames).flush()
    assert_array_equal(stream.samples, x)
    assert (stream.gaps, stream.trouble) == ([], {"clock_jumps": 1})


def test_an_hour_forward_is_a_gap_and_is_reported():
    x = noise(2000)
    frames = timed(x[:1000], 100, 100) + timed(x[1000:], 100, 100, T0 + 3610 * SECOND)
    stream = Stream().send(*frames)
    [gap] = stream.events()
    assert (gap.start_time_ns, gap.stop_time_ns) == (T0 + 10 * SECOND, T0 + 3610 * SECOND)
    assert stream.trouble == {"clock_jumps": 1}


@pytest.mark.parametrize("wild", [0, T0 - 3600 * SECOND, T0 + 3600 * SECOND, 2**63 - 1])
def test_one_wild_timestamp_costs_one_frame(wild):
    frames = timed(noise(3000), 100, 100)
    frames[12] = Frame(frames[12].samples, None, wild)
    stream = Stream().send(*frames).flush()
    assert (stream.gaps, stream.trouble) == ([(1200, 1300)], {"samples_late": 100})


@pytest.mark.parametrize(("seconds", "first"), [(0, 0), (0.001, 0), (500, 50_000), (-500, 0)])
def test_the_start_time_is_the_time_of_sample_zero(seconds, first):
    start = T0 + round(seconds * SECOND)
    stream = Stream(start_time_ns=T0).send(*timed(noise(1000), 100, 100, start)).flush()
    assert (stream["first_sample"], stream.gaps) == (first, [])
    assert clock_error(stream, first, start) < 0.5


def test_with_a_counter_as_well_a_jump_moves_the_times_only():
    frames = [
        Frame(f.samples, f.first_sample, T0 + f.first_sample * 10**7 + (i >= 10) * 3600 * SECOND)
        for i, f in enumerate(counted(noise(2000), 100))
    ]
    stream = Stream().send(*frames)
    assert (stream.gaps, stream.trouble) == ([], {"clock_jumps": 1})
    assert stream["clock"] == [[0, T0], [1000, T0 + 3610 * SECOND]]


def test_the_clock_stays_small_and_keeps_its_jumps():
    x = noise(40_000)
    frames = timed(x[:1000], 100, 101) + timed(x[1000:], 100, 101, T0 - 3600 * SECOND)
    stream = Stream().send(*frames)
    assert len(stream["clock"]) <= 128
    assert clock_error(stream, 1000, T0 - 3600 * SECOND) < 1


def test_a_jump_into_the_distant_past_is_seen_even_if_little_can_be_held(monkeypatch):
    monkeypatch.setattr(pending, "MAX_HELD_FRAMES", 3)
    past, fresh = noise(400_000), noise(5000, seed=1)
    stream = Stream().send(*timed(past, 10_000, 100))
    stream.send(*timed(fresh, 20, 100, T0 + 2000 * SECOND)).flush()
    assert stream["clock_jumps"] == 1
    assert stream["samples_duplicate"] < 0.01 * 200_000


@pytest.mark.parametrize("true_rate", [100, 100.5])
def test_a_replay_of_the_distant_past_in_short_frames_counts_once(true_rate):
    past = noise(100_000)
    again = timed(past, 50, true_rate, jitter=3, seed=1)[700:]
    stream = Stream().send(*timed(past, 1000, true_rate, jitter=3), *again).flush()
    assert stream.trouble == {"samples_duplicate": 65_000}
