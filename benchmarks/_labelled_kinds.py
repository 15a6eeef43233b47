"""Simulated labelled data of several kinds, none like the real sets in shape or in what matters.

Each function gives ``(signals, labels)``, with one label a segment or an array of them for each
signal. Classes are fixed by ``_design``, and ``rng`` draws the occasions, which differ in gain,
pitch or offset as real ones do.
"""

import numpy as np
from scipy.signal import lfilter


def _design():
    return np.random.default_rng(0)


def _resonance(rng, length, pitch, radius=0.9):
    """Noise of unit variance with a peak at ``pitch``, a share of Nyquist."""
    poles = [1, -2 * radius * np.cos(np.pi * pitch), radius**2]
    x = lfilter([1], poles, rng.normal(size=length + 100))[100:]
    return x / x.std()


def _gain(rng, decibels, size=None):
    return 10 ** (rng.normal(0, decibels, size) / 20)


def _runs(rng, length, classes, lengths):
    """Labels that start in class 0, and return to it after each other class."""
    labels = []
    while len(labels) < length:
        for code in (0, rng.integers(1, classes)):
            labels += [code] * int(lengths[code] * rng.uniform(0.5, 1.5))
    return np.array(labels[:length])


def short_segments(rng):
    """Gestures of 8 to 16 samples on 3 channels: 5 classes, each a path from here to there."""
    ends, labels, signals = _design().normal(size=(5, 2, 3)), np.arange(150) % 5, []
    for label in labels:
        path = np.linspace(*(ends[label] + rng.normal(0, 0.45, (2, 3))), rng.integers(8, 17))
        signals.append(path + rng.normal(0, 0.3, path.shape))
    return signals, labels


def many_classes(rng):
    """30 machines on 2 channels, each with its own two resonances."""
    pitches, labels = _design().uniform(0.05, 0.95, (30, 2)), np.arange(180) // 6
    return [
        np.column_stack([_resonance(rng, 128, p + rng.normal(0, 0.015)) for p in pitches[label]])
        * _gain(rng, 2)
        for label in labels
    ], labels


def rare_class(rng):
    """8 walkers on 3 channels. For 6% of the time the gait gives way to a faster tremble."""
    signals, labels = [], []
    for _ in range(8):
        on, pace = _runs(rng, 3000, 2, (1500, 120)), rng.uniform(0.04, 0.08)
        gait, tremble = (
            np.column_stack([_resonance(rng, 3000, pitch, 0.93) for _ in range(3)])
            for pitch in (pace, 2.5 * pace)
        )
        x = np.where(on[:, None], 0.7 * gait + 0.35 * tremble, gait) + rng.normal(
            0, 0.15, (3000, 3)
        )
        signals.append(x * _gain(rng, 3, 3) + rng.normal(0, 3, 3))
        labels.append(on)
    return signals, labels


def one_channel(rng):
    """Segments of noise, of rare knocks, and of frequent ones, all equally loud."""
    labels, signals = np.arange(60) // 20, []
    for label in labels:
        knocks = (rng.random(256) < (1, 0.03, 0.2)[label]) * rng.normal(size=256)
        x = lfilter([1], [1, -0.5, 0.6], knocks + 0.05 * rng.normal(size=256))
        signals.append((x / x.std() * _gain(rng, 1))[:, None])
    return signals, labels


def many_channels(rng):
    """32 channels, of which one has a resonance in class 1, and two move together in class 2."""
    labels = np.arange(45) % 3
    signals = rng.normal(size=(45, 128, 32))
    for x, label in zip(signals, labels, strict=True):
        if label == 1:
            x[:, 7] = 0.7 * x[:, 7] + 0.7 * _resonance(rng, 128, 0.3)
        if label == 2:
            x[:, 20] = 0.7 * x[:, 20] + 0.7 * x[:, 3]
    return list(signals * _gain(rng, 2, (45, 1, 32))), labels


def postures(rng):
    """A worn sensor: three still postures that differ in level, and three gaits in rhythm."""
    levels, labels, signals = _design().normal(0, 0.5, (6, 3)), np.arange(90) // 15, []
    levels[3:] = levels[2]
    for label in labels:
        x = levels[label] + rng.normal(0, 0.2, 3) + rng.normal(0, 0.02, (128, 3))
        if label > 2:
            phase = np.arange(128)[:, None] * rng.normal(0.25, 0.025) + rng.uniform(0, 7, 3)
            x += 0.3 * _gain(rng, 2) * (np.sin(phase) + (label - 2) * 0.3 * np.sin(2 * phase))
            x += rng.normal(0, 0.1, x.shape)
        signals.append(x)
    return signals, labels


def slow_sensors(rng):
    """A room, on 4 channels that drift. While it is in use one steps up, and another climbs."""
    signals, labels = [], []
    for _ in range(6):
        on = _runs(rng, 1500, 2, (300, 150))
        x = lfilter([0.08], [1, -0.997], rng.normal(size=(1500, 4)), axis=0) + rng.normal(0, 0.7, 4)
        x[:, 0] += 2 * on
        x[:, 1] += lfilter([0.06], [1, -0.985], on)
        signals.append(x + rng.normal(0, 0.1, x.shape))
        labels.append(on)
    return signals, labels


def missing_samples(rng, share=0.1):
    """4 close resonances on 2 channels, with a tenth of the values lost at random."""
    labels = np.arange(48) % 4
    signals = np.array(
        [[_resonance(rng, 256, 0.4 + 0.06 * label) for _ in range(2)] for label in labels]
    ).mT
    signals = (signals + rng.normal(size=signals.shape)) * _gain(rng, 2, (48, 1, 1))
    signals[rng.random(signals.shape) < share] = np.nan
    return list(signals), labels


# Each kind, and the window that the rivals are given.
KINDS = {
    short_segments: 16,
    many_classes: 128,
    rare_class: 64,
    one_channel: 256,
    many_channels: 128,
    postures: 128,
    slow_sensors: 32,
    missing_samples: 256,
}
