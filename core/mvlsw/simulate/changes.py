"""Slow and lasting changes in a simulated well. Times are in seconds, and channel ranges closed.

Levels are relative to each channel's own noise.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from mvlsw._arguments import positive, whole_number
from mvlsw.errors import InputError

PUMP_WAVELENGTH = 57.0  # channels
_FADING_LEVELS = 997  # that a channel jumps between, before it repeats

Gain = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Source:
    """Something that is added to some channels from ``start``, for ``duration`` or for ever.

    It reaches its full strength after ``growth`` seconds. By default it is on every channel.
    """

    start: float
    first_channel: int = 0
    last_channel: int | None = None
    db: float = 10.0
    growth: float = 0.0
    duration: float | None = None

    def columns(self, channels: int) -> slice:
        last = channels - 1 if self.last_channel is None else self.last_channel
        if not 0 <= self.first_channel <= last < channels:
            raise InputError(f"{self} does not lie within the {channels} channels", "changes")
        return slice(self.first_channel, last + 1)

    def power(self, seconds: np.ndarray) -> np.ndarray:
        """The power that it adds. With the noise, that rises evenly in dB to ``db``."""
        return 10 ** (self.db * self._progress(seconds) / 10) - 1

    def wave(self, rng: np.random.Generator, seconds: np.ndarray, width: int) -> np.ndarray:
        """Its signal at unit power, for a column of times and ``width`` channels."""
        raise NotImplementedError

    def _progress(self, seconds: np.ndarray) -> np.ndarray:
        since = seconds - self.start
        running = (since >= 0) & (since < (math.inf if self.duration is None else self.duration))
        return running * (np.minimum(since / self.growth, 1) if self.growth else 1.0)


@dataclass(frozen=True)
class Leak(Source):
    """A hiss of white noise, which differs from channel to channel."""

    def wave(self, rng: np.random.Generator, seconds: np.ndarray, width: int) -> np.ndarray:
        return rng.standard_normal((len(seconds), width), np.float32)


@dataclass(frozen=True)
class Pump(Source):
    """A tone of ``frequency`` Hz that travels along its channels."""

    frequency: float = 30.0

    def wave(self, rng: np.random.Generator, seconds: np.ndarray, width: int) -> np.ndarray:
        cycles = self.frequency * seconds % 1 - np.arange(width) / PUMP_WAVELENGTH
        return math.sqrt(2) * np.sin(2 * np.pi * cycles.astype(np.float32))


@dataclass(frozen=True)
class SlowStripe(Source):
    """White noise that is the same on every channel. Its amplitude grows evenly."""

    def power(self, seconds: np.ndarray) -> np.ndarray:
        return (10 ** (self.db / 10) - 1) * self._progress(seconds) ** 2

    def wave(self, rng: np.random.Generator, seconds: np.ndarray, width: int) -> np.ndarray:
        return rng.standard_normal((len(seconds), 1), np.float32)


@dataclass(frozen=True)
class Strain(Source):
    """A steady offset."""

    def wave(self, rng: np.random.Generator, seconds: np.ndarray, width: int) -> np.ndarray:
        return np.ones((1, 1), np.float32)


@dataclass(frozen=True)
class Fading:
    """Optical fading: each channel's noise wanders on its own, by up to ``db`` either way.

    It swings at three periods, which lie within a factor of four of ``period``. If ``sudden``, it
    jumps to another level that often instead. Neighbours within ``gauge`` channels fade alike.
    """

    db: float = 6.0
    period: float = 1200.0
    sudden: bool = False
    gauge: int = 1

    def gain(self, rng: np.random.Generator, channels: int) -> Gain:
        """Draw each channel's fading, in dB, as a function of a column of times."""
        gauge = whole_number(self.gauge, "gauge", 1)
        spread, phase = rng.random((3, 2, channels + gauge - 1)).swapaxes(0, 1)
        rates = 4 ** (1 - 2 * spread) / positive(self.period, "period")
        levels = rng.uniform(-1, 1, (_FADING_LEVELS, phase.shape[1])) if self.sudden else None

        def at(seconds: np.ndarray) -> np.ndarray:
            if levels is None:
                turns = (seconds[..., None] * rates + phase) % 1
                own = np.sin(2 * np.pi * turns.astype(np.float32)).mean(axis=1)
            else:
                jumps = (seconds * rates[0] + phase[0]).astype(int)
                own = np.take_along_axis(levels, jumps % _FADING_LEVELS, axis=0)
            shared = sum(own[:, i : i + channels] for i in range(gauge)) / gauge**0.5
            return self.db * np.clip(shared, -1, 1)

        return at


@dataclass(frozen=True)
class DailySwing:
    """The noise of the whole fibre rises and falls by ``db``, from lowest to highest."""

    db: float = 12.0
    period: float = 86_400.0

    def gain(self, rng: np.random.Generator, channels: int) -> Gain:
        """The swing, in dB, as a function of a column of times."""
        period = positive(self.period, "period")
        return lambda seconds: self.db / 2 * np.sin(2 * np.pi * seconds / period)


Change = Source | Fading | DailySwing


class Changes:
    """The changes of one well."""

    def __init__(self, changes: Iterable[Change], channels: int, rng: np.random.Generator) -> None:
        self.sources: list[tuple[Source, slice]] = []
        self._rng = rng
        self._swings: list[Gain] = []
        for change in changes:
            if isinstance(change, Source):
                self.sources.append((change, change.columns(channels)))
            elif isinstance(change, DailySwing | Fading):
                self._swings.append(change.gain(rng, channels))
            else:
                raise InputError(f"{change!r} is no change that a well can have", "changes")

    def noise_db(self, seconds: np.ndarray) -> np.ndarray:
        """The gain of each channel's noise, for a column of times."""
        return sum((gain(seconds) for gain in self._swings), np.zeros_like(seconds))

    def apply(self, block: np.ndarray, seconds: np.ndarray) -> None:
        """Change a block of noise in place. Its gain is taken to be linear within the block."""
        if self._swings:
            first, last = (10 ** (self.noise_db(seconds[[0, -1]]) / 20)).astype(np.float32)
            block *= np.linspace(first, last, len(block), dtype=np.float32)
        for source, columns in self.sources:
            if (power := source.power(seconds)).any():
                wave = source.wave(self._rng, seconds, columns.stop - columns.start)
                block[:, columns] += np.sqrt(power).astype(np.float32) * wave
