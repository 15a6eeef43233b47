"""Sums of wavelet and packet coefficients over blocks of time, and their means over windows."""

import numpy as np

from mvlsw._jit import jit

BLOCKS = 4  # in a window
_POWER_FLOOR = 1e-6  # the power of a flat channel, in units of its typical step squared
_COHERENCE_LIMIT = 0.99  # identical channels must keep a finite Fisher z


@jit(nogil=True, fastmath={"reassoc"})
def sum_haar(
    x: np.ndarray,
    reach: int,
    hop: int,
    levels: int,
    sums: np.ndarray,
    counts: np.ndarray,
    cross: np.ndarray,
) -> None:
    """Sum each block's samples, coarsest Haar details, and each level's squares and products.

    ``x`` is ``(channel, time)``, with ``reach`` samples more at each end. ``sums`` and ``counts``
    are ``(block, series, channel)``, and ``cross`` is ``(block, level, pair)``.
    """
    channels, length = x.shape
    smooth, values, seen = x.copy(), x.copy(), np.empty(x.shape)
    for level in range(levels + 1):
        step = (1 << level) >> 1
        length -= step
        for p in range(channels):
            own, later, value, known = smooth[p], smooth[p, step:], values[p], seen[p]
            if level:
                for t in range(length):
                    value[t] = (later[t] - own[t]) * 0.5**0.5
                for t in range(length):
                    own[t] = own[t] * 2**0.5 + value[t]
            for t in range(length):
                known[t] = 1.0 if value[t] == value[t] else 0.0
                value[t] = value[t] if value[t] == value[t] else 0.0
        for block in range(len(sums)):
            first, pair = np.uint64(reach - step + block * hop), 0
            last = first + np.uint64(hop)
            for p in range(channels):
                total = squares = count = 0.0
                for t in range(first, last):
                    total += values[p, t]
                    squares += values[p, t] * values[p, t]
                    count += seen[p, t]
                if level in (0, levels):
                    sums[block, min(level, 1), p], counts[block, min(level, 1), p] = total, count
                if level:
                    sums[block, level + 1, p], counts[block, level + 1, p] = squares, count
                for q in range(p + 1, channels if 0 < level <= cross.shape[1] else 0):
                    total = 0.0
                    for t in range(first, last):
                        total += values[p, t] * values[np.uint64(q), t]
                    cross[block, level - 1, pair] = total
                    pair += 1


@jit(nogil=True, fastmath={"reassoc", "contract"})
def sum_bands(
    x: np.ndarray, reach: int, hop: int, filters: np.ndarray, sums: np.ndarray, counts: np.ndarray
) -> None:
    """Add each block's squared packet coefficients to the last series of ``sums``.

    ``filters`` is ``(band, filter, tap)``. Coefficients lie half a filter apart, and each counts
    as that many samples.
    """
    bands, each, taps = filters.shape
    stride, row = taps // 2, sums.shape[1] - bands
    for block in range(len(sums)):
        for p in range(len(x)):
            for offset in range(0, hop, stride):
                first = np.uint64(reach + block * hop + offset - stride // 2)
                for band in range(bands):
                    power = 0.0
                    for i in range(each):
                        coefficient = 0.0
                        for tap in range(taps):
                            coefficient += filters[band, i, tap] * x[p, first + np.uint64(tap)]
                        power += coefficient * coefficient
                    if power == power:
                        sums[block, row + band, p] += power * stride
                        counts[block, row + band, p] += stride


@jit(nogil=True, error_model="numpy")
def window_means(
    sums: np.ndarray, counts: np.ndarray, cross: np.ndarray, least: float, out: np.ndarray
) -> None:
    """Fill each row with a window's means, mean squares, and exp(Fisher's z) of its coherences."""
    _, series, channels = sums.shape
    means, seen = np.empty((series, channels)), np.empty((series, channels))
    for window in range(len(out)):
        column = 0
        for i in range(series):
            for p in range(channels):
                total = count = 0.0
                for block in range(BLOCKS):
                    total += sums[window + block, i, p]
                    count += counts[window + block, i, p]
                mean = total / count if count >= least else np.nan
                means[i, p], seen[i, p] = mean + (_POWER_FLOOR if i > 1 else 0.0), count
                out[window, column] = means[i, p]
                column += 1
        for level in range(cross.shape[1]):
            i, pair = level + 2, 0
            for p in range(channels):
                for q in range(p + 1, channels):
                    total = 0.0
                    for block in range(BLOCKS):
                        total += cross[window + block, level, pair]
                    value = total / min(seen[i, p], seen[i, q]) / np.sqrt(means[i, p] * means[i, q])
                    value = 1.0 if value > 1.0 else (-1.0 if value < -1.0 else value)
                    value *= _COHERENCE_LIMIT
                    out[window, column] = np.sqrt((1.0 + value) / (1.0 - value))
                    column += 1
                    pair += 1
