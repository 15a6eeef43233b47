"""Wavelet coherence over a sliding window, online."""

from collections.abc import Sequence

import numpy as np
from numba import njit

from mvlsw.classify.settings import half_width
from mvlsw.wavelets.autocorrelation import inner_products
from mvlsw.wavelets.online import Delay, HaarCascade

Index = tuple[int, int, int]  # the level, from 1, and two channels

# A window with fewer of its coefficients than this share gives a coherence near ±1 by chance.
_LEAST_OBSERVED = 1 / 3
# Identical channels must keep a finite Fisher z. Corrected spectra often overshoot ±1.
_LIMIT = 0.9999
_CORRECTED_LIMIT = 0.99


@njit(cache=True, nogil=True)
def _products(detail: np.ndarray, pairs: np.ndarray, out: np.ndarray) -> None:
    """Each row of ``out``: every channel's square, whether it is observed, each pair's product."""
    channels = detail.shape[1]
    for t in range(len(detail)):
        for p in range(channels):
            square = detail[t, p] * detail[t, p]
            out[t, p] = square if square < np.inf else 0.0
            out[t, np.uint64(channels + p)] = 1.0 if square < np.inf else 0.0
        for i in range(len(pairs)):
            product = detail[t, pairs[i, 0]] * detail[t, pairs[i, 1]]
            out[t, np.uint64(2 * channels + i)] = product if abs(product) < np.inf else 0.0


@njit(cache=True, nogil=True)
def _window_sums(terms: np.ndarray, block: np.ndarray, prefix: np.ndarray, phase: int) -> None:
    """Replace each row of ``terms`` by the sum of the last ``len(block) - 1`` rows.

    Time is cut into blocks of one window. A window is a suffix of the last block plus a prefix of
    this one, so nothing is ever subtracted: sums neither drift nor remember a spike. ``block``
    holds this block's terms up to ``phase``, and the last block's suffix sums after it.
    """
    width, columns = len(block) - 1, len(prefix)
    for t in range(len(terms)):
        here, after = np.uint64(phase), np.uint64(phase + 1)
        for i in range(columns):
            block[here, i] = terms[t, i]
            prefix[i] += terms[t, i]
            terms[t, i] = prefix[i] + block[after, i]
        phase += 1
        if phase == width:
            phase = 0
            for i in range(columns):
                prefix[i] = 0.0
            for row in range(width - 2, 0, -1):
                for i in range(columns):
                    block[np.uint64(row), i] += block[np.uint64(row + 1), i]


@njit(cache=True, nogil=True, error_model="numpy")
def _normalise(
    sums: np.ndarray, pairs: np.ndarray, least: float, limit: float, out: np.ndarray
) -> None:
    """``out[i, t]`` = S_pq / √(S_pp S_qq) for pair i, or NaN where a channel is missing or flat.

    Where every channel is flat the coherence is 0: that is silence, not a fault in some channel.
    """
    length, channels = len(sums), (sums.shape[1] - len(pairs)) // 2
    gains, silent = np.empty((channels, length)), np.ones(length, np.bool_)
    for t in range(length):
        for p in range(channels):
            observed = sums[t, np.uint64(channels + p)] >= least
            gains[p, t] = sums[t, p] if observed else np.nan
            silent[t] &= sums[t, p] == 0.0
    for p in range(channels):
        for t in range(length):
            power = gains[p, t]
            flat = 0.0 if power < 0.0 or (power == 0.0 and silent[t]) else np.nan
            gains[p, t] = 1.0 / np.sqrt(power) if power > 0.0 else flat
    for i in range(len(pairs)):
        first, second, column = pairs[i, 0], pairs[i, 1], np.uint64(2 * channels + i)
        for t in range(length):
            value = sums[t, column] * gains[first, t] * gains[second, t]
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
        self._centre = Delay(delay - _reach(level, smoothing), channels)
        self._prefix = np.zeros(2 * channels + len(pairs))
        self._block = np.zeros((self.width + 1, len(self._prefix)))
        self._phase = start % self.width

    def push(self, detail: np.ndarray) -> np.ndarray:
        sums = np.empty((len(detail), len(self._prefix)))
        _products(self._centre.push(detail), self.pairs, sums)
        _window_sums(sums, self._block, self._prefix, self._phase)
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
        spectra = (level.push(details[number - 1]) for number, level in self._levels.items())
        limit = _LIMIT
        if self._correction is not None:
            spectra, limit = self._corrected(list(spectra), self._correction), _CORRECTED_LIMIT
        out, row = np.empty((self._count, len(x))), 0
        for level, sums in zip(self._levels.values(), spectra, strict=True):
            _normalise(sums, level.pairs, level.width * _LEAST_OBSERVED, limit, out[row:])
            row += len(level.pairs)
        return out[self._wanted]

    def _corrected(self, spectra: list[np.ndarray], correction: np.ndarray):
        counts = slice(self._channels, 2 * self._channels)
        widths = np.array([level.width for level in self._levels.values()])
        for own, weights in zip(spectra, correction / widths, strict=True):
            corrected = np.zeros_like(own)
            for weight, sums in zip(weights, spectra, strict=True):
                corrected += weight * sums
            corrected[:, counts] = own[:, counts]
            yield corrected
