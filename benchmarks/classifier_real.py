"""The classifier on a real earthquake: python -m benchmarks.classifier_real PATH

PATH is the PoroTomo recording as a (5000, 500) .npy file. Stripes of 150 samples and 2 σ are
added to it. Models with default settings learn from the first half, and are tested on the second,
which holds the S wave.
"""

import argparse
from pathlib import Path

import numpy as np

import mvlsw
from mvlsw.detectors.model.examples import examples_from
from mvlsw.detectors.model.monitor import ModelMonitor
from mvlsw.zones import make_zones

USUAL_PATH = Path(__file__).resolve().parents[2] / "shared" / "das" / "porotomo_quake.npy"
LENGTH, HALF, TRIALS = 150, 2500, 40


def with_stripes(x, period, rng):
    """One stripe in each period, at a random place that leaves 60 clean samples after it."""
    labels = np.zeros(len(x), int)
    for start in range(0, len(x) - period + 1, period):
        labels[start + rng.integers(period - LENGTH - 60) :][:LENGTH] = 1
    sigma = 1.48 * np.median(np.abs(np.diff(x, axis=0)), axis=0) / np.sqrt(2)
    return x + np.outer(2 * rng.normal(size=len(x)) * labels, sigma), labels


def on_four_channels(recording, period, method, rng):
    picked = np.arange(4) * 140 + rng.integers(80, size=4)
    x, labels = with_stripes(recording[:, picked], period, rng)
    model = mvlsw.train([x[:HALF]], [labels[:HALF]], method)
    return (model.predict(x[HALF:]) == labels[HALF:]).mean()


def on_stacks(recording, period, method, rng):
    (x, labels), zones = with_stripes(recording, period, rng), make_zones(recording.shape[1])
    model = mvlsw.train(*examples_from(x[:HALF], zones, labels[:HALF]), method, reads="stacks")
    monitor = ModelMonitor(model, x.shape[1], zones=zones, hop=1)
    rows = monitor.update(x[HALF:]).rows + monitor.flush().rows
    verdicts = np.concatenate([row.values for row in rows]).argmax(axis=2)
    return (verdicts == labels[HALF:, None]).mean()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", nargs="?", type=Path, default=USUAL_PATH)
    parser.add_argument("--trials", type=int, default=TRIALS, help="an eighth as many on stacks")
    parser.add_argument("--methods", nargs="+", default=["coherence", "likelihood"])
    options = parser.parse_args()
    recording, rng = np.load(options.path).astype(float), np.random.default_rng(0)
    kinds = [
        ("4 channels", on_four_channels, options.trials),
        ("stacks", on_stacks, -(-options.trials // 8)),
    ]
    print("Share of samples right, mean (worst); target 0.9 for coherence on four channels")
    for name, trial, count in kinds:
        for method in options.methods:
            cells = []
            for period in (300, 500, 800):
                scores = [trial(recording, period, method, rng) for _ in range(count)]
                cells.append(f"one in {period}: {np.mean(scores):.3f} ({min(scores):.3f})")
            print(f"{name:11}{method:11}{count:3} trials   " + "   ".join(cells))


if __name__ == "__main__":
    main()
