import json
from dataclasses import asdict
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks._fibre import detect, latest
from mvlsw import InputError
from mvlsw._state import pack, unpack
from mvlsw.detectors.transient.detector import Detector
from mvlsw.results import Zone
from tests.core.detectors.transient.scenes import (
    add_stripe,
    boxes,
    busy_scene,
    is_near,
    noise,
    table,
)

X, FILLED = busy_scene()
X.flags.writeable = False


def reopened(detector, **options):
    fresh = Detector(detector.channels, detector.sample_rate, **options)
    fresh.restore(unpack("detector", 1, pack("detector", 1, detector.state())))
    return fresh


def in_frames(cuts=(), restart=False, **options):
    detector, verdicts = Detector(X.shape[1], 1000.0, **options), []
    for a, b in pairwise([0, *sorted(cuts), len(X)]):
        verdicts.append(detector.update(X[a:b], FILLED[a:b]))
        detector = reopened(detector, **options) if restart else detector
    verdicts.append(detector.flush())
    return latest(verdicts), table(verdicts).tobytes()


at_once = cache(in_frames)


def test_the_busy_scene_has_every_kind_of_event_as_plain_json():
    events, _ = at_once()
    assert [event.id for event in events] == [
        "stripe-1", "dead-1", "stripe-2", "disturbance-1", "dead-2", "stripe-3",
    ]  # fmt: skip
    assert not any(event.open for event in events)
    assert all(0.5 <= event.score <= 1 for event in events)
    json.dumps([asdict(event) for event in events], allow_nan=False)


@settings(max_examples=15)
@given(st.lists(st.integers(0, len(X)), max_size=12), st.booleans(), st.sampled_from([None, 5, 77]))
def test_frame_cuts_and_restarts_change_nothing(cuts, restart, hop):
    assert in_frames(cuts, restart, hop=hop) == at_once(hop=hop)


def test_tiny_frames_with_a_restart_after_each_change_nothing():
    assert in_frames(range(1000, 3200, 23), restart=True) == at_once()


@pytest.mark.parametrize("threads", [2, 3, 16])
def test_threads_change_nothing(threads):
    assert in_frames([1500, 2500], threads=threads) == at_once()


def test_types_scales_offsets_and_memory_order_give_the_same_events():
    counts = np.round(np.nan_to_num(X) * 200).astype(float)
    copies = [counts.astype(dtype) for dtype in ("i2", "i4", "f4", ">f4", "i8")]
    copies += [counts * 1e-200, counts * 3.3e150, (counts + 2e9).astype("i4")]
    copies += [np.asfortranarray(counts)]
    expected = boxes(detect(counts))
    assert len(expected) == 6
    assert all(boxes(detect(copy)) == expected for copy in copies)


def test_rows_cover_every_sample_and_agree_with_the_events():
    x = add_stripe(noise(3010), 2000, 10, 5, slice(32))
    x[2500:2800, 57:60] *= 6
    detector = Detector(64, 1000.0, hop=50)
    verdicts = [detector.update(x), detector.flush()]
    parts = [rows for verdict in verdicts for rows in verdict.rows]
    assert [rows.start for rows in parts] == [0] + [rows.stop for rows in parts[:-1]]
    assert parts[-1].stop == detector.position == 3010
    values = table(verdicts)
    assert values.shape == (61, 8, 3)
    np.testing.assert_allclose(values.sum(axis=2), 1, atol=1e-6)
    best = values.argmax(axis=2)
    assert np.argwhere(best == 1).tolist() == [[40, zone] for zone in range(4)]
    assert (best[51:55, 7] == 2).all()
    assert not (best[:, :7] == 2).any()


@pytest.mark.parametrize("hop", [None, 1, 48, 100])
def test_results_wait_for_the_warm_up_and_then_trail_by_the_stated_delay(hop):
    detector, lags = Detector(4, 1000.0, hop=hop), []
    x = noise(2000, 4)
    assert detector.update(x[:1023]).rows == []
    assert detector.warming_up
    for t in range(1023, 2000):
        detector.update(x[t : t + 1])
        lags.append(t + 1 - detector.position)
    assert not detector.warming_up
    assert max(lags) == detector.delay


def test_an_event_is_open_while_it_lasts_and_keeps_its_id():
    x, detector = add_stripe(noise(4000), 2000, 1000), Detector(64, 1000.0)
    x[:, 3] = 0
    versions = [e for frame in np.split(x, 20) for e in detector.update(frame).events]
    stripes = [event for event in versions if event.kind == "stripe"]
    assert {event.id for event in stripes} == {"stripe-1"}
    assert [event.open for event in stripes] == [True] * 5 + [False]
    assert detector.dead_channels == [3]
    assert [(event.id, event.open) for event in detector.flush().events] == [("dead-1", False)]


@pytest.mark.parametrize("before", [500, 2010])
@pytest.mark.parametrize("gap", [0, 300, 10**12])
def test_a_gap_gets_no_rows_raises_nothing_and_keeps_later_times(before, gap):
    x, detector = add_stripe(noise(4000, colour=0.9, common=0.25), 3000, 1, 9), Detector(64, 1000.0)
    verdicts = [detector.update(x[:before]), detector.skip(gap)]
    assert detector.position == before + gap
    verdicts += [detector.update(x[before:] + 1000), detector.flush()]
    assert boxes(latest(verdicts)) == [("stripe", 3000 + gap, 3001 + gap, 0, 63)]
    assert sum(rows.stop - rows.start for verdict in verdicts for rows in verdict.rows) == 4000


def test_flushes_within_the_warm_up_do_not_lose_it():
    x, detector = add_stripe(noise(2000), 1510, 48), Detector(64, 1000.0)
    verdicts = []
    for frame in np.split(x, 20):
        verdicts += [detector.update(frame), detector.flush()]
        detector = reopened(detector)
    assert not detector.warming_up
    [event] = latest(verdicts)
    assert is_near(event, "stripe", 1510, 1558, 4)


def test_a_short_file_is_not_warming_up_once_it_is_flushed():
    detector = Detector(8, 1000.0)
    detector.update(noise(100, 8))
    assert detector.warming_up
    detector.flush()
    assert not reopened(detector).warming_up
    detector.update(noise(100, 8))
    assert detector.warming_up


def test_a_reset_ends_the_event_and_learns_the_new_level():
    x, detector = noise(6000), Detector(64, 1000.0)
    x[2000:] *= 10
    verdicts = [detector.update(x[:3000])]
    detector.reset_baseline()
    detector = reopened(detector)
    assert detector.warming_up
    verdicts += [detector.update(add_stripe(x, 3500, 48, 20)[3000:]), detector.flush()]
    loud, stripe = latest(verdicts)
    assert loud.closed_because == "reset"
    assert is_near(loud, "disturbance", 2000, 3000, 32)
    assert is_near(stripe, "stripe", 3500, 3548, 4)


def test_named_zones_may_overlap_and_channels_outside_them_are_ignored():
    zones = [Zone("deep", 60, 99), Zone("casing", 20, 49), Zone("valve", 70, 72)]
    x = add_stripe(noise(3000, 100), 2500, 1, 9)
    x[:, 5] = x[:, 49:61] = 0
    x[1500:1800, :20] *= 10
    x[2000:2200, 71:74] *= 10
    events = detect(x, zones=zones)
    assert [(e.kind, e.first_channel, e.last_channel, e.zones) for e in events] == [
        ("dead_channel", 49, 49, ("casing",)),
        ("dead_channel", 60, 60, ("deep",)),
        ("disturbance", 71, 73, ("deep", "valve")),
        ("stripe", 20, 99, ("deep", "casing", "valve")),
    ]


def test_a_very_long_fibre():
    [event] = detect(add_stripe(noise(300, 20_011), 200, 20, 1, slice(15_000, 18_000)))
    assert is_near(event, "stripe", 200, 220, 4)
    assert abs(event.first_channel - 15_000) < 625 > abs(event.last_channel - 18_000)


def test_defaults_follow_the_rate_and_the_state_is_small():
    assert [(d.hop, d.warmup) for d in (Detector(8, 50), Detector(8, 1e4))] == [
        (32, 1024),
        (64, 2048),
    ]
    detector = Detector(1024, 1000.0)
    detector.update(noise(1055, 1024).astype(np.float32))
    assert len(pack("detector", 1, detector.state())) < 1_100_000


@pytest.mark.parametrize(
    "options",
    [
        {"channels": 0},
        {"channels": 2.5},
        {"channels": 10**9},
        {"sample_rate": 0},
        {"sample_rate": float("nan")},
        {"sample_rate": "fast"},
        {"zones": 9},
        {"hop": 0},
        {"warmup": 10**9},
        {"sensitivity": 1},
        {"threads": 0},
    ],
)
def test_a_bad_setting_is_named(options):
    with pytest.raises(InputError) as error:
        Detector(**{"channels": 8, "sample_rate": 100.0, **options})
    assert error.value.field == next(iter(options))


def test_bad_frames_are_refused():
    detector = Detector(8, 100.0)
    for frame in (np.zeros((5, 7)), np.zeros(8), np.zeros((5, 8), complex)):
        with pytest.raises(InputError, match="shape"):
            detector.update(frame)
    with pytest.raises(InputError, match="filled"):
        detector.update(np.zeros((5, 8)), np.zeros((4, 8), bool))
    with pytest.raises(InputError):
        detector.skip(-1)
    assert detector.flush().rows == []
