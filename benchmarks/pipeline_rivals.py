"""The pipeline beside what a user could build instead: python -m benchmarks.pipeline_rivals

The data are 2 s of 1,024 channels at 10 kHz. The rivals get them whole and stored by channel, which
is their best layout, and keep no state between pieces. dascore's chains are slow, and treat each
channel alone, so they get 64 channels. Figures are medians of CPU time.
"""

import time

import dascore
import numpy as np
import pywt
from scipy.ndimage import uniform_filter1d

from mvlsw.pipeline import Frame, Pipeline, PipelineSettings
from mvlsw.simulate import Well

CHANNELS, RATE, ROWS, FRAME, ROUNDS = 1024, 10_000, 20_480, 1024, 5
FEW_CHANNELS = 64
OCTAVES = RATE / 2 ** np.arange(13, 0, -1)


def pipeline(x):
    running = Pipeline(PipelineSettings(CHANNELS, RATE))
    return lambda: [running.push(Frame(frame)) for frame in np.split(x, ROWS // FRAME)]


def dascore_chain(by_channel, band_energy, sta_lta):
    """A band-pass filter, energy in octaves for each second, and an STA/LTA."""
    coordinates = {"distance": np.arange(len(by_channel)), "time": np.arange(ROWS) / RATE}
    patch = dascore.Patch(data=by_channel, coords=coordinates, dims=("distance", "time"))

    def run():
        filtered = patch.pass_filter(time=(1, 0.45 * RATE), corners=2, zerophase=False)
        return band_energy(filtered), sta_lta(filtered)

    return run


def by_fbe(patch):
    tops = np.minimum(OCTAVES[1:], 0.499 * RATE)
    return [patch.fbe(1.0, step=1.0, time=band) for band in zip(OCTAVES, tops, strict=False)]


def by_fft(patch):
    """Quicker than dascore's own, which filters once for each band."""
    seconds = patch.data[:, : 2 * RATE].reshape(len(patch.data), -1, RATE)
    power = np.abs(np.fft.rfft(seconds * np.hanning(RATE).astype(np.float32))) ** 2
    return np.add.reduceat(power, np.ceil(OCTAVES[:-1]).astype(int), axis=-1)


def by_stalta(patch):
    return (patch**2).stalta(time=(0.01, 0.5))


def by_running_means(patch):
    """Quicker than dascore's own, which sums each window afresh."""
    power = patch.data**2
    return uniform_filter1d(power, RATE // 100) / uniform_filter1d(power, RATE // 2)


def main():
    x = Well(CHANNELS, RATE, seed=0, faults=False).read(ROWS)
    by_channel, spare = np.ascontiguousarray(x.T), np.empty_like(x)
    few = by_channel[:FEW_CHANNELS]
    runs = {
        "the pipeline": pipeline(x),
        "dascore: filter, fbe, STA/LTA": dascore_chain(few, by_fbe, by_stalta),
        "dascore's filter, NumPy and SciPy": dascore_chain(few, by_fft, by_running_means),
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
    rates = {
        name: (few if name.startswith("dascore") else x).size / np.median(taken[1:]) / 1e6
        for name, taken in times.items()
    }
    print(f"{'':36}{'M samples/s':>12}{'ours over it':>14}")
    for name, rate in rates.items():
        print(f"{name:36}{rate:12.1f}{rates['the pipeline'] / rate:14.2f}")


if __name__ == "__main__":
    main()
