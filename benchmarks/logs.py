"""The accuracy and the cost of the two logs: python -m benchmarks.logs [cost] [tone] [noise]

Cost is CPU time on one core, for 1,024 channels at 10 kHz in frames of 100 ms. The release's
pipeline runs in a process of its own, and they take turns.
"""

import itertools
import sys
import tempfile
import time
from functools import partial

import numpy as np
from scipy.signal import lfilter, welch

import mvlsw
from benchmarks._release import RELEASE
from benchmarks.pipeline_speed import seconds, start
from mvlsw._state import pack
from mvlsw.pipeline import Frame, Pipeline, PipelineSettings
from mvlsw.products.cascade.design import Design
from mvlsw.simulate import Well

RATE, SECONDS, CHANNELS = 1000, 60, 32
CUSTOM = [1, 10, 50, 200, 500]


def db(power):
    return 10 * np.log10(power)


def noises():
    white = np.random.default_rng(0).standard_normal((SECONDS * RATE, CHANNELS), np.float32)
    differenced = np.diff(white, axis=0, prepend=white[:1])
    return {
        "white": white,
        "AR(1), 0.9": lfilter([1], [1, -0.9], white, axis=0).astype(np.float32),
        "random walk": white.cumsum(axis=0),
        "well": Well(CHANNELS, RATE, seed=0, faults=False).read(len(white)),
        "differenced": differenced,
        "and 10% white": differenced + 0.1 * white[::-1],
    }


def mean_db(x, bands=None):
    return db(np.nanmean(mvlsw.band_energy(x, RATE, bands).values, axis=(0, 2)))


def noise_table():
    print("Worst band, in dB: against Welch's method, and with stripes on 10% of the time")
    print(
        f"{'':14}{'octaves':>9}{'1,10,50..':>11}{'48 samples':>12}{'200':>7}"
        f"{'over 30 Hz':>12}{'1% of rows lost':>17}"
    )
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
        lossy = np.where(rng.random((len(x), 1)) < 0.01, np.nan, x)
        cells.append(np.abs(mean_db(lossy) - clean).max())
        print(
            f"{name:14}"
            + "".join(f"{v:{w}.2f}" for v, w in zip(cells, (9, 11, 12, 7, 12, 17), strict=True))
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


def stage_seconds(case, settings):
    """Like the release's runner, but it counts only the time in the logs and the detector."""
    x, rows, spent = np.load(case["file"]), case["rows"], []
    pipeline = Pipeline(PipelineSettings(x.shape[1], case["rate"], **settings))

    def timed(*arguments, update):
        began = time.process_time()
        update(*arguments)
        spent.append(time.process_time() - began)

    for stage in pipeline._stages:
        if stage.name in ("logs", "level_shift"):
            stage.update = partial(timed, update=stage.update)
    for first in itertools.count(0, rows):
        pipeline.push(Frame(x[first % len(x) :][:rows].copy(), first))
        if (first // rows + 1) % case["count"] == 0:
            yield sum(spent), pipeline
            spent.clear()


def cost_table(channels=1024, rate=10_000):
    choices = {"default": {}, "4 other bands": {"bands": [1, 10, 100, 1000, 5000]}}
    with tempfile.TemporaryDirectory() as folder, start(True, {}) as release:
        case = {"file": f"{folder}/well.npy", "rate": rate, "rows": 1000, "count": 10}
        np.save(case["file"], Well(channels, rate, seed=0, faults=False).read(rate))
        runs = [stage_seconds(case, settings) for settings in choices.values()]
        rounds = [(seconds(release, case), *map(next, runs)) for _ in range(35)][5:]
    whole, *ours = zip(*rounds, strict=True)
    for name, results in zip(choices, ours, strict=True):
        times, pipelines = zip(*results, strict=True)
        own = {
            s.name: s.state() for s in pipelines[-1]._stages if s.name in ("logs", "level_shift")
        }
        print(
            f"{name}: {sum(times) / sum(whole):.0%} of the pipeline of {RELEASE}, and "
            f"{len(pack('stages', 1, own)) / channels:.0f} bytes a channel in a checkpoint"
        )


if __name__ == "__main__":
    for part in (cost_table, tone_table, noise_table):
        if part.__name__.removesuffix("_table") in sys.argv[1:] or not sys.argv[1:]:
            part()
