"""The detector against STA/LTA and half-space trees: python -m benchmarks.detector_rivals

Needs the `bench` extra. All three see the same injected stripes, and the detector keeps its
defaults. The rivals get help that a user would not have: each channel is differenced and divided
by its true σ, each threshold is the lowest that is silent on that untouched recording, and each
case is given the best of several windows. Only stripes after a rival's start-up are counted.
"""

import time

import numpy as np
from river.anomaly import HalfSpaceTrees
from scipy.signal import lfilter

from benchmarks._fibre import detect, inject, matches, noise_frames, noise_level, recording

NAMES = ("PoroTomo", "OptoDAS", "iDAS", "Valencia")
CASES = [(0.5, 48), (1, 48), (2, 48), (5, 2)]
START_UP = 250  # samples: the long-term average, and the trees' window
WINDOWS = (2, 8, 32)
SPACING = 400
STRIPES = 24  # at least, in each case: the trees are slow


def scaled(x, level):
    gain = np.divide(1, level, out=np.zeros_like(level), where=level > 0).astype(np.float32)
    return np.diff(x[1:], axis=0, prepend=x[1:3]) * gain  # without iDAS's own stripe at sample 0


def moving_mean(values, window):
    return lfilter(np.full(window, 1 / window), 1, values)


def sta_lta(x, level):
    """Return the ratio for each short window, on the mean of the channels."""
    energy = scaled(x, level).mean(axis=1) ** 2
    return [moving_mean(energy, w) / (moving_mean(energy, START_UP) + 1e-30) for w in WINDOWS]


def half_space_trees(x, level):
    """Return the smoothed score for each window. The features are the means of 16 blocks."""
    blocks = np.stack([part.mean(axis=1) for part in np.array_split(scaled(x, level), 16, 1)], 1)
    features = 0.5 + np.arctan(blocks / 2) / np.pi  # the trees need values from 0 to 1
    trees, scores = HalfSpaceTrees(window_size=START_UP, seed=0), []
    for row in features.tolist():
        sample = dict(enumerate(row))
        scores.append(trees.score_one(sample))
        trees.learn_one(sample)
    return [moving_mean(scores, window) for window in WINDOWS]


def injected(x, size, length):
    trials, count = [], 0
    while count < STRIPES:
        striped, starts = inject(x, size, length, len(trials), spacing=SPACING)
        trials.append((striped.astype(np.float32), starts[starts >= START_UP]))
        count += len(trials[-1][1])
    return trials


def rival_share(rival, level, thresholds, trials, length):
    found = []
    for striped, starts in trials:
        scores = np.array(rival(striped, level))
        found += [
            scores[:, start : start + length + 8].max(axis=1) > thresholds for start in starts
        ]
    return np.mean(found, axis=0).max()


def speed(function, *arguments):
    began = time.process_time()
    result = function(*arguments)
    return result, arguments[0].size / (time.process_time() - began) / 1e6


def compare(name):
    x, rate = recording(name)
    x, level, thresholds = x.astype(np.float32), noise_level(x), {}
    rates = [f"detector {speed(detect, x, rate)[1]:.0f}"]
    for rival in (sta_lta, half_space_trees):
        scores, rival_rate = speed(rival, x, level)
        thresholds[rival] = np.array(scores)[:, START_UP:].max(axis=1)
        rates.append(f"{rival.__name__} {rival_rate:.1f}")
    print(f"{name}; million samples/s with start-up: {', '.join(rates)}")
    print(f"  STA/LTA thresholds for windows {WINDOWS}: {thresholds[sta_lta].round(1)}")
    for size, length in CASES:
        trials = injected(x, size, length)
        ours = [e for y, starts in trials for e in matches(detect(y, rate), starts, length)]
        shares = [np.mean([event is not None for event in ours])]
        shares += [rival_share(r, level, limit, trials, length) for r, limit in thresholds.items()]
        print(
            f"  {length:2} samples at {size:3} σ: "
            "detector {:4.0%}, STA/LTA {:4.0%}, half-space trees {:4.0%}".format(*shares)
        )


def long_run():
    x, level = next(noise_frames(1024, 40_000, seed=0)), np.ones(1024)
    rates = speed(detect, x, 10_000.0), speed(sta_lta, x, level), speed(half_space_trees, x, level)
    print(
        "4 s of 1,024 channels at 10 kHz, million samples/s with start-up: "
        "detector {:.0f}, STA/LTA {:.0f}, half-space trees {:.0f}".format(*(r for _, r in rates))
    )


if __name__ == "__main__":
    detect(*recording("OptoDAS"))  # loads the kernels
    for name in NAMES:
        compare(name)
    long_run()
