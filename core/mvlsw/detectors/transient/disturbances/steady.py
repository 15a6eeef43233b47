"""Finding a source that has begun and stays in place, whatever else passes over it.

A vehicle or a wave raises a channel briefly. Only a source that stays raises the channel's *floor*,
its lowest level over some seconds.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mvlsw._state import State
from mvlsw.detectors.transient import parameters as params

_STEPS = 2  # to a dB, so that a level fits a byte


class Rise(NamedTuple):
    """Channels ``first`` to ``last`` have held ``plateau`` dB for ``age`` snapshots."""

    band: int
    first: int
    last: int
    plateau: float
    age: int


class LevelHistory:
    """The latest levels in two bands: the highest frequencies, and the mean of all."""

    def __init__(self, channels: int) -> None:
        self._levels = np.zeros((params.HISTORY, 2, channels), np.uint8)  # a ring
        self._count = 0  # snapshots added

    def add(self, levels: np.ndarray | None) -> None:
        """Take (band, channel) levels in dB, or None if no channel stands out."""
        self._count += 1
        row = self._levels[self._count % params.HISTORY]
        row[:] = 0 if levels is None else np.minimum(np.maximum(levels * _STEPS, 0), 255)

    def clear(self) -> None:
        self._levels[:] = 0

    def rises(self, least: float) -> Iterator[Rise]:
        """Yield each run of channels whose floor has just risen by ``least`` dB on its own."""
        levels = self._levels[(self._count - np.arange(params.HISTORY)) % params.HISTORY]
        short, long = params.ABRUPT_SNAPSHOTS, params.GRADUAL_SNAPSHOTS
        # One snapshot is left out before an abrupt rise, since it may hold the step itself.
        yield from self._rises(levels, short, levels[short + 1], least)
        if self._count % 4 == 0:
            yield from self._rises(levels, long, levels[long:].min(axis=0), least)

    def state(self) -> State:
        channels = np.flatnonzero(self._levels.any(axis=(0, 1)))
        return {"count": self._count, "channels": channels, "levels": self._levels[..., channels]}

    def restore(self, state: State) -> None:
        self._count, self._levels[..., state["channels"]] = state["count"], state["levels"]

    def _rises(
        self, levels: np.ndarray, length: int, before: np.ndarray, least: float
    ) -> Iterator[Rise]:
        """``levels`` is (age, band, channel), with the latest first."""
        floors = levels[:length].min(axis=0).astype(np.int16)
        rises = floors - before
        risen = rises >= least * _STEPS
        for band in np.flatnonzero(risen.sum(axis=1) >= params.LEAST_WIDTH).tolist():
            floor, rise = floors[band], rises[band]
            for first, last in runs(np.flatnonzero(risen[band]), 2):
                if last - first + 1 < params.LEAST_WIDTH:
                    continue
                first, last = _core(floor, first, last)
                inside, width = slice(first, last + 1), last - first + 1
                reach = params.SURROUNDINGS * width
                around = np.concatenate(
                    [rise[max(first - reach, 0) : first], rise[last + 1 :][:reach]]
                )
                if not params.LEAST_WIDTH <= width <= len(around):
                    continue
                usual = np.sort(levels[:length, band, inside], axis=0)[length * 2 // 5]
                if (
                    _median(rise[inside]) >= least * _STEPS
                    and _median(usual - floor[inside]) <= params.FLAT_DB * _STEPS
                    and _median(around) <= params.FLAT_DB * _STEPS
                ):
                    plateau, series = (
                        _median(usual),
                        np.sort(levels[:, band, inside])[:, width // 4],
                    )
                    lower = np.flatnonzero(series[length:] < plateau - params.CORE_DB * _STEPS)
                    age = length + int(lower[0]) if len(lower) else len(series)
                    yield Rise(band, first, last, plateau / _STEPS, age)


def _median(values: np.ndarray) -> float:
    return float(np.sort(values)[len(values) // 2])


def _core(floor: np.ndarray, first: int, last: int) -> tuple[int, int]:
    """Return the channels, at or next to these, that are within CORE_DB of their median floor."""
    edge = _median(floor[first : last + 1]) - params.CORE_DB * _STEPS
    high = first + np.flatnonzero(floor[first : last + 1] >= edge)
    first, last = int(high[0]), int(high[-1])
    while first > 0 and floor[first - 1] >= edge:
        first -= 1
    while last + 1 < len(floor) and floor[last + 1] >= edge:
        last += 1
    return first, last


def runs(channels: np.ndarray, gap: int) -> list[tuple[int, int]]:
    """Return the first and last of each run of rising channels that lie within ``gap``."""
    if not len(channels):
        return []
    breaks = np.flatnonzero(channels[1:] - channels[:-1] > gap)
    firsts, lasts = channels[breaks + 1].tolist(), channels[breaks].tolist()
    return list(zip([int(channels[0]), *firsts], [*lasts, int(channels[-1])], strict=True))


def surroundings(level: np.ndarray, first: int, last: int) -> float:
    """Return the level beside these channels: its upper quartile, within three widths."""
    width = last - first + 1
    before, after = level[: max(first - width // 2, 0)], level[last + 1 + width // 2 :]
    around = np.sort(np.concatenate([before[-3 * width :], after[: 3 * width], [0]]))
    return max(float(around[len(around) * 3 // 4]), 0)
