"""A fibre whose neighbouring channels are alike."""

import numpy as np
from scipy.ndimage import gaussian_filter


def smooth_fibre(seed, length=2000, channels=40, noise=0.1):
    rng = np.random.default_rng(seed)
    x = gaussian_filter(rng.normal(size=(length, channels)), (1, 1.5), mode="wrap")
    return x / x.std() + noise * rng.normal(size=x.shape)
