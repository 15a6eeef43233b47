"""The local spectral matrix of a few channels, measured in windows that overlap by three quarters.

Time is cut into blocks of one hop, and a window is the sum of four blocks. Nothing is subtracted,
so the sums neither drift nor remember a spike. A feature that cannot be measured is NaN.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, pairwise

import numpy as np

from mvlsw.classify.examples import Examples
from mvlsw.classify.settings import FAMILIES
from mvlsw.classify.spectrum.kernels import bridge, sum_bands, sum_haar

BLOCKS = 4  # in a window
_MOST_LEVELS = 8
_MOST_BANDS, _MOST_TAPS, _FEWEST_TAPS = 16, 64, 8
_MOST_COHERENCES = 512
# A mean needs this share of the coefficients that a full window holds.
_LEAST_SHARE = 1 / 8
# Scattered losses would leave no long wavelet whole, so gaps up to this long are bridged.
_LONGEST_BRIDGE = 3
_POWER_FLOOR = 1e-6  # the power of a flat channel, in units of its typical step squared
_COHERENCE_LIMIT = 0.99  # identical channels must keep a finite Fisher z
_LARGEST = 1e15  # in units of a channel's typical step; its square must fit a float32


@dataclass(frozen=True)
class FeatureSet:
    """The features that a window of ``window`` samples, a power of two, gives of ``channels``.

    In order, each for every channel: the mean, the slope, the log power of each Haar level and
    packet band, and those log powers less their mean, which are the spectrum's shape. Then Fisher's
    z of each level's coherence, for every pair.
    """

    channels: int
    window: int

    @property
    def hop(self) -> int:
        return self.window // BLOCKS

    @cached_property
    def levels(self) -> int:
        """The coarsest wavelet spans half a window."""
        return min(self.window.bit_length() - 2, _MOST_LEVELS)

    @cached_property
    def pairs(self) -> list[tuple[int, int]]:
        return list(combinations(range(self.channels), 2))

    @cached_property
    def coherence_levels(self) -> int:
        return min(self.levels, _MOST_COHERENCES // max(len(self.pairs), 1))

    @cached_property
    def filters(self) -> np.ndarray:
        """Local cosine and sine packets, ``(band, filter, tap)``, in equal bands up to Nyquist."""
        taps = min(self.window // 2, _MOST_TAPS)
        if taps < _FEWEST_TAPS:
            return np.empty((0, 2, 2))
        time = np.arange(taps) + 0.5
        taper = np.sin(np.pi * time / taps) ** 2
        phases = 2 * np.pi * np.outer(time[: taps // 2], time) / taps
        packets = taper * np.stack([np.cos(phases), np.sin(phases)], axis=1)
        packets -= packets.sum(axis=2, keepdims=True) * taper / taper.sum()  # blind to offsets
        packets = packets.reshape(min(taps // 2, _MOST_BANDS), -1, taps)
        return packets / np.sqrt((packets**2).sum(axis=(1, 2), keepdims=True))

    @cached_property
    def reach(self) -> int:
        """How far the coefficients of a block, and the bridges under them, look beyond it."""
        return max(2 ** (self.levels - 1), self.filters.shape[2] // 4) + _LONGEST_BRIDGE

    @cached_property
    def powers(self) -> int:
        """How many powers each channel has."""
        return self.levels + len(self.filters)

    @cached_property
    def edges(self) -> np.ndarray:
        """Where each of the ``FAMILIES`` begins, and then the number of features."""
        own = [series * self.channels for series in (2, self.powers, self.powers)]
        return np.cumsum([0, *own, self.coherence_levels * len(self.pairs)])

    @property
    def count(self) -> int:
        return int(self.edges[-1])

    @cached_property
    def coherence_powers(self) -> np.ndarray:
        """The two powers that each coherence is divided by, as ``(2, coherence)`` features."""
        firsts = self.edges[1] + self.channels * np.arange(self.coherence_levels)
        return (firsts[:, None, None] + np.array(self.pairs, int).reshape(-1, 2)).reshape(-1, 2).T

    def members(self, families: tuple[str, ...]) -> np.ndarray:
        """The features that belong to these families."""
        wanted = [name in families for name in FAMILIES]
        return np.flatnonzero(np.repeat(wanted, np.diff(self.edges)))

    def nearest(self, samples: np.ndarray) -> np.ndarray:
        """The number of the window whose centre is nearest to each sample."""
        return (samples + self.hop // 2) // self.hop

    def names(self, channels: list[str]) -> list[str]:
        """What each feature is, in words, given a name for each channel."""
        levels, bands = range(1, self.levels + 1), len(self.filters)
        powers = [f"power at level {level}" for level in levels]
        powers += [f"power in band {band + 1} of {bands}" for band in range(bands)]
        series = ["mean", "slope", *powers, *(f"relative {name}" for name in powers)]
        return [f"{what}, {channel}" for what in series for channel in channels] + [
            f"coherence at level {level}, {channels[p]} and {channels[q]}"
            for level in levels[: self.coherence_levels]
            for p, q in self.pairs
        ]


class Windows:
    """Turns samples into the features of each window that they complete.

    Window i is centred on sample ``i * hop``, and is complete once ``i * hop + span`` samples have
    come. ``start`` is the first sample's number, and all before it count as missing.
    """

    def __init__(
        self, features: FeatureSet, centre: np.ndarray, scale: np.ndarray, start: int = 0
    ) -> None:
        self._set, self._centre, self._scale = features, centre[:, None], scale[:, None]
        hop, reach = features.hop, features.reach
        self.span = features.window // 2 + reach
        block = (start - reach) // hop  # the first that is incomplete
        self.next = block - BLOCKS // 2 + 1  # the number of the next window
        self._samples = np.full((features.channels, start - block * hop + reach), np.nan)
        # The latest blocks: sums, then counts, of each channel's series; then the pairs' products.
        self._own = features.edges[2]
        self._blocks = np.zeros((2 * self._own + features.count - features.edges[3], BLOCKS - 1))

    def push(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return ``(feature, window)`` values, and the share of each window that was observed."""
        hop, reach = self._set.hop, self._set.reach
        samples = np.concatenate([self._samples, self._scaled(x)], axis=1)
        count = (samples.shape[1] - 2 * reach) // hop
        self._samples, self.next = samples[:, count * hop :].copy(), self.next + count
        if not count:
            return np.empty((self._set.count, 0), np.float32), np.empty(0)
        blocks = np.concatenate([self._blocks, self._sum_blocks(samples, count)], axis=1)
        self._blocks = blocks[:, count:].copy()
        halves = blocks[:, :-1] + blocks[:, 1:]
        return self._features(halves[:, :-2] + halves[:, 2:])

    def _scaled(self, x: np.ndarray) -> np.ndarray:
        x = np.ascontiguousarray(x.T)
        with np.errstate(over="ignore", invalid="ignore"):
            scaled = ((x - self._centre) / self._scale).clip(-_LARGEST, _LARGEST)
            return scaled + 0.0 * x  # infinity becomes NaN

    def _sum_blocks(self, samples: np.ndarray, count: int) -> np.ndarray:
        features, blocks = self._set, np.empty((len(self._blocks), count))
        sums, counts = blocks[: 2 * self._own].reshape(2, -1, features.channels, count)
        cross = blocks[2 * self._own :].reshape(
            features.coherence_levels, len(features.pairs), count
        )
        bridge(samples, _LONGEST_BRIDGE)
        sum_bands(samples, features.reach, features.hop, features.filters, sums, counts)
        sum_haar(samples, features.reach, features.hop, features.levels, sums, counts, cross)
        return blocks

    def _features(self, totals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        features, own = self._set, self._own
        sums, counts, cross = totals[:own], totals[own : 2 * own], totals[2 * own :]
        shares = counts[: features.channels].max(axis=0) / features.window
        counts[counts < max(_LEAST_SHARE * features.window, 1.0)] = np.nan
        means = np.divide(sums, counts, out=sums)
        means[features.edges[1] :] += _POWER_FLOOR
        out = np.empty((features.count, len(shares)), np.float32)
        out[:own] = means
        power, shape, coherence = (out[a:b] for a, b in pairwise(features.edges[1:].tolist()))
        np.log(power, out=power)
        by_series = power.reshape(features.powers, -1)
        # Python's sum adds in one order however many windows there are, and NumPy's does not.
        np.subtract(by_series, sum(by_series) / features.powers, out=shape.reshape(by_series.shape))
        p, q = features.coherence_powers
        coherence[:] = cross / (np.minimum(counts[p], counts[q]) * np.sqrt(means[p] * means[q]))
        limited = coherence.clip(-1, 1) * _COHERENCE_LIMIT
        coherence[:] = 0.5 * np.log((1 + limited) / (1 - limited))
        return out, shares


def measure(
    features: FeatureSet,
    examples: Examples,
    centre: np.ndarray,
    scale: np.ndarray,
    rows: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The windows nearest to all rows of the examples, or to some sorted ``rows``.

    Returns their features, the share of each that was observed, and each row's place among them.
    """
    windows = Windows(features, centre, scale)
    gap = windows.span + features.hop
    places = examples.places(gap, features.hop)
    nearest = features.nearest(places if rows is None else places[rows])
    wanted, nearest = np.unique(nearest, return_inverse=True)
    values = np.empty((features.count, len(wanted)), np.float32)
    shares = np.empty(len(wanted))
    for chunk in examples.spread_out(places, after=gap):
        first, found = windows.next, windows.push(chunk)
        own = slice(*np.searchsorted(wanted, [first, windows.next]))
        values[:, own], shares[own] = (array.take(wanted[own] - first, -1) for array in found)
    return values, shares, nearest
