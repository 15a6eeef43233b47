"""Noise with stripes in it, for the tests of the classifier."""

import numpy as np

import mvlsw
from mvlsw.classify.settings import FAMILIES

METHODS = ("coherence", "likelihood", "spectrum")
_DENSITY = {"levels": 2, "shrinkage": 0.1, "tails": 30, "switch": 0.003}
# Settings that leave little to search for, for tests that are not about the search.
QUICK = {
    "coherence": {**_DENSITY, "difference": True, "smoothing": 8, "indices": 12, "tempering": 0.1},
    "likelihood": {**_DENSITY, "difference": False, "tempering": 1},
    "spectrum": {
        "window": 32,
        "features": ",".join(FAMILIES),
        "jitter": 0,
        "sparse": False,
        "linear": 0.5,
    },
}


def quickly(signals, labels, method="coherence", **options):
    return mvlsw.train(signals, labels, method, **QUICK[method] | options)


def striped(seed, length=2400, channels=4, strength=2.0, run=200):
    rng = np.random.default_rng(seed)
    on = np.arange(length) // run % 2
    x = rng.normal(size=(length, channels)) + strength * (rng.normal(size=length) * on)[:, None]
    return x, np.array(["normal", "stripe"])[on]


def accuracy(model, x, labels):
    return (model.predict(x) == labels).mean()
