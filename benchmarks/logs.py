"""The accuracy and the cost of the two logs: python -m benchmarks.logs

Cost is CPU time on one core, for 1,024 channels at 10 kHz in frames of 100 ms.
"""

import time

import numpy as np
from scipy.signal import lfilter, welch

import mvlsw
from mvlsw.pipeline import Frame, Pipeline, PipelineSettings
from mvlsw.products.cascade.design import Design
from mvlsw.simulate import Well

RATE, SECONDS, CHANNELS = 1000, 60, 64
CUSTOM = [1, 10, 50, 200, 500]


def db(power):
    return 10 * np.log10(power)


def noises():
    white = np.random.default_rng(0).standard_normal((SECONDS * RATE, CHANNELS), np.float32)
    return {
        "white": white,
        "AR(1), 0.9": lfilter([1], [1, -0.9], white, axis=0).astype(np.float32),
        "random walk": white.cumsum(axis=0),
        "well": Well(CHANNELS, RATE, seed=0, faults=False).read(len(white)),
        "differenced": np.diff(white, axis=0, prepend=white[:1]),
    }


def mean_db(x, bands=None):
    return db(np.nanmean(mvlsw.band_energy(x, RATE, bands).values, axis=(0, 2)))


def noise_table():
    print("Worst band, in dB: against Welch's method, and with stripes on 10% of the time")
    print(f"{'':14}{'octaves':>9}{'1,10,50..':>11}{'48 samples':>12}{'200':>7}{'over 30 Hz':>12}")
    rng = np.random.default_rng(1)
    for name, x in noises().items():
        f, density = welch(x, RATE, nperseg=20 * RATE, axis=0)
        clean, cells = mean_db(x), []
        for bands, ours in ((None, clean), (CUSTOM, mean_db(x, CUSTOM))):
            edges = Design(RATE, bands).bands
            theirs = [density[(a <= f) & (f < b)].mean() * (b - a) for a, b in edges]
            cells.append(np.abs(ours - db(theirs)).max())
        size, errors = 5 * np.diff(x, axis=0).std(axis=0), []
        for length in (48, 200):
            striped = (np.arange(len(x)) // length % 10 == 5)[:, None]
            stripes = striped * size * rng.standard_normal((len(x), 1), np.float32)
            errors.append(np.abs(mean_db(x + stripes) - clean))
        cells += [*np.max(errors, axis=1), np.max(errors, axis=0)[-4:].max()]
        print(
            f"{name:14}"
            + "".join(f"{v:{w}.2f}" for v, w in zip(cells, (9, 11, 12, 7, 12), strict=True))
        )


def tone_table():
    for name, bands in (("octaves", None), ("1,10,50,200,500", CUSTOM)):
        low, high = Design(RATE, bands).bands.T
        inside = [low + share * (high - low) for share in (0.15, 0.5, 0.85)]
        frequencies = np.concatenate([*inside, low / 2, np.where(high < 240, 2 * high, low / 2)])
        x = 2**0.5 * np.sin(2 * np.pi * np.outer(np.arange(SECONDS * RATE) / RATE, frequencies))
        values = mvlsw.band_energy(x, RATE, bands, keep_stripes=True).values[20:-10].mean(axis=0)
        levels = db(1e-30 + values.reshape(len(low), 5, len(low)).diagonal(axis1=0, axis2=2))
        print(
            f"Tones, {name}: within {np.abs(levels[:3]).max():.2f} dB in the middle 70% of a band, "
            f"and {-levels[3:].max():.0f} dB down an octave outside"
        )


def cost_table(channels=1024, rate=10_000, rows=1000):
    well = Well(channels, rate, seed=0, faults=False)
    frames = [well.read(rows) for _ in range(10)]
    cases = {
        "without logs": {"logs": False},
        "default": {},
        "4 other bands": {"bands": [1, 10, 100, 1000, 5000]},
    }
    pipelines = {k: Pipeline(PipelineSettings(channels, rate, **v)) for k, v in cases.items()}
    seconds = dict.fromkeys(cases, 0.0)
    for i in range(440):  # the last 400 hold four of the level-shift detector's intervals
        for name, pipeline in pipelines.items():
            frame = Frame(frames[i % len(frames)].copy(), i * rows)
            began = time.process_time()
            pipeline.push(frame)
            seconds[name] += (time.process_time() - began) * (i >= 40)
    print(f"{'':16}{'ms a frame':>11}{'added':>8}{'checkpoint, bytes a channel':>30}")
    for name, total in seconds.items():
        added, size = total / seconds["without logs"] - 1, len(pipelines[name].checkpoint())
        print(f"{name:16}{total / 400 * 1e3:11.1f}{added:8.0%}{size / channels:30.0f}")


if __name__ == "__main__":
    cost_table()
    tone_table()
    noise_table()
