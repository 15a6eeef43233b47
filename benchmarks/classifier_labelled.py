"""The classifier on real labelled data, beside two rivals: python -m benchmarks.classifier_labelled

Each set is an .npz of recordings end to end: ``x``, ``y``, ``starts``, ``test``, ``segments`` and
``window``. Ours is ``auto`` with no settings. The rivals are given the set's window: a random
forest on each channel's mean and log band powers, and MiniRocket with a ridge classifier, which
needs the package aeon. A segment gets one verdict, by mean probability. Samples are scored by
balanced accuracy. ``--simulated`` takes simulated sets of other kinds instead.
"""

import argparse
import time
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import RidgeClassifierCV
from sklearn.metrics import accuracy_score, balanced_accuracy_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import mvlsw
from benchmarks._labelled_kinds import KINDS

USUAL_FOLDER = Path(__file__).resolve().parents[2] / "shared" / "labelled"
TARGETS = {"skab": 0.86, "cwru": 0.80, "basicmotions": 0.975, "japanesevowels": 0.97}


def windows(x, width):
    """Windows that overlap by half, and their centres. A short signal is one window."""
    starts = np.arange(0, max(len(x) - width, 0) + 1, width // 2)
    return [x[start : start + width] for start in starts], starts + min(width, len(x)) // 2


def interpolated(x):
    """The rivals take no missing values."""
    times, seen = np.arange(len(x)), ~np.isnan(x)
    columns = zip(x.T, seen.T, strict=True)
    return np.column_stack([np.interp(times, times[own], each[own]) for each, own in columns])


def band_powers(window, width):
    power = np.abs(np.fft.rfft(window - window.mean(axis=0), width, axis=0)[1:]) ** 2 / len(window)
    bands = [band.mean(axis=0) for band in np.array_split(power, min(16, len(power)))]
    return np.concatenate([window.mean(axis=0), np.log(np.ravel(bands) + 1e-12)])


def padded(window, width):
    return np.pad(window, ((0, width - len(window)), (0, 0))).T


def forest():
    return RandomForestClassifier(200, class_weight="balanced", random_state=0)


def minirocket():
    from aeon.transformations.collection.convolution_based import MiniRocket

    ridge = RidgeClassifierCV(np.logspace(-3, 3, 10), class_weight="balanced")
    return make_pipeline(MiniRocket(random_state=0), StandardScaler(with_mean=False), ridge)


def rival_verdicts(classifier, prepare, train, test, width):
    """Each test sample gets the verdict of the window whose centre is nearest."""

    def cut(pairs):
        cuts = [windows(interpolated(x), width) for x, _ in pairs]
        return np.array([prepare(w, width) for own, _ in cuts for w in own]), [c for _, c in cuts]

    (examples, centres), (unseen, test_centres) = cut(train), cut(test)
    labels = np.concatenate([y[own] for (_, y), own in zip(train, centres, strict=True)])
    verdicts = iter(classifier.fit(examples, labels).predict(unseen))
    return [
        np.fromiter(verdicts, int, len(own))[np.abs(np.arange(len(x))[:, None] - own).argmin(1)]
        for (x, _), own in zip(test, test_centres, strict=True)
    ]


def score(verdicts, test, segments):
    if segments:
        return accuracy_score([y[0] for _, y in test], [each[0] for each in verdicts])
    return balanced_accuracy_score(np.concatenate([y for _, y in test]), np.concatenate(verdicts))


def read(path):
    """The training and test pairs, whether they are segments, and the rivals' window."""
    with np.load(path) as file:
        edges, segments, width = file["starts"][1:-1], bool(file["segments"]), int(file["window"])
        pairs = list(zip(np.split(file["x"], edges), np.split(file["y"], edges), strict=True))
        train, test = ([pairs[i] for i in np.flatnonzero(file["test"] == side)] for side in (0, 1))
    return train, test, segments, width


def simulate(kind, seed):
    """As :func:`read`, with three times as much to test on as to train on."""
    rng = np.random.default_rng(seed)
    draws = [list(zip(*kind(rng), strict=True)) for _ in range(4)]
    train, *tests = ([(x, np.broadcast_to(y, len(x))) for x, y in draw] for draw in draws)
    return (
        train,
        [pair for test in tests for pair in test],
        np.ndim(draws[0][0][1]) == 0,
        KINDS[kind],
    )


def compare(name, train, test, segments, width):
    started = time.process_time()
    labels = [y[0] if segments else y for _, y in train]
    model = mvlsw.train([x for x, _ in train], labels, "auto")
    seconds = time.process_time() - started
    rows = [model.predict_proba(x) for x, _ in test]
    verdicts = [(p.mean(axis=0, keepdims=True) if segments else p).argmax(axis=1) for p in rows]
    found, truth = np.concatenate(rows), np.concatenate([y for _, y in test])
    low, high = model.accuracy_interval
    print(f"{name}: picked {model.method} in {seconds:.0f} s, with {model.settings}")
    print("  held out, balanced: " + ", ".join(f"{m} {s:.3f}" for m, s in model.scores.items()))
    print(f"  reported accuracy {model.accuracy:.3f} ({low:.3f} to {high:.3f})")
    print(
        f"  test samples: {np.mean(found.argmax(axis=1) == truth):.3f} right, "
        f"at a mean confidence of {found.max(axis=1).mean():.3f}"
    )
    print(f"  ours {score(verdicts, test, segments):.3f} (target {TARGETS.get(name)})")
    rivals = {"forest": (forest, band_powers)}
    if find_spec("aeon"):
        rivals["MiniRocket"] = (minirocket, padded)
    for name, (build, prepare) in rivals.items():
        verdicts = rival_verdicts(build(), prepare, train, test, width)
        print(f"  {name} {score(verdicts, test, segments):.3f}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path)
    parser.add_argument("--simulated", action="store_true")
    parser.add_argument("--seed", type=int, default=2)
    options = parser.parse_args()
    if options.simulated:
        for kind in KINDS:
            compare(kind.__name__, *simulate(kind, options.seed))
        return
    for path in options.paths or [USUAL_FOLDER / f"{name}.npz" for name in TARGETS]:
        compare(path.stem, *read(path))


if __name__ == "__main__":
    main()
