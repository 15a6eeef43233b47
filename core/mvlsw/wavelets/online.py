"""The causal Haar transform of an endless series, in constant work and memory a sample.

Every output is a function of finitely many samples, so nothing drifts, and a NaN or a spike is
forgotten once it has passed. The time before the first sample counts as missing (NaN).
"""

import numpy as np

from mvlsw._jit import jit


@jit(nogil=True)
def _delay(values: np.ndarray, ring: np.ndarray, slot: int, out: np.ndarray) -> None:
    """``out`` is the ring, read from ``slot``, and then ``values``; the ring keeps what is left."""
    size = len(ring)
    held = min(size, len(values))
    for i in range(held):
        out[i] = ring[slot + i if slot + i < size else slot + i - size]
    passed, rest = values[: len(values) - held], out[held:]
    for i in range(len(passed)):
        rest[i] = passed[i]
    slot = (slot + len(passed)) % size
    for i in range(held):
        ring[slot + i if slot + i < size else slot + i - size] = values[len(passed) + i]


@jit(nogil=True)
def _split(earlier: np.ndarray, later: np.ndarray, detail: np.ndarray) -> None:
    """One Haar step on flat arrays. The smooth replaces ``earlier``."""
    for i in range(len(later)):
        detail[i] = (earlier[i] - later[i]) * 0.5**0.5
        earlier[i] = (earlier[i] + later[i]) * 0.5**0.5


class Delay:
    """Hands ``(time, channel)`` rows back ``rows`` samples later."""

    def __init__(self, rows: int, channels: int) -> None:
        self._ring = np.full((rows, channels), np.nan)
        self._oldest = 0

    def push(self, x: np.ndarray) -> np.ndarray:
        rows, channels = self._ring.shape
        if rows == 0:
            return x
        out = np.empty(x.shape)
        _delay(x.ravel(), self._ring.ravel(), self._oldest * channels, out.ravel())
        self._oldest = (self._oldest + len(x)) % rows
        return out

    def held(self) -> np.ndarray:
        """The rows that have yet to come out, oldest first."""
        return np.concatenate([self._ring[self._oldest :], self._ring[: self._oldest]])


class HaarCascade:
    """With s = 2^(j-1): d_j[t] = (c_{j-1}[t-s] - c_{j-1}[t])/√2, and c_j the same with a plus.

    ``d_j[t]`` is the coefficient that :func:`mvlsw.ndwt` puts at ``t - 2^j + 1``.
    """

    def __init__(self, levels: int, channels: int) -> None:
        self._delays = [Delay(2**level, channels) for level in range(levels)]

    def push(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the ``(level, time, channel)`` details of float64 rows, and the last smooth."""
        details = np.empty((len(self._delays), *x.shape))
        for delay, detail in zip(self._delays, details, strict=True):
            smooth = delay.push(x)
            _split(smooth.ravel(), x.ravel(), detail.ravel())
            x = smooth
        return details, x
