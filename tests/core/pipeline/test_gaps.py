import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mvlsw.pipeline.conditioning import parameters
from tests.core.pipeline.driving import T0, Stream, counted, noise, timed
from tests.naive.gaps import gaps as naive_gaps


def boxes(stream):
    events = stream.events("gap")
    assert not any(event.open for event in events)
    return sorted((e.start_sample, e.stop_sample, e.first_channel, e.last_channel) for e in events)


holes = st.tuples(st.integers(0, 399), st.integers(1, 60), st.integers(-3, 5), st.integers(1, 9))


@given(st.lists(holes, max_size=12), st.lists(st.integers(1, 399)), st.sampled_from([0, 8]))
def test_gaps_have_their_true_extents_in_any_cuts(holes, cuts, max_gap):
    x = noise(400, 6)
    for i, (start, rows, first, channels) in enumerate(holes):
        value = (np.nan, np.inf, -np.inf)[i % 3]
        x[start : start + rows, max(first, 0) : max(first + channels, 1)] = value
    stream = Stream(channels=6, max_gap=max_gap, resume_every=3).send(*counted(x, cuts)).flush()
    assert boxes(stream) == naive_gaps(~np.isfinite(x))
    whole = Stream(channels=6, max_gap=max_gap).send(*counted(x, [])).flush()
    assert stream.events() == whole.events()


def test_a_gap_says_whether_it_was_filled():
    x = noise(1000)
    x[200:232] = x[400:433] = x[600:603, 1:3] = x[700:900, 3] = np.nan
    stream = Stream(max_gap=None, start_time_ns=T0).send(*counted(x, 50)).flush()
    assert [(e.start_time_ns - T0, e.detail) for e in stream.events()] == [
        (2 * 10**9, {"filled": True, "gaps": 1, "values": 128}),
        (4 * 10**9, {"filled": False, "gaps": 1, "values": 132}),
        (6 * 10**9, {"filled": True, "gaps": 1, "values": 6}),
        (7 * 10**9, {"filled": False, "gaps": 1, "values": 200}),
    ]
    assert (stream["samples_imputed"], stream["samples_lost"]) == (35, 33)


def test_missing_rows_beside_a_hole_are_one_gap():
    x = noise(1000)
    x[290:300] = x[400:405] = np.nan
    frames = counted(x, 100)
    assert Stream(max_gap=None).send(*frames[:3], *frames[4:]).flush().gaps == [(290, 405)]


def test_a_long_gap_is_open_while_it_lasts():
    x = noise(1000)
    x[300:700] = np.nan
    frames = counted(x, 100)
    stream = Stream(max_gap=None).send(*frames[:6])
    assert [(e.stop_sample, e.open) for e in stream.events()] == [(600, True)]
    assert [(e.stop_sample, e.open) for e in stream.send(*frames[6:]).events()] == [(700, False)]


def test_a_channel_that_is_out_for_good_is_reported_at_most_once():
    x = noise(3000)
    x[:, 1] = x[450:, 3] = x[1200:1202] = np.nan
    stream = Stream(max_gap=None)
    for frame in counted(x, 500):
        stream.send(frame).flush()
    assert boxes(stream) == [(450, 500, 3, 3), (1200, 1202, 0, 3)]
    assert stream.events()[0].detail["filled"]


@pytest.mark.parametrize("lost_of", ["rows", "values"])
def test_steady_loss_gives_a_bounded_number_of_events(lost_of):
    x = noise(100_000, 8)
    lost = np.random.default_rng(1).random(len(x) if lost_of == "rows" else x.shape) < 0.01
    lost[90_000:] = False
    x[lost] = x[70_000:75_000] = np.nan
    stream = Stream(10_000, 8).send(*counted(x, 1000))
    assert len(stream.events()) < parameters.GAP_EVENT_BURST + 10 * parameters.GAP_EVENTS_A_SECOND
    assert any(a <= 70_000 < 75_000 <= b < 75_010 for a, b in stream.gaps)
    [merged] = [event for event in stream.flush().events() if event.detail["gaps"] > 1]
    assert 89_000 < merged.stop_sample <= 90_000
    assert sum(event.detail["gaps"] for event in stream.events()) == len(naive_gaps(np.isnan(x)))
    other = Stream(10_000, 8, resume_every=1).send(*counted(x, 7777)).flush()
    assert other.events() == stream.events()


@pytest.mark.parametrize("sent_as", ["NaN", "counted", "timed"])
def test_porotomo_with_rows_dropped_gives_its_gaps_and_no_stripe(shared, sent_as):
    x = np.load(shared / "das/porotomo_quake.npy")
    lost = np.random.default_rng(0).random(len(x)) < 0.05
    lost[2000:2300], lost[[0, -1]] = True, False
    cuts = np.flatnonzero(np.diff(lost)) + 1
    frames = {
        "NaN": counted(np.where(lost[:, None], np.nan, x), 100),
        "counted": counted(x, cuts)[::2],
        "timed": timed(x, cuts, 100)[::2],
    }[sent_as]
    stream = Stream(channels=500, detector=True, max_gap=None).send(*frames).flush()
    assert boxes(stream) == [(a, b, 0, 499) for a, b in cuts.reshape(-1, 2)]
    assert [e.stop_sample - e.start_sample >= 300 for e in stream.events("gap")] == [
        not e.detail["filled"] for e in stream.events("gap")
    ]
    assert stream.events("stripe") == []
    assert stream.events("disturbance")
    assert not [sample for sample in stream.rows("detector")[0] if 2000 <= sample < 2300]
