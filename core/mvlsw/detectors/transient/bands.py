"""The detector's frequency bands and its unit of time.

There are six Haar levels and one *sharp* band, the third difference. Haar's finest level leaks so
much low-frequency power that an earthquake hides a weak stripe in it; the sharp band does not.
Coefficients are causal and unnormalised: one at sample t reads samples t - support + 1 to t.
"""

import numpy as np

CELL = 32  # samples: powers, weights and baselines change once a cell
BANDS = 7
SHARP = 1  # the index of the sharp band; the others are levels 1 to 6 in order
FINE = 3  # the first three bands read at most four samples
LEVELS = {1: 0, 2: 2, 3: 3, 4: 4, 5: 5, 6: 6}  # level: band

SUPPORT = np.array([2, 4, 4, 8, 16, 32, 64])
# For white noise of unit variance: the power of each band, and its correlation time, the sum of
# its squared autocorrelations. That many coefficients are worth one independent value.
WHITE_POWER = np.array([2, 20, 4, 8, 16, 32, 64], np.float32)
WHITE_TIME = np.array([1.5, 2.31, 1.75, 2.875, 5.44, 10.72, 21.36], np.float32)


def band_coefficients(differences: np.ndarray) -> np.ndarray:
    """Return ``(band, time, channel)`` coefficients of a few channels' first differences."""

    def widened(d: np.ndarray, shift: int, middle: int) -> np.ndarray:
        padded = np.concatenate([np.full((2 * shift, d.shape[1]), np.nan, d.dtype), d])
        return d + middle * padded[shift:-shift] + padded[: -2 * shift]

    bands = [differences, widened(differences, 1, -2), widened(differences, 1, 2)]
    while len(bands) < BANDS:
        bands.append(widened(bands[-1], 2 ** (len(bands) - 2), 2))
    return np.stack(bands)
