"""Noise with stripes in it, for the tests of the classifier."""

import numpy as np

METHODS = ("coherence", "likelihood")


def striped(seed, length=2400, channels=4, strength=2.0, run=200):
    rng = np.random.default_rng(seed)
    on = np.arange(length) // run % 2
    x = rng.normal(size=(length, channels)) + strength * (rng.normal(size=length) * on)[:, None]
    return x, np.array(["normal", "stripe"])[on]


def accuracy(model, x, labels):
    return (model.predict(x) == labels).mean()
