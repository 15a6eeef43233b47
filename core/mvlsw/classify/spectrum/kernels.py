"""Sums of wavelet and packet coefficients over blocks of time.

``x`` is ``(channel, time)``, with ``reach`` samples before the first block and after the last.
``sums`` and ``counts`` are ``(series, channel, block)``.
"""

import numpy as np

from mvlsw._jit import jit


@jit(nogil=True)
def bridge(x: np.ndarray, longest: int) -> None:
    """Draw a straight line across each gap of up to ``longest`` samples."""
    for p in range(len(x)):
        last = -longest - 2
        for t in range(x.shape[1]):
            value = x[p, np.uint64(t)]
            if value == value:
                if 1 < t - last <= longest + 1:
                    for inner in range(last + 1, t):
                        x[p, inner] = value + (x[p, last] - value) * (t - inner) / (t - last)
                last = t


@jit(nogil=True, fastmath={"reassoc"})
def _sum_products(a: np.ndarray, b: np.ndarray, first: int, hop: int, out: np.ndarray) -> None:
    for block in range(len(out)):
        total, start = 0.0, np.uint64(first + block * hop)
        for t in range(start, start + np.uint64(hop)):
            total += a[t] * b[t]
        out[block] = total


@jit(nogil=True)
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

    ``cross`` is ``(level, pair, block)``. Overwrites ``x``.
    """
    channels, length = x.shape
    values, seen = np.empty((channels, length)), np.empty((channels, length))
    for level in range(levels + 1):
        step = (1 << level) >> 1
        length -= step
        first, pair = reach - step, 0
        for p in range(channels):
            smooth, later, value, known = x[p], x[p, step:], values[p], seen[p]
            for t in range(length):
                detail = (later[t] - smooth[t]) * 0.5**0.5 if level else smooth[t]
                known[t] = 1.0 if detail == detail else 0.0
                value[t] = detail if detail == detail else 0.0
            for t in range(length if level else 0):
                smooth[t] = smooth[t] * 2**0.5 + value[t] if known[t] else np.nan
            if level in (0, levels):
                _sum_products(value, known, first, hop, sums[min(level, 1), p])
                _sum_products(known, known, first, hop, counts[min(level, 1), p])
            if level:
                _sum_products(value, value, first, hop, sums[level + 1, p])
                _sum_products(known, known, first, hop, counts[level + 1, p])
        for p in range(channels if 0 < level <= len(cross) else 0):
            for q in range(p + 1, channels):
                _sum_products(values[p], values[q], first, hop, cross[level - 1, pair])
                pair += 1


@jit(nogil=True, fastmath={"reassoc", "contract"})
def sum_bands(
    x: np.ndarray, reach: int, hop: int, filters: np.ndarray, sums: np.ndarray, counts: np.ndarray
) -> None:
    """Sum each block's squared packet coefficients into the last series of ``sums``.

    ``filters`` is ``(band, filter, tap)``, in pairs of a cosine and a sine. Coefficients lie half a
    filter apart, and each counts as that many samples.
    """
    bands, each, taps = filters.shape
    stride, row = taps // 2, len(sums) - bands
    for band in range(bands):
        for p in range(len(x)):
            for block in range(sums.shape[2]):
                total = count = 0.0
                for offset in range(hop // stride):
                    first = np.uint64(reach + block * hop + offset * stride - stride // 2)
                    power = 0.0
                    for i in range(each // 2):
                        cosine = sine = 0.0
                        for tap in range(taps):
                            sample = x[p, first + np.uint64(tap)]
                            cosine += filters[band, np.uint64(2 * i), tap] * sample
                            sine += filters[band, np.uint64(2 * i + 1), tap] * sample
                        power += cosine * cosine + sine * sine
                    if power == power:
                        total += power * stride
                        count += stride
                sums[np.uint64(row + band), p, block] = total
                counts[np.uint64(row + band), p, block] = count
