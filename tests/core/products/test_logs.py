import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from scipy.signal import lfilter, welch

import mvlsw
from mvlsw.products.cascade.design import Design
from mvlsw.products.cascade.logs import Logs
from tests.core.pipeline.driving import Stream, counted, noise
from tests.naive.logs import octave_outputs

RATE = 1000
CUSTOM = [0.5, 10, 50, 200, 500]
COLOURS = {"red": ([1], [1, -0.9]), "white": ([1], [1]), "blue": ([1, -1], [1])}


def db(power):
    return 10 * np.log10(power)


def tones(frequencies, seconds, rate=RATE):
    """One channel for each frequency, with a mean square of 1."""
    return 2**0.5 * np.sin(2 * np.pi * np.outer(np.arange(seconds * rate) / rate, frequencies))


def coloured(colour, seconds, channels):
    return lfilter(*COLOURS[colour], noise(seconds * RATE, channels), axis=0).astype(np.float32)


def log_of(stream, name, array="values"):
    """The first sample of each row, and the rows."""
    blocks = [block for block in stream.output.series if block.name == name]
    samples = [b.start + i * b.step for b in blocks for i in range(len(b))]
    return samples, np.concatenate([block.arrays[array] for block in blocks])


def test_octaves_match_the_naive_cascade():
    x = noise(4000, 3).astype(np.float64)
    energy, design = mvlsw.band_energy(x, RATE), Design(RATE)
    outputs = octave_outputs(x - x[:256].mean(axis=0), 5)
    for band, y in zip(range(-1, -6, -1), outputs, strict=True):
        delay, spacing = design.filters[band].delay, design.filters[band].spacing
        rows = ((np.arange(len(y)) + 1) * spacing - 1 - delay) // RATE
        assert_allclose(energy.values[2, band], (y[rows == 2] ** 2).mean(axis=0), rtol=1e-5)


@pytest.mark.parametrize("bands", [None, CUSTOM])
@pytest.mark.parametrize("colour", COLOURS)
def test_noise_agrees_with_welch(bands, colour):
    x = 3e-9 * coloured(colour, 60, 6)
    energy = mvlsw.band_energy(x, RATE, bands)
    assert energy.values.shape == (60, len(energy.bands), 6)
    f, density = welch(x, RATE, nperseg=20 * RATE, axis=0)
    expected = [density[(low <= f) & (f < high)].sum() * f[1] / 6 for low, high in energy.bands]
    assert_allclose(db(energy.values.mean(axis=(0, 2))), db(expected), atol=0.5)


@pytest.mark.parametrize("bands", [None, CUSTOM, [(95, 105)]])
def test_a_tone_is_in_its_band_and_40_db_down_an_octave_outside(bands):
    edges = Design(RATE, bands).bands
    inside = [edges[:, 0] + share * np.diff(edges)[:, 0] for share in (0.2, 0.5, 0.8)]
    outside = [edges[:, 0] / 2, np.where(edges[:, 1] < 240, edges[:, 1] * 2, edges[:, 0] / 3)]
    x = tones(np.concatenate(inside + outside), 60)
    values = mvlsw.band_energy(x, RATE, bands, keep_stripes=True).values[25:-15].mean(axis=0)
    levels = db(1e-30 + values.reshape(len(edges), 5, len(edges)).diagonal(axis1=0, axis2=2))
    assert np.abs(levels[:3]).max() < 0.5
    assert levels[3:].max() < -40


@pytest.mark.parametrize(("colour", "length"), [("red", 48), ("white", 200), ("blue", 48)])
def test_stripes_are_left_out(colour, length):
    clean = coloured(colour, 20, 32)
    striped = (np.arange(len(clean)) // length % 10 == 5)[:, None]
    x = clean + 5 * clean.std() * striped * noise(len(clean), 1, seed=1)
    logs = mvlsw.band_energy(clean, RATE), mvlsw.band_energy(x, RATE)
    assert_allclose(*(db(log.values.mean(axis=(0, 2))) for log in logs), atol=0.5)
    assert logs[0].excluded.max() == 0
    assert 0.1 <= logs[1].excluded.mean() < 0.13
    kept = mvlsw.band_energy(x, RATE, keep_stripes=True)
    assert db(kept.values.sum() / logs[0].values.sum()) > 3


def test_a_steady_tone_on_every_channel_is_signal():
    energy = mvlsw.band_energy(tones([5.5] * 8, 6), RATE)
    assert_allclose(energy.values[2:-1, 2].mean(), 1, rtol=0.1)


@pytest.mark.parametrize("shape", [(-1, 1), (-1, 4)], ids=["rows", "values"])
def test_filled_samples_are_left_out(shape):
    clean = noise(20 * RATE, 4)
    lost = np.random.default_rng(1).random(len(clean) * shape[1]).reshape(shape) < 0.2
    logs = mvlsw.band_energy(clean, RATE), mvlsw.band_energy(np.where(lost, np.nan, clean), RATE)
    assert_allclose(*(db(log.values[:, 3:].mean(axis=(0, 2))) for log in logs), atol=0.4)
    assert_allclose(logs[1].excluded, 0.2, atol=0.05)


def test_lost_rows_do_not_swamp_the_slow_bands_of_blue_noise():
    clean = coloured("blue", 20, 16)
    lost = np.random.default_rng(1).random((len(clean), 1)) < 0.01
    logs = mvlsw.band_energy(clean, RATE), mvlsw.band_energy(np.where(lost, np.nan, clean), RATE)
    assert_allclose(*(db(log.values.mean(axis=(0, 2))) for log in logs), atol=1)


def test_what_is_missing_is_unknown_and_a_dead_channel_is_silent():
    x = noise(12 * RATE, 3)
    x[8000:11_000, 1], x[1000:, 2] = np.nan, 7
    x[3000:7000] = np.nan
    energy, slow = mvlsw.band_energy(x, RATE), mvlsw.low_frequency(x, RATE)
    unknown = np.isnan(x).reshape(12, RATE, 3).all(axis=1)
    assert_array_equal(np.isnan(energy.values).any(axis=1), unknown)
    assert_array_equal(np.isnan(slow.values), unknown)
    assert_allclose(energy.excluded, unknown.mean(axis=1), atol=1e-6)
    assert energy.values[2, -1, 2] == energy.values[7:, :, 2].max() == 0


def test_an_offset_is_only_in_a_band_from_zero():
    x = (100 * noise(5000, 2)).astype(np.int32)
    offset = mvlsw.band_energy(x + 2_000_000_000, RATE)
    assert_allclose(offset.values, mvlsw.band_energy(x, RATE).values, rtol=1e-4)
    assert_allclose(mvlsw.band_energy(x + 1e4, RATE, [0, 5]).values, 1e8, rtol=0.01)


def test_a_jump_far_beyond_the_noise_costs_no_lasting_precision():
    x = noise(100 * RATE, 2).astype(np.float64)
    jump = 1e8 * (np.arange(len(x)) > 999)[:, None]
    plain, moved = (mvlsw.band_energy(y, RATE).values[60:90, 3:] for y in (x, x + jump))
    assert_allclose(moved, plain, rtol=0.02)


def test_a_wide_fibre_is_its_channels_side_by_side_on_any_number_of_threads():
    x, logs = noise(3000, 1100), []
    x[1000:1200, 600] = np.nan
    for threads, part in ((1, x), (2, x), (1, x[:, 590:610])):
        logs.append(Logs(Design(RATE), part.shape[1], threads))
        logs[-1].update(part, None)
        logs[-1].flush()
    for one, two, part in zip(*(each.collect() for each in logs), strict=True):
        assert_equal(one.arrays, two.arrays)
        assert_allclose(one.arrays["values"][..., 590:610], part.arrays["values"], rtol=1e-5)


def test_a_burst_is_in_its_own_row_in_every_band():
    x = 1e-3 * noise(60 * RATE, 7)
    x[20_000:30_000] *= 1000
    rows = mvlsw.band_energy(x, RATE, window=10).values.mean(axis=2)
    assert (rows[2] > 0.8 * rows.sum(axis=0)).all()


@pytest.mark.parametrize(("rate", "log_rate"), [(1000, 1), (625, 0.4), (20, 10)])
def test_the_low_frequency_log_is_signed_on_time_and_free_of_aliases(rate, log_rate):
    frequencies = log_rate * np.array([0.02, 0.1, 0.24, 0.56, 0.8, 0.95])
    log = mvlsw.low_frequency(tones(frequencies, 100, rate) - 5, rate, log_rate)
    middles = (np.arange(len(log.values))[:, None] * log.step + (log.step - 1) / 2) / rate
    expected = 2**0.5 * np.sin(2 * np.pi * frequencies * middles) * (frequencies < log_rate / 2) - 5
    assert_allclose(log.values[8:-8], expected[8:-8], atol=0.01)


@pytest.mark.parametrize("rate", [0.1, 1.0, 3.0])
def test_a_slow_stream_has_both_logs(rate):
    x = noise(400, 2)
    stream = Stream(rate, 2, logs=True).send(*counted(x, 50)).flush()
    assert log_of(stream, "band_energy")[1].shape == (50, 3, 2)
    slow = log_of(stream, "low_frequency")[1]
    assert np.isfinite(slow).all()
    if rate <= 1:
        assert_allclose(slow, x, atol=1e-6)


@pytest.mark.parametrize("settings", [{}, {"bands": [3, 20, 50], "band_window": 0.3, "hop": 700}])
def test_the_logs_do_not_depend_on_frames_or_restarts(settings):
    x = noise(9000, 16)
    x[[*range(1500, 1600), *range(4000, 4003)]] += 6 * noise(103, 1, seed=1)
    x[2500:2505], x[3000:3100], x[5000:5600], x[7000:7400, 3] = np.nan, np.nan, np.nan, np.nan
    options = {"channels": 16, "detector": True, "logs": True, "max_gap": 32, **settings}
    cuts = np.random.default_rng(0).integers(0, len(x), 60)
    whole = Stream(**options).send(*counted(x, len(x))).flush()
    cut = Stream(resume_every=3, **options).send(*counted(x, cuts)).flush()
    assert log_of(whole, "band_energy", "excluded")[1].sum() > 2
    for what in [("band_energy",), ("band_energy", "excluded"), ("low_frequency",)]:
        assert_array_equal(*(log_of(stream, *what)[0] for stream in (whole, cut)))
        assert_array_equal(*(log_of(stream, *what)[1] for stream in (whole, cut)))


def test_no_row_comes_twice_after_a_flush_or_a_change_of_settings():
    frames = counted(noise(1050), 350)
    stream = Stream(logs=True).send(frames[0]).flush().send(frames[1])
    stream.output.extend(stream.pipeline.configure(differentiate=True))
    stream.send(frames[2]).flush()
    for name in ("band_energy", "low_frequency"):
        assert log_of(stream, name)[0] == list(range(0, 1100, 100))
    assert max(block.stop for block in stream.output.series) == 1050


def test_a_stream_may_start_late_and_skip_far():
    x, far = noise(1000), 2**45 * 100
    stream = Stream(logs=True, reorder_wait=0).send(*counted(x, 500, far + 50)).flush()
    assert log_of(stream, "band_energy")[0] == list(range(far, far + 1100, 100))
    assert log_of(stream, "band_energy", "excluded")[1][:2].tolist() == [0.5, 0]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"bands": [(100, 600)]}, "half the sample rate"),
        ({"bands": [50, 10]}, "out of range"),
        ({"bands": [(1, float("nan"))]}, "out of range"),
        ({"bands": [(1, 2), (1, 2)]}, "twice"),
        ({"bands": [5]}, "pairs"),
        ({"bands": "low"}, "pairs"),
        ({"bands": [(50, 50.0001)]}, "widen the band"),
        ({"window": 0}, "^window must"),
        ({"window": 1e-5}, "^window gives"),
        ({"sample_rate": -1}, "sample_rate"),
        ({"x": np.empty((0, 3))}, "no samples"),
        ({"x": np.zeros((2, 2, 2))}, "shape"),
    ],
)
def test_bad_arguments_are_refused(arguments, words):
    with pytest.raises(mvlsw.InputError, match=words):
        mvlsw.band_energy(**{"x": noise(100), "sample_rate": RATE} | arguments)
