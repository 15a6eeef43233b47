"""Finding a source that has begun and stays in place, whatever else passes over it.

A vehicle or a wave raises a channel briefly. Only a source that stays raises the channel's *floor*,
its lowest level over some seconds.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mvlsw._kernels import kernel
from mvlsw._state import State
from mvlsw.detectors.transient import channel_sets
from mvlsw.detectors.transient import parameters as params
from mvlsw.detectors.transient.parameters import HISTORY

_STEPS = 2  # to a dB, so that a level fits a byte
_BANDS = 2
# The snapshots that a floor is taken over, and the ages of those that it is compared with. One is
# left out before an abrupt rise, since it may hold the step itself.
_ABRUPT = (params.ABRUPT_SNAPSHOTS, params.ABRUPT_SNAPSHOTS + 1, params.ABRUPT_SNAPSHOTS + 2)
_GRADUAL = (params.GRADUAL_SNAPSHOTS, params.GRADUAL_SNAPSHOTS, HISTORY)
_WINDOWS = (_ABRUPT, _GRADUAL)


class Rise(NamedTuple):
    """Channels ``first`` to ``last`` have held ``plateau`` dB for ``age`` snapshots."""

    band: int
    first: int
    last: int
    plateau: float
    age: int


@kernel
def _add_levels(levels: np.ndarray, ring: np.ndarray, now: int, windows: int, least: float) -> int:
    """Store levels in row ``now``. Returns a bit for each window and band that may hold a rise."""
    found = 0
    for band in range(_BANDS):
        for c in range(ring.shape[2]):
            level = levels[band, c]
            ring[now, band, c] = min(level * _STEPS, 255) if level >= params.NOISE_DB else 0
        for window in range(windows):
            length, first, stop = _WINDOWS[window]
            run, previous = 0, -3
            for c in range(ring.shape[2]):
                if ring[now, band, c] < least:
                    continue
                floor = before = np.int64(255)
                for age in range(stop):
                    value = np.int64(ring[now - age, band, c])
                    floor = min(floor, value) if age < length else floor
                    before = min(before, value) if age >= first else before
                if floor - before >= least:
                    run, previous = run + c - previous if c - previous <= 2 else 1, c
                    found |= (run >= params.LEAST_WIDTH) << window * _BANDS + band
    return found


class LevelHistory:
    """The latest levels in two bands: the highest frequencies, and the mean of all."""

    def __init__(self, channels: int) -> None:
        self._ring = np.zeros((HISTORY, _BANDS, channels), np.uint8)
        self._count = 0  # snapshots added

    def add(self, levels: np.ndarray, least: float) -> list[Rise]:
        """Take (band, channel) levels in dB. Returns the floors that have risen by ``least``."""
        self._count += 1
        now, least = self._count % HISTORY, least * _STEPS
        windows = 1 + (self._count % params.GRADUAL_EVERY == 0)
        if not (found := _add_levels(levels, self._ring, now, windows, least)):
            return []
        by_age = np.concatenate([self._ring[now::-1], self._ring[:now:-1]])
        return [
            rise
            for i in range(windows * _BANDS)
            if found >> i & 1
            for rise in _rises(by_age[:, i % _BANDS], i % _BANDS, _WINDOWS[i // _BANDS], least)
        ]

    def add_quiet(self) -> None:
        """Take a snapshot in which no channel stands out."""
        self._count += 1
        self._ring[self._count % HISTORY] = 0

    def clear(self) -> None:
        self._ring[:] = 0

    def state(self) -> State:
        channels = np.flatnonzero(self._ring.any(axis=(0, 1)))
        return {"count": self._count, "channels": channels, "levels": self._ring[..., channels]}

    def restore(self, state: State) -> None:
        self._count, self._ring[..., state["channels"]] = state["count"], state["levels"]


def _rises(
    levels: np.ndarray, band: int, window: tuple[int, int, int], least: float
) -> Iterator[Rise]:
    """Yield the runs of (age, channel) levels whose floor has risen on its own, and is flat."""
    length, flat = window[0], params.FLAT_DB * _STEPS
    floors = levels[:length].min(axis=0)
    rises = floors.astype(np.int16) - levels[window[1] : window[2]].min(axis=0)
    floor, rise = floors.tolist(), rises.tolist()
    for run in channel_sets.runs(channel_sets.from_mask(rises >= least), 2):
        first, last = channel_sets.ends(run)
        if last - first + 1 < params.LEAST_WIDTH:
            continue
        first, last = _core(floor, first, last)
        inside, width = slice(first, last + 1), last - first + 1
        reach = params.SURROUNDINGS * width
        around = rise[max(first - reach, 0) : first] + rise[last + 1 : last + 1 + reach]
        if not params.LEAST_WIDTH <= width <= len(around):
            continue
        if _median(rise[inside]) < least or _median(around) > flat:
            continue
        usual = np.sort(levels[:length, inside], axis=0)[length * 2 // 5]
        if _median((usual - floors[inside]).tolist()) <= flat:
            plateau, series = _median(usual.tolist()), np.sort(levels[:, inside])[:, width // 4]
            lower = np.flatnonzero(series[length:] < plateau - params.CORE_DB * _STEPS)
            age = length + int(lower[0]) if len(lower) else len(series)
            yield Rise(band, first, last, plateau / _STEPS, age)


def _median(values: list[int]) -> int:
    return sorted(values)[len(values) // 2]


def _core(floor: list[int], first: int, last: int) -> tuple[int, int]:
    """Return the channels, at or next to these, that are within CORE_DB of their median floor."""
    edge = _median(floor[first : last + 1]) - params.CORE_DB * _STEPS
    while floor[first] < edge:
        first += 1
    while floor[last] < edge:
        last -= 1
    while first > 0 and floor[first - 1] >= edge:
        first -= 1
    while last + 1 < len(floor) and floor[last + 1] >= edge:
        last += 1
    return first, last


def surroundings(level: np.ndarray, first: int, last: int) -> float:
    """Return the level beside these channels: its upper quartile, within three widths."""
    width = last - first + 1
    before, after = level[: max(first - width // 2, 0)], level[last + 1 + width // 2 :]
    around = sorted([*before[-3 * width :].tolist(), *after[: 3 * width].tolist(), 0.0])
    return max(around[len(around) * 3 // 4], 0.0)
