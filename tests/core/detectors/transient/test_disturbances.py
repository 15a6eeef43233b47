import numpy as np
import pytest

from benchmarks._fibre import detect, of_kind
from tests.core.detectors.transient.scenes import add_stripe, boxes, is_near, noise


@pytest.mark.parametrize("factor", [3, 100, 0.1])
def test_a_change_of_power_gets_its_time_channels_and_size(factor):
    x = noise(5000)
    x[2000:4000, 20:26] *= factor
    [event] = detect(x)
    assert is_near(event, "disturbance", 2000, 4000, 96)
    assert (event.first_channel, event.last_channel, event.zones) == (20, 25, ("16-23", "24-31"))
    assert event.detail["bands"][0]["power_ratio"] == pytest.approx(factor**2, rel=0.4)
    assert event.severity_db == pytest.approx(20 * np.log10(factor), abs=4)
    assert 20 <= event.peak_channel <= 25
    assert event.channels_per_second is None


def test_distant_disturbances_stay_apart_and_a_short_lull_does_not_split_one():
    x = noise(5000)
    x[2000:2500, 2:5] *= 5
    x[3000:3500, 2:5] *= 5
    x[2200:2800, 50:53] *= 5
    near, far = detect(x)
    assert is_near(near, "disturbance", 2000, 3500, 96)
    assert (near.last_channel, far.first_channel) == (4, 50)


def test_events_that_grow_together_merge_into_the_older():
    x = noise(5000)
    x[2000:4000, :4] *= 5
    x[2500:4000, 60:] *= 5
    x[3000:4000, 4:60] *= 5
    older, younger = of_kind(detect(x), "disturbance")
    assert (older.first_channel, older.last_channel) == (0, 63)
    assert younger.detail["merged_into"] == older.id
    assert (younger.open, younger.closed_because) == (False, "merged")


def test_a_leak_is_seen_under_a_long_stripe():
    x = add_stripe(noise(6000, 128), 2000, 3000)
    x[3000:4000, 40:43] += 8 * np.random.default_rng(0).normal(size=(1000, 3))
    stripe, leak = detect(x)
    assert is_near(stripe, "stripe", 2000, 5000, 8)
    assert is_near(leak, "disturbance", 3000, 4000, 96)


def test_a_disturbance_inside_the_warm_up_is_found():
    x = noise(3000)
    x[200:600, 30:34] *= 6
    [event] = detect(x)
    assert is_near(event, "disturbance", 200, 600, 96)


@pytest.mark.parametrize("end", [5, 0.2])
def test_slow_drift_is_followed(end):
    x = noise(60_000, 16, common=0.25) * np.geomspace(1, end, 60_000)[:, None]
    [event] = detect(add_stripe(x, 59_000, 48, 3 * end))
    assert event.kind == "stripe"


def test_a_lasting_change_is_not_absorbed_until_it_becomes_the_baseline():
    x = noise(24_000, 16)
    x[2000:, 4:8] *= 4
    x[22_000:22_500, 4:8] *= 4
    lasting, later = detect(x, 50.0)
    assert is_near(lasting, "disturbance", 2000, 2000 + 16_384, 96)
    assert (lasting.closed_because, later.closed_because) == ("became_level_shift", "ended")
    assert is_near(later, "disturbance", 22_000, 22_500, 96)


def test_channels_that_die_and_recover_are_reported_and_left_out():
    x = noise(6000)
    x[:2000, 20] = 7
    x[500:, 30:34] = 1e4
    x[3000:4000, 5] = 0
    x[3500:5900, 9] = np.nan
    events = detect(add_stripe(x, 5000, 1, 8, slice(36, None)))
    assert boxes(events)[:4] == [
        ("dead_channel", 0, 2000, 20, 20),
        ("dead_channel", 501, 6000, 30, 33),
        ("dead_channel", 3001, 4000, 5, 5),
        ("dead_channel", 3500, 5901, 9, 9),
    ]
    assert [event.detail["cause"] for event in events[2:4]] == ["stuck", "missing"]
    assert [event.kind for event in events[4:]] == ["stripe"]


def test_the_rest_of_a_dead_run_goes_on_when_part_of_it_recovers():
    x = noise(5000)
    x[2000:3000, 10:14] = x[2000:, 14:20] = np.nan
    assert boxes(detect(x)) == [
        ("dead_channel", 2000, 3001, 10, 19),
        ("dead_channel", 3001, 5000, 14, 19),
    ]


def test_a_channel_that_flickers_is_one_event():
    x = noise(6000)
    x[2000:5000, 7] *= np.arange(3000) % 600 >= 400
    [event] = detect(x)
    assert is_near(event, "dead_channel", 2000, 4800, 1)


@pytest.mark.parametrize("rows", [20, 3000])
@pytest.mark.parametrize("value", [0, np.nan])
def test_a_fibre_with_no_signal_is_dead(rows, value):
    assert boxes(detect(np.full((rows, 32), float(value)))) == [("dead_channel", 0, rows, 0, 31)]


@pytest.mark.parametrize("alive_from", [1100, 2040])
def test_a_fibre_that_comes_alive_later_gets_its_warm_up_then(alive_from):
    x = 1e-9 * add_stripe(noise(6000, colour=0.9, common=0.25), 5000, 48)
    x[:alive_from] = 0
    dead, stripe = detect(x)
    assert is_near(dead, "dead_channel", 0, alive_from, 0)
    assert is_near(stripe, "stripe", 5000, 5048, 8)


def test_a_long_filled_run_is_no_dead_channel():
    x, filled = noise(4000), np.zeros((4000, 64), bool)
    x[2000:3000, :8], filled[2000:3000, :8] = 0, True
    assert detect(x, filled=filled) == []
