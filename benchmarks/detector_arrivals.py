"""Weak waves, against dascore's STA/LTA: python -m benchmarks.detector_arrivals

Needs the `bench` extra. Both see the same data, and the detector keeps its defaults. The STA/LTA
is given the wave's band, a coincidence mean over channels, and the lowest threshold that is silent
on the same noise without waves. Each case takes the best of several windows and widths.
"""

import time

import dascore
import numpy as np
from scipy.ndimage import uniform_filter1d

from benchmarks._fibre import (
    add_wave,
    detect,
    disturbances,
    noise_frames,
    noise_level,
    recording,
    white,
)

RATE, CHANNELS, EVERY, WAVES = 1000.0, 256, 3000, 20
WINDOWS, LONG, WIDTHS = (16, 32), 400, (32, 256)  # samples, samples, and channels
# The noise, the wave's peak in σ, its period, and samples a channel.
CASES = [
    *[("white", size, 25, 0.6) for size in (0.2, 0.3, 0.5, 0.7)],
    *[("white", 0.7, *wave) for wave in ((10, 0.3), (25, 0.1), (25, 1.5), (25, 3), (80, 4))],
    *[("correlated", size, 25, 0.6) for size in (0.7, 1.0, 1.5)],
]


def sta_lta(x, rate, period):
    """Yield, for each window and width, the highest mean ratio along the fibre at each sample."""
    coords = {"time": np.arange(len(x)) / rate, "distance": np.arange(x.shape[1])}
    patch = dascore.Patch(x, coords=coords, dims=("time", "distance"))
    patch = patch.pass_filter(time=(rate / period / 2, rate / period * 2)).abs()
    for window in WINDOWS:
        ratio = np.nan_to_num(patch.stalta(time=(window, LONG), samples=True).data)
        for width in WIDTHS:
            yield uniform_filter1d(ratio, width, axis=1).max(axis=1)


def injected():
    starts, rows = EVERY * np.arange(1, WAVES + 1), EVERY * (WAVES + 1)
    noises = {"white": white(rows, CHANNELS), "correlated": next(noise_frames(CHANNELS, rows, 0))}
    silent = {}
    print("noise, size, period, slant: percent found by us (median error of speed) / by STA/LTA")
    for name, size, period, slant in CASES:
        x, length = noises[name].copy(), round(slant * CHANNELS) + period
        slants = slant * (-1) ** np.arange(WAVES)
        for start, slowness in zip(starts, slants, strict=True):
            add_wave(x, start, size, period, slowness)
        began = time.process_time()
        events, errors = disturbances(detect(x, RATE)), []
        middle = time.process_time()
        for start, slowness in zip(starts, slants, strict=True):
            own = [e for e in events if start - 2 * period <= e.start_sample < start + length]
            errors += [abs((e.channels_per_second or 0) * slowness / RATE - 1) for e in own[:1]]
        ratios = list(sta_lta(x, RATE, period))
        cost = (time.process_time() - middle) / len(WINDOWS) / (middle - began)
        if (name, period) not in silent:
            silent[name, period] = [
                r[LONG:-LONG].max() for r in sta_lta(noises[name], RATE, period)
            ]
        theirs = max(
            np.mean([ratio[start - period : start + length + 32].max() > limit for start in starts])
            for ratio, limit in zip(ratios, silent[name, period], strict=True)
        )
        print(
            f"  {name:10} {size} σ {period:2} {slant:3}: {len(errors) / WAVES:4.0%} "
            f"({np.median(errors or [np.nan]):.0%}) / {theirs:4.0%}; "
            f"{len(events) - len(errors)} other events; STA/LTA takes {cost:.1f} times as long"
        )


def earthquakes():
    """With no noise to set a threshold on, the rival's peak is compared with its median."""
    for name in ("FORGE 1", "FORGE 25", "Rhone"):
        x, rate = recording(name)
        found = [
            (e.start_sample, e.first_channel, e.last_channel, e.channels_per_second)
            for e in disturbances(detect(x, rate))
        ]
        ratio = next(sta_lta((x / noise_level(x)).astype(np.float32), rate, 25))
        peak = f"{ratio.max() / np.median(ratio[ratio > 0]):.1f} times its median"
        print(f"{name}: {found}; STA/LTA peaks at sample {ratio.argmax()}, {peak}")


if __name__ == "__main__":
    detect(add_wave(white(3000, CHANNELS), 2000, 1))  # loads the kernels
    injected()
    earthquakes()
