"""The local spectral matrix of a few channels, measured in windows that overlap by three quarters.

Time is cut into blocks of one hop, and a window is the sum of four blocks. Nothing is subtracted,
so the sums neither drift nor remember a spike. A feature that cannot be measured is NaN.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from mvlsw.classify.examples import Examples
from mvlsw.classify.settings import FAMILIES
from mvlsw.classify.spectrum.kernels import BLOCKS, sum_bands, sum_haar, window_means

_MOST_LEVELS = 8
_MOST_BANDS, _MOST_TAPS, _FEWEST_TAPS = 16, 64, 8
_MOST_COHERENCES = 512
# A mean needs this share of the coefficients that a full window holds.
_LEAST_SHARE = 1 / 8
_LARGEST = 1e15  # in units of a channel's typical step; its square must fit a float32


@dataclass(frozen=True)
class FeatureSet:
    """The features that a window of ``window`` samples, a power of two, gives of ``channels``.

    In order, each for every channel: the mean, the slope, the log power of each Haar level, and
    that of each packet band. Then Fisher's z of each level's coherence, for every pair.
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
        """How far the coefficients of a block look beyond it."""
        return max(2 ** (self.levels - 1), self.filters.shape[2] // 4)

    @cached_property
    def series(self) -> int:
        """How many features each channel has to itself."""
        return 2 + self.levels + len(self.filters)

    @cached_property
    def families(self) -> np.ndarray:
        """Each feature's place in ``FAMILIES``."""
        coherences = self.coherence_levels * len(self.pairs)
        sizes = [2 * self.channels, (self.series - 2) * self.channels, coherences]
        return np.repeat(np.arange(len(FAMILIES)), sizes)

    def columns(self, families: tuple[str, ...]) -> np.ndarray:
        """The features that belong to these families."""
        return np.flatnonzero(np.isin(self.families, [FAMILIES.index(name) for name in families]))

    def nearest(self, samples: np.ndarray) -> np.ndarray:
        """The number of the window whose centre is nearest to each sample."""
        return (samples + self.hop // 2) // self.hop

    def names(self, channels: list[str]) -> list[str]:
        """What each feature is, in words, given a name for each channel."""
        levels, bands = range(1, self.levels + 1), len(self.filters)
        series = ["mean", "slope", *(f"power at level {level}" for level in levels)]
        series += [f"power in band {band + 1} of {bands}" for band in range(bands)]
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
        self._blocks = self._no_blocks(BLOCKS - 1)

    def push(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return ``(window, feature)`` values, and the share of each window that was observed."""
        features, hop, reach = self._set, self._set.hop, self._set.reach
        with np.errstate(over="ignore", invalid="ignore"):
            scaled = (np.ascontiguousarray(x.T) - self._centre) / self._scale
            scaled = scaled.clip(-_LARGEST, _LARGEST) + 0.0 * x.T  # infinity becomes NaN
        samples = np.concatenate([self._samples, scaled], axis=1)
        count = (samples.shape[1] - 2 * reach) // hop
        self._samples, self.next = samples[:, count * hop :].copy(), self.next + count
        out = np.empty((count, len(features.families)), np.float32)
        if not count:
            return out, np.empty(0)
        sums, counts, cross = blocks = self._no_blocks(BLOCKS - 1 + count)
        for array, kept in zip(blocks, self._blocks, strict=True):
            array[: BLOCKS - 1] = kept
        new = slice(BLOCKS - 1, None)
        sum_haar(samples, reach, hop, features.levels, sums[new], counts[new], cross[new])
        sum_bands(samples, reach, hop, features.filters, sums[new], counts[new])
        self._blocks = [array[count:].copy() for array in blocks]
        window_means(sums, counts, cross, max(_LEAST_SHARE * features.window, 1.0), out)
        logarithmic = out[:, 2 * features.channels :]
        logarithmic[:] = np.log(logarithmic.copy())
        seen = counts[:, 0].max(axis=1)
        return out, np.sum([seen[i : i + count] for i in range(BLOCKS)], axis=0) / features.window

    def _no_blocks(self, count: int) -> list[np.ndarray]:
        features = self._set
        sums, counts = np.zeros((2, count, features.series, features.channels))
        return [sums, counts, np.zeros((count, features.coherence_levels, len(features.pairs)))]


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
    values = np.empty((len(wanted), len(features.families)), np.float32)
    shares = np.empty(len(wanted))
    for chunk in examples.spread_out(places, after=gap):
        first, found = windows.next, windows.push(chunk)
        own = slice(*np.searchsorted(wanted, [first, windows.next]))
        values[own], shares[own] = (array[wanted[own] - first] for array in found)
    return values, shares, nearest
