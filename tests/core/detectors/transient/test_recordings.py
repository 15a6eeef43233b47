"""The detector with its defaults on real recordings. What they show is model-labelled."""

import numpy as np
import pytest

from benchmarks._fibre import detect, disturbances, inject, matches, of_kind, recording
from benchmarks.detector_sources import VEHICLES, passing
from tests.core.detectors.transient.scenes import boxes, is_near

pytestmark = pytest.mark.usefixtures("shared")


def injected_events(name, size, length, channels=slice(None)):
    (x, rate), found = recording(name), []
    while len(found) < 20:
        striped, starts = inject(x, size, length, len(found), channels)
        found += matches(detect(striped, rate), starts, length)
    return found


@pytest.mark.parametrize(
    ("name", "size", "length", "share"),
    [
        *[(name, 0.5, 48, 0.8) for name in ("PoroTomo", "OptoDAS")],
        *[(name, 1, 48, 0.95) for name in ("PoroTomo", "OptoDAS", "iDAS")],
        ("Valencia", 2, 48, 0.95),
        *[(name, 5, 2, 0.95) for name in ("PoroTomo", "OptoDAS", "iDAS", "Valencia")],
    ],
)
def test_injected_stripes_are_found(name, size, length, share):
    assert np.mean([e is not None for e in injected_events(name, size, length)]) >= share


@pytest.mark.parametrize("name", ["PoroTomo", "OptoDAS", "iDAS", "Valencia"])
def test_a_stripe_on_half_of_the_fibre_is_right_to_a_zone(name):
    channels = recording(name)[0].shape[1]
    events = injected_events(name, 2, 48, slice(channels // 2))
    errors = [max(e.first_channel, abs(e.last_channel + 1 - channels // 2)) for e in events]
    assert max(errors) <= channels / 8


@pytest.mark.parametrize(("name", "onset"), [("PoroTomo", 820), ("OptoDAS", 1300)])
def test_an_earthquake_is_one_disturbance_and_no_stripe(name, onset):
    [event] = detect(*recording(name))
    assert is_near(event, "disturbance", onset, 5000, 100)
    assert len(event.zones) == 8


def test_the_glitches_of_terra15_and_idas_are_stripes():
    assert any(is_near(e, "stripe", 1260, 1266, 2) for e in detect(*recording("Terra15")))
    [spike] = of_kind(detect(*recording("iDAS")), "stripe")
    assert is_near(spike, "stripe", 0, 1, 0)


def test_valencia_has_a_dead_channel_and_a_local_burst():
    events = detect(*recording("Valencia"))
    assert boxes(events)[0] == ("dead_channel", 0, 2500, 0, 0)
    [burst] = of_kind(events, "disturbance")
    assert is_near(burst, "disturbance", 570, 720, 32)
    assert 55 <= burst.first_channel <= 56 < 57 <= burst.last_channel <= 58


def test_each_loud_vehicle_is_one_event_with_its_speed():
    x, rate = recording("Street")
    events, ids = disturbances(detect(x, rate)), set()
    for seconds, speed in VEHICLES.items():
        [event] = passing(events, rate, seconds, 26)
        assert event.channels_per_second == pytest.approx(speed, rel=0.25)
        ids.add(event.id)
    assert len(ids) == 4


@pytest.mark.parametrize(("name", "s_onset"), [("FORGE 1", 1040), ("FORGE 25", 750)])
def test_a_microearthquake_is_one_wide_event_that_comes_from_below(name, s_onset):
    events = disturbances(detect(*recording(name)))
    [quake] = [e for e in events if e.last_channel - e.first_channel >= 300]
    assert 90 <= quake.start_sample <= s_onset + 60  # P begins near sample 90
    assert -6000 < quake.channels_per_second < -1000
    assert all(e.last_channel > e.first_channel for e in events)


def test_noisy_channels_do_not_date_the_icequake_and_its_stripes_stay():
    events = detect(*recording("Rhone"))
    [quake] = disturbances(events)
    assert abs(quake.start_sample - 340) <= 40
    assert len(of_kind(events, "stripe")) == 9


def test_ground_motion_on_la_palma_is_no_stripe():
    assert [event.kind for event in detect(*recording("La Palma"))] == ["disturbance"]


def test_dropped_rows_in_an_earthquake_raise_no_stripe_and_hide_none():
    x, rate = recording("PoroTomo")
    filled = np.repeat(np.random.default_rng(0).random((len(x), 1)) < 0.05, x.shape[1], axis=1)
    filled[2900:3200] = True
    assert not of_kind(detect(np.where(filled, 0, x), rate, filled), "stripe")
    striped, starts = inject(x, 1, 48, seed=0)
    starts = starts[(starts < 2900 - 48) | (starts >= 3200)]
    assert all(matches(detect(np.where(filled, 0, striped), rate, filled), starts, 48))
