"""One event for each source, with its speed, size and onset."""

from itertools import pairwise

import numpy as np
import pytest

from benchmarks._fibre import add_source, add_wave, detect, disturbances, latest, of_kind, white
from mvlsw._state import pack, unpack
from mvlsw.detectors.transient.detector import Detector
from mvlsw.detectors.transient.sources.band_rows import follow_sources
from tests.core.detectors.transient.scenes import boxes, is_near, noise


@pytest.mark.parametrize(
    ("speed", "rate", "channels", "seconds"),
    [(0.5, 100, 48, 60), (10, 500, 96, 9), (300, 1000, 512, 2), (1500, 2000, 1024, 1)],
)
def test_two_sources_that_cross_stay_two_with_their_speeds(speed, rate, channels, seconds):
    start = 1100 / rate
    x = white(round((start + seconds) * rate), channels)
    add_source(x, rate, 10, speed, start, width=2)
    add_source(x, rate, channels - 10, -speed, start, width=2, seed=1)
    down, up = sorted(
        disturbances(detect(x, rate, spacing=1.0)), key=lambda e: e.channels_per_second
    )
    assert (down.channels_per_second, up.channels_per_second) == pytest.approx((-speed, speed), 0.1)
    samples, places = np.array(up.detail["path"]).T
    assert places == pytest.approx(10 + speed * (samples / rate - start), abs=2 + speed / 50)
    assert places[-1] > 0.6 * channels


def test_a_slow_crossing_is_no_third_source():
    x = add_source(white(14_000, 96, seed=33), 500, 12, 3, 2.278, seed=33)
    add_source(x, 500, 84, -1.8, 2.278, seed=133)
    speeds = sorted(e.channels_per_second or 0 for e in disturbances(detect(x, 500, spacing=1.0)))
    assert speeds == pytest.approx([-1.8, 3], rel=0.1)


def test_two_sources_that_begin_in_one_region_leave_no_third_event():
    x = add_source(white(3000, 64), 250, 8, 1.5, 4.5, seed=50)
    add_source(x, 250, 48, -0.9, 4.5, seed=100)
    assert len(disturbances(detect(x, 250, spacing=1.0))) == 2


def test_a_source_at_the_speed_of_sound_in_water():
    [event] = detect(add_source(white(2500, 512), 1000, 500, -1500, 1.5))
    assert event.channels_per_second == pytest.approx(-1500, rel=0.1)


@pytest.mark.parametrize(("channel", "speed"), [(12, 1), (51, -1)])
def test_a_slow_source_keeps_its_event_while_it_leaves_the_fibre(channel, speed):
    [event] = detect(
        add_source(white(20_000, 64), 250, channel, speed, 5, decibels=30, width=5), 250
    )
    assert event.channels_per_second == pytest.approx(speed, rel=0.1)
    assert event.stop_sample > 250 * (5 + 52)


def test_a_burst_that_a_source_passes_through_keeps_its_own_box():
    x = add_source(white(10_000, 64), 500, 2, 4, 3, decibels=25, width=2)
    x[4000:8000, 30:40] += 10 * white(4000, 10, seed=1)
    source, burst = disturbances(detect(x, 500))
    assert source.channels_per_second == pytest.approx(4, rel=0.1)
    assert is_near(burst, "disturbance", 4000, 8000, 128)
    assert (burst.first_channel, burst.last_channel) == pytest.approx((30, 39), abs=1)
    assert burst.channels_per_second is None


def test_a_local_rise_inside_a_wider_event_gets_its_own():
    x = white(9000, 64)
    x[1500:8000] *= 3
    x[4000:7000, 20:28] *= 8
    wide, local = detect(x, 500)
    assert (wide.first_channel, wide.last_channel) == (0, 63)
    assert is_near(local, "disturbance", 4000, 7000, 128)
    assert (local.first_channel, local.last_channel) == (20, 27)


def test_the_peak_of_a_long_event_is_where_it_was_loudest():
    x = white(12_000, 32)
    x[2000:, 10:18] *= 4 + 30 * np.exp(-(((np.arange(10_000)[:, None] - 6000) / 300) ** 2))
    [event] = detect(x, 500)
    assert event.peak_sample == pytest.approx(8000, abs=150)
    assert event.severity_db == pytest.approx(30.6, abs=3)
    assert event.closed_because == "flushed"


@pytest.mark.parametrize(("spacing", "count"), [(0.5, 1), (10.0, 2)])
def test_neighbourhood_is_in_metres(spacing, count):
    x = white(3000, 64)
    x[2000:2500, 10:14] *= 6
    x[2000:2500, 34:38] *= 6
    assert len(detect(x, spacing=spacing)) == count


def test_channels_that_were_noisy_before_do_not_date_a_wider_event():
    x = white(4000, 64)
    x[1200:, 20:24] *= 5
    x[2500:3200] *= 8
    noisy, wide = detect(x)
    assert (noisy.first_channel, noisy.last_channel) == (20, 23)
    assert is_near(wide, "disturbance", 2500, 3200, 64)


@pytest.mark.parametrize("width", [1, 2])
@pytest.mark.parametrize(("stop", "size"), [(2001, 60), (None, 60), (2600, None)])
def test_a_spike_a_step_or_a_burst_on_one_or_two_channels_is_a_fault(width, stop, size):
    x = white(5000, 32)
    x[2000:stop, 9 : 9 + width] += size or 8 * white(600, width, seed=1)
    [event] = detect(x)
    assert (event.kind, event.first_channel, event.last_channel) == ("channel_fault", 9, 8 + width)
    assert abs(event.start_sample - 2000) <= 64
    assert event.severity_db > 10


def test_heavy_tailed_noise_gives_a_few_grouped_faults():
    events = detect(np.random.default_rng(0).standard_t(3, (30_000, 64)))
    assert [event.kind for event in events] == ["channel_fault"] * 4
    assert events[-1].detail["faults"] >= len(events[-1].detail["channels"]) > 5


def test_a_common_mode_that_grows_with_an_earthquake_is_no_stripe():
    x = noise(5000, 12, common=0.6)
    shaking = np.cumsum(white(5000, 12, seed=1), axis=0)
    shaking = np.apply_along_axis(np.convolve, 0, shaking, np.hanning(16), "same")
    x[2000:4000] += 2 * white(2000, 1, seed=2) + 3 * (shaking - shaking[2000])[2000:4000]
    assert not of_kind(detect(x[:3900]), "stripe")


def test_sources_waves_and_faults_do_not_depend_on_frames_or_restarts():
    x = add_source(white(8000, 128), 500, 5, 8, 3)
    x[3000:6000, 100:108] *= 8
    x[5000, 10] = 200
    add_wave(x, 7000, 1.0)
    detector, verdicts = Detector(128, 500.0), []
    for a, b in pairwise([0, *range(1000, 8000, 173), 8000]):
        verdicts.append(detector.update(x[a:b]))
        state, detector = pack("detector", 1, detector.state()), Detector(128, 500.0)
        detector.restore(unpack("detector", 1, state))
    events = detect(x, 500.0)
    assert latest([*verdicts, detector.flush()]) == events
    assert [box[0] for box in boxes(events)].count("disturbance") == 3
    assert of_kind(events, "channel_fault")


def test_a_slow_source_is_followed_through_band_energy():
    rows, channels = np.ogrid[:200, :100]
    values = np.random.default_rng(0).chisquare(50, (200, 3, 100))
    values[:, 1:] *= 1 + 300 * np.exp(-(((channels - 90 + 0.4 * rows) / 3) ** 2))[:, None]
    values[:, :, 5] = np.nan
    [event] = follow_sources(values, 5.0)
    assert event.channels_per_second == pytest.approx(-0.08, rel=0.05)
    assert event.stop_sample - event.start_sample > 190
    assert follow_sources(values[:, :1], 5.0) == []
