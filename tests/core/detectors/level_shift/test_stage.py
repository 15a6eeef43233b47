"""The detector within the pipeline, on samples."""

import numpy as np
import pytest
from scipy import signal

import mvlsw
from mvlsw.pipeline import Frame, Pipeline
from mvlsw.simulate import Leak, SlowStripe, Strain, Well
from tests.core.pipeline.driving import Stream, counted, noise

RATE, CHANNELS = 64, 32


def well(seconds, *changes, channels=CHANNELS, rate=RATE):
    return Well(channels, rate, seed=0, faults=False, changes=changes).read(seconds * rate)


def watch(channels=CHANNELS, rate=RATE, **options):
    return Stream(rate, channels, detector=True, logs=True, **options)


@pytest.fixture(scope="module")
def leaking():
    x = well(1000, Leak(280, 10, 19, db=20, duration=600), Strain(300, 24, 31, db=10))
    x[500 * RATE : 520 * RATE] = np.nan
    return x


@pytest.fixture(scope="module")
def whole(leaking):
    return watch().send(Frame(leaking)).flush()


def shifts(stream, quantity="band_energy"):
    return [e for e in stream.events("level_shift") if e.detail["quantity"] == quantity]


def test_a_disturbance_hands_over_to_a_shift_whose_end_is_no_event(whole):
    (shift,) = shifts(whole)
    assert (shift.first_channel, shift.last_channel, shift.closed_because) == (10, 19, "ended")
    assert (shift.start_sample / RATE, shift.stop_sample / RATE) == pytest.approx(
        (280, 890), abs=11
    )
    disturbances = whole.events("disturbance")
    successors = [e.detail["successor"] for e in disturbances if "successor" in e.detail]
    assert successors == [shift.id]
    assert all(
        ("successor" in e.detail) == (e.closed_because == "became_level_shift")
        for e in disturbances
    )
    assert [event for event in whole.events() if event.start_sample >= 870 * RATE] == []


def test_a_strain_is_open_until_the_flush(whole):
    (strain,) = shifts(whole, "strain")
    assert (strain.first_channel, strain.last_channel, strain.closed_because) == (24, 31, "flushed")


@pytest.mark.parametrize("seed", [0, 1])
def test_the_start_of_high_passed_data_is_no_strain(seed):
    # Its low-frequency log is almost zero, but for the filter's edge in the first rows.
    high_pass = signal.butter(8, 20, "high", fs=200, output="sos")
    x = signal.sosfilt(high_pass, noise(41_000, 32, seed), axis=0)[1000:]
    stream = watch(256, 200).send(Frame(np.repeat(x, 8, axis=1))).flush()
    assert shifts(stream, "strain") == []


def test_events_do_not_depend_on_frames_or_restarts(leaking, whole):
    cuts = np.random.default_rng(0).integers(0, len(leaking), 80)
    cut = watch(resume_every=2).send(*counted(leaking, cuts)).flush()
    assert cut.events() == whole.events()
    assert cut["level_shift"] == whole["level_shift"]


def test_accepting_and_resetting_close_events(leaking):
    frames = counted(leaking[: 410 * RATE], 400 * RATE)
    stream = watch().send(frames[0])
    twin = Pipeline.resume(stream.settings, stream.pipeline.checkpoint(), lambda token: None)
    output = twin.accept_reference(5, 22)
    assert [(e.first_channel, e.closed_because) for e in output.events] == [(10, "accepted")]
    assert [block.name for block in output.series] == ["reference"]
    stream.pipeline.reset_baseline()
    assert stream.resume().send(frames[1])["level_shift"]["state"] == "learning"
    assert shifts(stream)[0].closed_because == "reset"


def test_a_stripe_that_grows_slowly_is_found_before_it_reaches_the_noise():
    x = well(160, SlowStripe(100, db=7, growth=120), channels=128, rate=250)  # 1 σ at the end
    stream = watch(128, 250).send(Frame(x))
    (stripe,) = [event for event in stream.events("stripe") if event.detail.get("slow")]
    assert (stripe.first_channel, stripe.last_channel, stripe.open) == (0, 127, True)
    assert stream.events("level_shift") == []


@pytest.mark.parametrize("setting", ["detector", "logs"])
def test_the_status_says_when_it_is_off(setting):
    status = Stream(**{"detector": True, "logs": True, setting: False})["level_shift"]
    assert (status["state"], setting in status["reason"]) == ("off", True)


def test_the_busy_street_is_quiet_and_a_weak_leak_on_it_is_found(shared):
    from mvlsw.detectors.level_shift.detector import LevelShiftDetector
    from mvlsw.detectors.level_shift.watch import Fibre
    from mvlsw.zones import make_zones

    energy = mvlsw.band_energy(
        np.load(shared / "das/poznan_street_15min.npy"), 625, keep_stripes=True
    )

    def places(values):
        detector = LevelShiftDetector(Fibre(52, make_zones(52)), energy.bands, 625, 625)
        events = {event.id: event for event in detector.add_energy(0, values)}
        return [(event.first_channel, event.last_channel) for event in events.values()]

    assert places(energy.values) == []
    values = energy.values[:780].copy()
    growth = np.clip(np.arange(780)[:, None, None] / 300 - 1, 0, 1) ** 2
    level = np.median(energy.values[:, -2:, 30:40].sum(axis=1), axis=0)
    values[:, -2:, 30:40] += 3 * level * growth * np.array([[1 / 3], [2 / 3]])
    assert places(values) == [pytest.approx((30, 39), abs=3)]


@pytest.mark.parametrize(
    ("rate", "start", "stop"), [(64, 0, 14), (500, 10, 17), (200, 9.05, 10.95), (200, 0, 0.97)]
)
def test_channels_that_are_dead_for_a_while_at_first_raise_no_shift(rate, start, stop):
    x = noise(200 * rate, CHANNELS)
    x[int(start * rate) : int(stop * rate), 10:20] = 0
    events = watch(rate=rate).send(Frame(x)).flush().events()
    assert "level_shift" not in [event.kind for event in events]


def test_a_wide_leak_is_no_stripe():
    x = noise(900 * RATE, CHANNELS)
    x[100 * RATE :, :14] *= np.geomspace(1, 10, 800 * RATE, dtype=np.float32)[:, None]
    assert [event.id for event in watch().send(Frame(x)).events()] == ["rise-1"]


def test_shared_noise_whose_gains_drift_is_no_stripe():
    seconds = np.arange(300 * RATE)[:, None] / RATE
    phases, speeds = np.random.default_rng(14).uniform(-1, 1, (2, CHANNELS))
    shared = np.sin(np.pi * phases + speeds * seconds / 100) * noise(len(seconds), 1, seed=1)
    assert watch().send(Frame(shared + 0.25 * noise(len(seconds), CHANNELS))).events("stripe") == []


def test_an_event_ends_with_the_data():
    x = noise(199 * RATE + 5, CHANNELS)
    x[40 * RATE :, 10:20] *= 30
    (shift,) = shifts(watch().send(Frame(x)).flush())
    assert shift.peak_sample < shift.stop_sample == len(x)


def test_noise_at_a_row_every_ten_seconds_raises_no_shift():
    x = Well(512, 0.1, seed=0, faults=False).read(1000)
    stream = watch(512, 0.1).send(Frame(x)).flush()
    assert (stream.events("level_shift"), stream["level_shift"]["state"]) == ([], "watching")
