"""The level along the fibre at one time, and its peaks: the places where a source may be."""

from typing import NamedTuple

import numpy as np
from numpy import float32 as f32

from mvlsw._kernels import fill, kernel, part
from mvlsw.detectors.transient import parameters as params


class Peak(NamedTuple):
    """Its *core* is within CORE_DB of its top. Its *foot* reaches to the valleys beside it."""

    centre: float  # channel
    level: float  # dB
    core_first: int
    core_last: int
    foot_first: int
    foot_last: int

    @property
    def width(self) -> int:
        return self.core_last - self.core_first + 1


@kernel
def amplitude_level(power: np.ndarray, scale: f32, work: np.ndarray, out: np.ndarray) -> f32:
    """Write the amplitude ratio of (band, channel) ``power * scale``, and return the highest.

    Fourth roots of the powers are averaged over the bands, so that no one band decides.
    A median of three channels then removes any channel that is loud alone.
    """
    fill(work, f32(0))
    for band in range(len(power)):
        row = power[band]
        for c in range(len(row)):
            work[c] += np.sqrt(np.sqrt(row[c] * scale)) / f32(len(power))
    last, highest = len(out) - 1, f32(0)
    for c in range(len(out)):
        a, b = work[c - 1 if c else min(1, last)], work[c + 1 if c < last else max(c - 1, 0)]
        out[c] = max(min(a, b), min(max(a, b), work[c])) ** 2
        highest = max(highest, out[c])
    return highest


@part
def _smooth(level: np.ndarray, radius: int, out: np.ndarray) -> None:
    for c in range(len(level)):
        total = weights = f32(0)
        for near in range(max(c - radius, 0), min(c + radius + 1, len(level))):
            weight = f32(radius + 1 - abs(near - c))
            total, weights = total + weight * level[near], weights + weight
        out[c] = total / weights


@part
def _describe(level: np.ndarray, first: int, top: int, last: int, out: np.ndarray) -> None:
    low, high = top, top
    while low > first and level[low - 1] >= params.FOOT_DB:
        low -= 1
    while high < last and level[high + 1] >= params.FOOT_DB:
        high += 1
    edge, core_first, core_last, total, moment = level[top] - params.CORE_DB, top, top, 0.0, 0.0
    for c in range(low, high + 1):
        if level[c] > edge:
            core_first, core_last = min(core_first, c), max(core_last, c)
            total, moment = total + level[c] - edge, moment + (level[c] - edge) * c
    out[0], out[1], out[2] = moment / total, level[top], core_first
    out[3], out[4], out[5] = core_last, low, high


@kernel
def _find(raw: np.ndarray, radius: int, level: np.ndarray, out: np.ndarray) -> int:
    """Write a row for each maximum that stands PROMINENCE_DB over the valleys on both sides."""
    _smooth(raw, radius, level)
    count, first, top, valley, channels = 0, 0, 0, 0, len(level)
    for c in range(1, channels + 1):
        fell = level[top] - level[valley] >= params.PROMINENCE_DB
        if c == channels or (fell and level[c] - level[valley] >= params.PROMINENCE_DB):
            if level[top] >= params.PEAK_DB:
                _describe(level, first, top, c - 1 if c == channels else valley, out[count])
                count += 1
            first, top, valley = valley + 1, c, c
        elif level[c] > level[top]:
            top = valley = c
        elif level[c] < level[valley]:
            valley = c
    return count


def find_peaks(level: np.ndarray, radius: int) -> list[Peak]:
    """Return the highest peaks of a float32 level in dB, smoothed over ``radius`` channels."""
    rows = np.empty((len(level) // 2 + 1, len(Peak._fields)))
    rows = rows[: _find(level, radius, np.empty_like(level), rows)]
    peaks = [Peak(centre, top, *map(int, edges)) for centre, top, *edges in rows.tolist()]
    if len(peaks) > params.MAX_PEAKS:
        peaks = sorted(sorted(peaks, key=lambda peak: -peak.level)[: params.MAX_PEAKS])
    return peaks


def weaker_neighbours(peaks: list[Peak], i: int, level: float) -> tuple[int, int]:
    """Return the first and last of the peaks below ``level`` that adjoin peak ``i`` in a chain."""

    def joins(left: int, weaker: int) -> bool:
        touching = peaks[left + 1].foot_first - peaks[left].foot_last <= 2
        return touching and peaks[weaker].level < level

    low = high = i
    while low > 0 and joins(low - 1, low - 1):
        low -= 1
    while high + 1 < len(peaks) and joins(high, high + 1):
        high += 1
    return low, high
