"""An endless recording of a fibre in a producing well."""

from collections.abc import Iterable

import numpy as np

from mvlsw._arguments import positive, whole_number
from mvlsw.simulate.changes import PUMP_WAVELENGTH, Change, Changes
from mvlsw.simulate.faults import Fault, Painter, schedule
from mvlsw.simulate.study import Seed

MAX_CHANNELS = 65536
# Rows are made in blocks of a fixed size, so they do not depend on how they are read.
_BLOCK_VALUES = 2**16
# Noise is summed over 4 channels, as by a gauge length, and its slow part over 8 samples.
_GAUGE, _MEMORY = 4, 8
_SLOW_WEIGHT = 0.3
_COMMON_MODE = 0.25
_PUMP_PERIOD = 41.3  # samples


class Well:
    """Simulates strain rate along a well, with faults whose truth is known.

    The background is steady: coloured noise that neighbouring channels share, a little common
    mode, a pump's tube wave running down from the top, and levels that vary with the formation,
    the perforations and each channel's optical fading.

    Parameters
    ----------
    channels, sample_rate
        The width of the fibre, and samples a second.
    seed
        A seed or a numpy generator. One seed gives one background, with faults or without.
    faults
        Whether to add stripes, disturbances, dead channels (zeros) and lost rows (NaN).
    quiet, interval
        Seconds before the first fault, and about how many lie between faults.
    changes
        Slow and lasting changes: ``Leak``, ``Pump``, ``SlowStripe``, ``Strain``, ``Fading`` and
        ``DailySwing``. They are their own truth, and are not listed in ``faults``.

    Attributes
    ----------
    position
        How many rows have been read.
    levels
        Each channel's noise level.

    Examples
    --------
    >>> well = Well(64, 500.0, seed=1, quiet=2.0)
    >>> well.read(1500).shape
    (1500, 64)
    >>> [(fault.kind, fault.start_sample) for fault in well.faults]
    [('stripe', 1000)]
    """

    def __init__(
        self,
        channels: int = 512,
        sample_rate: float = 1000.0,
        seed: Seed = None,
        *,
        faults: bool = True,
        quiet: float = 8.0,
        interval: float = 3.0,
        changes: Iterable[Change] = (),
    ) -> None:
        self.channels = whole_number(channels, "channels", 1, MAX_CHANNELS)
        self.sample_rate = positive(sample_rate, "sample_rate")
        self.position = 0
        self._rng, layout, planner = np.random.default_rng(seed).spawn(3)
        self.levels = _levels(layout, self.channels)
        self._changes = Changes(changes, self.channels, layout)
        self._rows = max(_BLOCK_VALUES // self.channels, 64)
        self._past = self._white(_MEMORY - 1)
        depth = np.arange(self.channels)
        wave = np.exp(-depth / (0.08 * channels) - 2j * np.pi * depth / PUMP_WAVELENGTH)
        steady = [wave.real, wave.imag, np.full(self.channels, _COMMON_MODE)]
        self._patterns = np.array(steady, np.float32)
        self._made, self._unread = 0, np.empty((0, self.channels), np.float32)
        first = round(positive(quiet, "quiet") * self.sample_rate) if quiet else 0
        gap = max(round(positive(interval, "interval") * self.sample_rate), 1)
        self._schedule = schedule(planner, self.channels, self.sample_rate, first, gap)
        self._next = next(self._schedule) if faults else None
        self._faults: list[Fault] = []
        self._active: list[tuple[Fault, Painter]] = []

    @property
    def faults(self) -> list[Fault]:
        """The faults that have begun in the rows read so far."""
        return [fault for fault in self._faults if fault.start_sample < self.position]

    def read(self, rows: int) -> np.ndarray:
        """Return the next ``rows`` samples, as a float32 ``(time, channel)`` array."""
        out = np.empty((whole_number(rows, "rows", 0), self.channels), np.float32)
        done = 0
        while done < rows:
            if not len(self._unread):
                self._unread = self._block()
            count = min(rows - done, len(self._unread))
            out[done : done + count], self._unread = self._unread[:count], self._unread[count:]
            done += count
        self.position += len(out)
        return out

    def _white(self, rows: int) -> np.ndarray:
        """Noise of unit variance, white in time. Sums of uniform numbers are the cheapest."""
        noise = self._rng.random((rows, self.channels + _GAUGE - 1), np.float32)
        noise = noise[:, 1:] + noise[:, :-1]
        return (noise[:, 2:] + noise[:, :-2] - _GAUGE / 2) * (12 / _GAUGE) ** 0.5

    def _block(self) -> np.ndarray:
        slow = white = np.concatenate([self._past, self._white(self._rows)])
        self._past = white[self._rows :]
        for step in (1, 2, 4):
            slow = slow[step:] + slow[:-step]
        block = white[_MEMORY - 1 :] + _SLOW_WEIGHT * slow
        block *= (1 + 2 * _SLOW_WEIGHT + _MEMORY * _SLOW_WEIGHT**2) ** -0.5
        rows = self._made + np.arange(self._rows)
        angle = 2 * np.pi / _PUMP_PERIOD * rows
        series = [np.cos(angle), -np.sin(angle), self._rng.standard_normal(self._rows)]
        block += np.array(series, np.float32).T @ self._patterns
        self._changes.apply(block, rows[:, None] / self.sample_rate)
        self._add_faults(block)
        self._made += self._rows
        block *= self.levels
        return block

    def _add_faults(self, block: np.ndarray) -> None:
        begin, end = self._made, self._made + len(block)
        while self._next and self._next[0].start_sample < end:
            self._faults.append(self._next[0])
            self._active.append(self._next)
            self._next = next(self._schedule)
        # A dead channel hides every sound, and a lost row hides the dead channel.
        self._active.sort(key=lambda each: (each[0].kind == "gap", each[0].kind == "dead_channel"))
        for fault, paint in self._active:
            start, stop = max(fault.start_sample, begin), min(fault.stop_sample, end)
            rows = np.arange(start, stop)[:, None] - fault.start_sample + 0.5
            progress = (rows / (fault.stop_sample - fault.start_sample)).astype(np.float32)
            channels = slice(fault.first_channel, fault.last_channel + 1)
            paint(block[start - begin : stop - begin, channels], progress)
        self._active = [each for each in self._active if each[0].stop_sample > end]


def _levels(rng: np.random.Generator, channels: int) -> np.ndarray:
    depth = np.linspace(0, 1, channels)
    formations = rng.normal(0, 0.25, 9)[np.searchsorted(np.sort(rng.random(8)), depth)]
    wellhead = 1.0 * np.exp(-depth / 0.04)
    perforations = np.exp(-(((depth[:, None] - rng.uniform(0.6, 0.95, 4)) / 0.008) ** 2)).max(1)
    fading = rng.normal(0, 0.12, channels) + (rng.random(channels) < 0.01)
    return np.exp(formations + wellhead + 1.2 * perforations + fading).astype(np.float32)
