"""The pipeline beside what a user could build instead: python -m benchmarks.pipeline_rivals

Each takes 2 s of 1,024 channels at 10 kHz. The rivals get it whole and stored by channel, which is
their best layout, and keep no state between pieces. Figures are medians of CPU time.
"""

import time

import dascore
import numpy as np
import pywt

from mvlsw.pipeline import Frame, Pipeline, PipelineSettings
from mvlsw.simulate import Well

CHANNELS, RATE, ROWS, FRAME, ROUNDS = 1024, 10_000, 20_480, 1024, 5
OCTAVES = RATE / 2 ** np.arange(13, 0, -1)


def pipeline(x):
    running = Pipeline(PipelineSettings(CHANNELS, RATE))
    return lambda: [running.push(Frame(frame)) for frame in np.split(x, ROWS // FRAME)]


def dascore_chain(by_channel, band_energy):
    """A band-pass filter, energy in octaves for each second, and an STA/LTA."""
    coordinates = {"distance": np.arange(CHANNELS), "time": np.arange(ROWS) / RATE}
    patch = dascore.Patch(data=by_channel, coords=coordinates, dims=("distance", "time"))

    def run():
        filtered = patch.pass_filter(time=(1, 0.45 * RATE), corners=2, zerophase=False)
        return band_energy(filtered), (filtered**2).stalta(time=(0.01, 0.5))

    return run


def by_fbe(patch):
    tops = np.minimum(OCTAVES[1:], 0.499 * RATE)
    return [patch.fbe(1.0, step=1.0, time=band) for band in zip(OCTAVES, tops, strict=False)]


def by_fft(patch):
    """Quicker than dascore's own, which filters once for each band."""
    seconds = patch.data[:, : 2 * RATE].reshape(CHANNELS, -1, RATE)
    power = np.abs(np.fft.rfft(seconds * np.hanning(RATE).astype(np.float32))) ** 2
    return np.add.reduceat(power, np.ceil(OCTAVES[:-1]).astype(int), axis=-1)


def main():
    x = Well(CHANNELS, RATE, seed=0, faults=False).read(ROWS)
    by_channel, spare = np.ascontiguousarray(x.T), np.empty_like(x)
    runs = {
        "the pipeline": pipeline(x),
        "dascore: filter, fbe, STA/LTA": dascore_chain(by_channel, by_fbe),
        "the same, with NumPy's FFT for fbe": dascore_chain(by_channel, by_fft),
        "pywt.swt, Haar, six levels": lambda: [
            pywt.swt(part, "haar", level=6) and None for part in np.split(by_channel, CHANNELS // 2)
        ],
        "a copy": lambda: np.copyto(spare, x),
    }
    times = {name: [] for name in runs}
    for _ in range(1 + ROUNDS):
        for name, run in runs.items():
            began = time.process_time()
            run()
            times[name].append(time.process_time() - began)
    rates = {name: x.size / np.median(taken[1:]) / 1e6 for name, taken in times.items()}
    print(f"{'':36}{'M samples/s':>12}{'ours over it':>14}")
    for name, rate in rates.items():
        print(f"{name:36}{rate:12.1f}{rates['the pipeline'] / rate:14.2f}")


if __name__ == "__main__":
    main()
