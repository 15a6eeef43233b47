import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import lfilter


def coupled(length=3000, channels=16, seed=0):
    """Coloured noise that neighbouring channels share, as overlapping gauges make them."""
    noise = np.random.default_rng(seed).normal(size=(length, channels))
    return lfilter([1], [1, -0.7], uniform_filter1d(noise, 7, axis=1), axis=0)


def faulty():
    """Channel 3 is uncoupled, 7 is dead, 9 is missing, and 12 to 15 get louder at sample 2000."""
    x = coupled()
    x[:, 3] = np.random.default_rng(1).normal(size=len(x))
    x[:, 7], x[:, 9] = 5, np.nan
    x[2000:, 12:] *= 4
    return x
