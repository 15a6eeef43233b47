"""Recordings, noise, and what is injected into them, for the detector's benchmarks and tests."""

from functools import cache
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from daswatch.formats import ReadOptions, open_recording
from mvlsw.detectors.transient.detector import Detector

SHARED = Path(__file__).resolve().parents[2] / "shared"
RECORDINGS = {
    "PoroTomo": ("porotomo_quake.npy", 100.0),
    "OptoDAS": ("decimated_optodas.hdf5", 500.0),
    "iDAS": ("iDAS005_hdf5_example.626.h5", 1000.0),
    "Valencia": ("valencia_febus_example.h5", 250.0),
    "Terra15": ("terra15_v5_test_file.hdf5", 3217.8),
}
HARDER = {
    "Street": ("poznan_street_140s.npy", 625.0),
    "Busy street": ("poznan_street_15min.npy", 625.0),
    "FORGE 1": ("forge_eq1.npy", 2000.0),
    "FORGE 25": ("forge_eq25.npy", 2000.0),
    "Rhone": ("rhone_glacier.npy", 400.0),
    "La Palma": ("lapalma_quake.npy", 100.0),
}


@cache
def recording(name):
    """Return the samples, read-only, and their rate."""
    file, rate = (RECORDINGS | HARDER)[name]
    with open_recording(SHARED / "das" / file, ReadOptions(rate=rate)) as source:
        x = np.array(source.read())
    x.flags.writeable = False
    return x, rate


def noise_level(x):
    """Return each channel's robust σ."""
    return 1.48 * np.median(np.abs(np.diff(x.astype(float), axis=0)), axis=0) / np.sqrt(2)


def inject(x, size, length, seed, channels=slice(None), spacing=200):
    """Return a copy of `x` with stripes from end to end, the warm-up included, and their starts.

    A stripe is one series times `size` σ: white Gaussian, or ±1 if it has one or two samples.
    """
    rng, striped = np.random.default_rng(seed), x.astype(float)
    scale = size * noise_level(x)[channels]
    starts = np.arange(rng.integers(30, spacing), len(x) - length, spacing)
    for start in starts:
        series = rng.normal(size=length) if length > 2 else rng.choice([-1, 1], length)
        striped[start : start + length, channels] += np.outer(series, scale)
    return striped, starts


def noise_frames(channels, rows, seed, colour=0.8, common=0.25):
    """Yield stationary noise for ever: AR(1) in time, neighbours correlated, a common mode."""
    rng = np.random.default_rng(seed)
    memory = np.zeros((1, channels), np.float32)
    filters = np.float32([np.sqrt(1 - colour**2)]), np.float32([1, -colour])
    while True:
        z = rng.standard_normal((rows, channels + 4), np.float32)
        own = (z[:, :-4] + z[:, 1:-3] + z[:, 2:-2] + z[:, 3:-1]) / 2
        x, memory = lfilter(
            *filters, (1 - common) ** 0.5 * own + common**0.5 * z[:, -1:], 0, memory
        )
        yield x


def add_source(x, rate, channel, speed, start=2.0, stop=np.inf, decibels=20, width=3.0, seed=0):
    """Add white noise under a Gaussian of `width` channels that moves at `speed` channels a second.

    It is at `channel` at `start` seconds, and `decibels` over noise of unit variance.
    """
    rng, reach = np.random.default_rng(seed), np.arange(-round(4 * width), round(4 * width) + 1)
    rows = np.arange(round(start * rate), round(min(stop * rate, len(x))))
    centres = (channel + speed * (rows / rate - start))[:, None]
    columns = np.round(centres).astype(int) + reach
    gains = 10 ** (decibels / 20) * np.exp(-0.5 * ((columns - centres) / width) ** 2)
    inside = (columns >= 0) & (columns < x.shape[1])
    rows = np.broadcast_to(rows[:, None], columns.shape)[inside]
    x[rows, columns[inside]] += gains[inside] * rng.standard_normal(len(rows))
    return x


def add_wave(x, sample, size, period=25, slowness=0.6, channels=slice(None)):
    """Add a Ricker wave with a peak of `size`, at `slowness` samples a channel, from `sample`."""
    delays = slowness * np.arange(x[:, channels].shape[1])
    delays += sample - delays.min()
    rows = np.arange(max(sample - 2 * period, 0), min(int(delays.max()) + 2 * period, len(x)))
    phase = (np.pi / period * (rows[:, None] - delays)) ** 2
    x[rows[0] : rows[-1] + 1, channels] += size * (1 - 2 * phase) * np.exp(-phase)
    return x


def white(rows, channels, seed=0):
    return np.random.default_rng(seed).standard_normal((rows, channels), np.float32)


def latest(verdicts):
    """Return the last version of each event, in order of start."""
    events = {event.id: event for verdict in verdicts for event in verdict.events}
    return sorted(events.values(), key=lambda event: (event.start_sample, event.id))


def detect(x, rate=1000.0, filled=None, **options):
    detector = Detector(x.shape[1], rate, **options)
    return latest([detector.update(x, filled), detector.flush()])


def of_kind(events, kind):
    return [event for event in events if event.kind == kind]


def disturbances(events):
    """Return the disturbances, without those that were merged into another."""
    return [event for event in of_kind(events, "disturbance") if event.closed_because != "merged"]


def matches(events, starts, length):
    """Return, for each injected stripe, the one stripe event that overlaps only it, or None."""
    stripes = of_kind(events, "stripe")
    overlap = np.array(
        [(e.start_sample < starts + length) & (starts < e.stop_sample) for e in stripes], bool
    ).reshape(len(stripes), len(starts))
    single = overlap & (overlap.sum(axis=1, keepdims=True) == 1) & (overlap.sum(axis=0) == 1)
    return [stripes[column.argmax()] if column.any() else None for column in single.T]
