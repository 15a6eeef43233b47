import numpy as np
import pytest
from scipy.signal import butter, sosfilt

from benchmarks._fibre import detect, inject, matches, of_kind
from tests.core.detectors.transient.scenes import add_stripe, boxes, is_near, noise


@pytest.mark.parametrize("start", [0, 500, 1023, 2000, 2999])
def test_a_one_sample_stripe_is_placed_exactly_wherever_it_lies(start):
    x = add_stripe(noise(3000), start, 1, 8)
    assert boxes(detect(x)) == [("stripe", start, start + 1, 0, 63)]


@pytest.mark.parametrize(("length", "size"), [(48, 1.5), (600, 1.5), (9000, 1.0)])
def test_a_stripe_of_any_length_is_one_event(length, size):
    [event] = detect(add_stripe(noise(12_000, common=0.25), 2000, length, size))
    assert is_near(event, "stripe", 2000, 2000 + length, 20)


@pytest.mark.parametrize("size", [1, 50])
def test_stripes_on_half_of_the_warm_up_are_each_found(size):
    x, starts = inject(noise(2500), size, 48, seed=0, spacing=100)
    events = detect(x)
    assert len(events) == len(starts)
    assert all(is_near(e, "stripe", t, t + 48, 12) for e, t in zip(events, starts, strict=True))


@pytest.mark.parametrize(("first", "stop"), [(0, 64), (0, 128), (70, 200), (64, 256)])
def test_a_stripe_on_part_of_the_fibre_gets_its_channels(first, stop):
    [event] = detect(add_stripe(noise(3000, 256, common=0.1), 2000, 48, 3, slice(first, stop)))
    assert event.kind == "stripe"
    assert abs(event.first_channel - first) <= 16
    assert abs(event.last_channel + 1 - stop) <= 16
    level_1 = event.detail["bands"][0]
    assert level_1["coherence"] > 0.6 > 0.3 > level_1["baseline_coherence"]


@pytest.mark.parametrize("hertz", [10, 50, 300])
def test_a_burst_of_hum_is_a_stripe_and_the_evidence_names_its_band(hertz):
    x = noise(5000, common=0.1)
    x[2000:4000] += 2 * np.sin(2 * np.pi * hertz / 1000 * np.arange(2000))[:, None]
    [event] = detect(x)
    assert is_near(event, "stripe", 2000, 4000, 64)
    loudest = max(event.detail["bands"], key=lambda band: band["power_ratio"])
    assert loudest["low_hz"] <= hertz <= loudest["high_hz"]


def test_steady_hum_is_normal_and_does_not_hide_a_stripe():
    x = noise(4000) + np.sin(2.3 * np.arange(4000))[:, None]
    [event] = detect(add_stripe(x, 3000, 48, 3))
    assert is_near(event, "stripe", 3000, 3048, 10)


def test_a_stripe_of_equal_size_on_very_unequal_channels_is_no_disturbance():
    x = noise(3000) * 10 ** np.random.default_rng(0).uniform(-1.5, 1.5, 64)
    assert [event.kind for event in detect(add_stripe(x, 2000, 48, 3))] == ["stripe"]


@pytest.mark.parametrize(("frequency", "slowness"), [(0.01, 1), (0.03, 0.2), (0.1, 0.05)])
def test_a_travelling_wave_is_a_disturbance(frequency, slowness):
    phase = np.pi * frequency * (np.arange(3000)[:, None] - 2000 - slowness * np.arange(256))
    x = noise(3000, 256) + 30 * (1 - 2 * phase**2) * np.exp(-(phase**2))
    assert [event.kind for event in detect(x)] == ["disturbance"]


@pytest.mark.parametrize("common", [0.25, 0.8])
def test_a_louder_fibre_with_the_same_coherence_is_a_disturbance(common):
    x = noise(4000, common=common)
    x[2010:3000] *= 5
    assert [event.kind for event in detect(x)] == ["disturbance"]


@pytest.mark.parametrize("channels", [2, 3, 4, 9])
def test_a_few_channels_are_enough(channels):
    x = add_stripe(noise(5000, channels), 2000, 48, 5)
    x[4000:4500, 0] *= 6
    stripe, disturbance = detect(x)
    assert is_near(stripe, "stripe", 2000, 2048, 8)
    assert is_near(disturbance, "disturbance", 4000, 4500, 96)


def test_one_channel_has_disturbances_only():
    assert [e.kind for e in detect(add_stripe(noise(3000, 1), 2000, 200, 9))] == ["disturbance"]


@pytest.mark.parametrize("rows", [20, 100])
def test_a_very_short_file_is_judged(rows):
    assert detect(noise(rows)) == []
    assert boxes(detect(add_stripe(noise(rows), 10, 1, 10))) == [("stripe", 10, 11, 0, 63)]


@pytest.mark.parametrize("at", [300, 2000])
def test_a_huge_spike_leaves_no_trace(at):
    x = add_stripe(noise(3000), 2200, 48, 1)
    x[at] = 1e30
    spike, stripe = detect(x.astype(np.float32))
    assert is_near(spike, "stripe", at, at + 1, 0)
    assert is_near(stripe, "stripe", 2200, 2248, 8)


def oversampled(x):
    return sosfilt(butter(4, 0.02, output="sos"), x, axis=0)


def narrow_band(x):
    return sosfilt(butter(2, [0.1, 0.11], "band", output="sos"), x, axis=0)


def faint_integers(x):
    return np.round(0.4 * x)


def random_walk(x):
    return np.cumsum(x, axis=0)


@pytest.mark.parametrize(
    "shape", [np.asarray, oversampled, narrow_band, faint_integers, random_walk]
)
def test_stationary_noise_of_any_colour_raises_nothing(shape):
    assert detect(shape(noise(32_000, 32, common=0.25))[2000:]) == []


@pytest.mark.parametrize("share", [0.05, 0.3])
@pytest.mark.parametrize("whole_rows", [True, False])
def test_filled_values_raise_nothing_and_hide_no_stripe(share, whole_rows):
    x, starts = inject(noise(4000, common=0.25), 3, 48, seed=0, spacing=900)
    chance = np.random.default_rng(0).random((4000, 1 if whole_rows else 64))
    filled = np.broadcast_to(chance < share, x.shape)
    events = detect(np.where(filled, 100, x), filled=filled)
    assert matches(events, starts, 48) == events


@pytest.mark.parametrize("until", [12_000, None])
def test_a_quiet_spell_does_not_make_the_usual_common_mode_a_stripe(until):
    x = noise(22_000, 32, common=0.5)
    x[2000:until] *= 0.1
    assert [event.kind for event in detect(x, 50.0)] == ["disturbance"]


def test_sensitivity_trades_weak_stripes_for_silence():
    x, _ = inject(noise(6000, common=0.25), 0.9, 48, seed=0, spacing=400)
    low, usual, high = (len(of_kind(detect(x, sensitivity=s), "stripe")) for s in (0.05, 0.5, 0.8))
    assert low < usual < high


def test_a_stripe_that_never_ends_becomes_the_baseline():
    x = add_stripe(add_stripe(noise(24_000, 16), 2000, 22_000), 22_000, 48, 12)
    lasting, later = of_kind(detect(x, 50.0), "stripe")
    assert is_near(lasting, "stripe", 2000, 2000 + 16_384, 64)
    assert is_near(later, "stripe", 22_000, 22_048, 8)
