"""Wavelet coherence over a sliding window, online."""

from collections.abc import Iterator, Sequence

import numpy as np

from mvlsw._jit import jit
from mvlsw.classify.settings import half_width
from mvlsw.wavelets.autocorrelation import inner_products
from mvlsw.wavelets.online import Delay, HaarCascade

Index = tuple[int, int, int]  # the level, from 1, and two channels

# A window with fewer of its coefficients than these gives a coherence near ±1 by chance.
_LEAST_SHARE, _LEAST_COUNT = 1 / 3, 6
# Identical channels must keep a finite Fisher z. Corrected spectra often overshoot ±1.
_LIMIT = 0.9999
_CORRECTED_LIMIT = 0.99
# Sums of squares of larger coefficients could overflow, so those count as missing.
_LARGEST = 1e150


@jit(nogil=True)
def _window_sums(
    detail: np.ndarray,
    factors: np.ndarray,
    block: np.ndarray,
    prefix: np.ndarray,
    phase: int,
    out: np.ndarray,
) -> None:
    """``out[i, t]`` sums the product ``factors[i]`` over the ``len(block) - 1`` rows up to t.

    Factor p is channel p's coefficient, or 0 if it is missing; factor P + p is 1, or 0 if so.

    Time is cut into blocks of one window. A window is a suffix of the last block plus a prefix of
    this one, so nothing is ever subtracted: sums neither drift nor remember a spike. ``block``
    holds this block's products up to ``phase``, and the last block's suffix sums after it.
    """
    width, channels = len(block) - 1, detail.shape[1]
    row = np.empty(2 * channels)
    for t in range(len(detail)):
        for p in range(channels):
            observed = abs(detail[t, p]) < _LARGEST
            row[p] = detail[t, p] if observed else 0.0
            row[np.uint64(channels + p)] = observed
        here, after = np.uint64(phase), np.uint64(phase + 1)
        for i in range(len(prefix)):
            product = row[factors[i, 0]] * row[factors[i, 1]]
            total = prefix[i] + product
            out[i, t] = total + block[after, i]
            block[here, i], prefix[i] = product, total
        phase += 1
        if phase == width:
            phase = 0
            for i in range(len(prefix)):
                prefix[i] = suffix = 0.0
                for back in range(width - 1, 0, -1):
                    suffix += block[np.uint64(back), i]
                    block[np.uint64(back), i] = suffix


@jit(nogil=True, error_model="numpy")
def _normalise(
    sums: np.ndarray, pairs: np.ndarray, least: float, limit: float, out: np.ndarray
) -> None:
    """``out[i, t]`` = S_pq / √(S_pp S_qq) for pair i, or NaN where a channel is missing or flat.

    Where every channel is flat the coherence is 0: that is silence, not a fault in some channel.
    """
    length, channels = sums.shape[1], (len(sums) - len(pairs)) // 2
    gains, total = np.empty((channels, length)), np.zeros(length)
    for p in range(channels):
        for t in range(length):
            total[t] += abs(sums[p, t])
    for p in range(channels):
        counts = sums[channels + p]
        for t in range(length):
            power = sums[p, t]
            flat = 0.0 if (power < 0.0) | (total[t] == 0.0) else np.nan
            gain = 1.0 / np.sqrt(abs(power))
            gain = gain if power > 0.0 else flat
            gains[p, t] = gain if counts[t] >= least else np.nan
    for i in range(len(pairs)):
        first, second, cross = gains[pairs[i, 0]], gains[pairs[i, 1]], sums[2 * channels + i]
        for t in range(length):
            value = cross[t] * first[t] * second[t]
            out[i, t] = limit if value > limit else (-limit if value < -limit else value)


def _reach(level: int, smoothing: int) -> int:
    return 2 ** (level - 1) + half_width(level, smoothing)


class _Level:
    """The windowed periodogram of one level, held back to be centred ``delay`` samples ago."""

    def __init__(
        self, level: int, pairs: list, channels: int, smoothing: int, delay: int, start: int
    ) -> None:
        self.pairs = np.array(pairs, np.uint64)
        self.width = 2 * half_width(level, smoothing) + 1
        self.least = float(min(max(self.width * _LEAST_SHARE, _LEAST_COUNT), self.width))
        self._centre = Delay(delay - _reach(level, smoothing), channels)
        self._factors = np.array([[p, p] for p in range(2 * channels)] + pairs, np.uint64)
        self._prefix = np.zeros(len(self._factors))
        self._block = np.zeros((self.width + 1, len(self._prefix)))
        self._phase = start % self.width

    def push(self, detail: np.ndarray) -> np.ndarray:
        """Window sums of each channel's power, then its count, then each pair's product."""
        sums, centred = np.empty((len(self._prefix), len(detail))), self._centre.push(detail)
        _window_sums(centred, self._factors, self._block, self._prefix, self._phase, sums)
        self._phase = (self._phase + len(detail)) % self.width
        return sums


class OnlineCoherence:
    """The coherence at ``indices``, sorted by level, of a series whose next sample is ``start``.

    ``corrected_levels`` is the number of levels to correct across by A⁻¹, or 0 for none.
    """

    def __init__(
        self,
        channels: int,
        indices: Sequence[Index],
        smoothing: int,
        corrected_levels: int = 0,
        start: int = 0,
    ) -> None:
        coarsest = corrected_levels or indices[-1][0]
        self.delay = _reach(coarsest, smoothing)
        self._channels = channels
        self._cascade = HaarCascade(coarsest, channels)
        self._correction = None
        self._wanted: slice | list[int] = slice(None)
        if corrected_levels:
            self._correction = np.linalg.inv(inner_products(coarsest, "haar"))
            pairs = sorted({index[1:] for index in indices})
            grid = [(level, *pair) for level in range(1, coarsest + 1) for pair in pairs]
            self._wanted, indices = [grid.index(index) for index in indices], grid
        self._count = len(indices)
        by_level: dict[int, list] = {}
        for level, *pair in indices:
            by_level.setdefault(level, []).append(pair)
        self._levels = {
            level: _Level(level, chosen, channels, smoothing, self.delay, start)
            for level, chosen in by_level.items()
        }

    def push(self, x: np.ndarray) -> np.ndarray:
        """Return ``(index, time)`` coherences, each centred ``delay`` samples before its row."""
        details, _ = self._cascade.push(x)
        spectra: Iterator[np.ndarray]
        spectra = (level.push(details[number - 1]) for number, level in self._levels.items())
        limit = _LIMIT
        if self._correction is not None:
            spectra, limit = self._corrected(list(spectra), self._correction), _CORRECTED_LIMIT
        out, row = np.empty((self._count, len(x))), 0
        for level, sums in zip(self._levels.values(), spectra, strict=True):
            _normalise(sums, level.pairs, level.least, limit, out[row:])
            row += len(level.pairs)
        return out[self._wanted]

    def _corrected(self, spectra: list[np.ndarray], correction: np.ndarray) -> Iterator[np.ndarray]:
        counts = slice(self._channels, 2 * self._channels)
        widths = np.array([level.width for level in self._levels.values()])
        for own, weights in zip(spectra, correction / widths, strict=True):
            corrected = np.zeros_like(own)
            for weight, sums in zip(weights, spectra, strict=True):
                corrected += weight * sums
            corrected[counts] = own[counts]
            yield corrected
