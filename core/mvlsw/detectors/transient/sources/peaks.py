"""The level along the fibre at one time, and its peaks: the places where a source may be."""

from typing import NamedTuple

import numpy as np
from numpy import float32 as f32

from mvlsw._kernels import kernel, part
from mvlsw.detectors.transient import parameters as params

ONE_BAND, MEAN, _SMOOTH = range(3)  # the rows of the levels


class Peak(NamedTuple):
    """Its *core* is within CORE_DB of its top. Its *foot* reaches to the valleys beside it."""

    centre: float  # channel
    level: float  # dB
    width: int  # of its core
    core_first: int
    foot_first: int
    foot_last: int


class Profile:
    """``levels`` is (row, channel) in dB over the reference: of ONE_BAND, and the MEAN of all."""

    def __init__(self, channels: int, band: int) -> None:
        self.levels = np.zeros((3, channels), f32)
        self.smoothing = 1  # channels on either side
        self._band = band
        self._found = np.zeros((channels // 2 + 1, len(Peak._fields)))

    def measure(self, power: np.ndarray, scale: float, needed: bool = True) -> list[Peak] | None:
        """Take float32 (band, channel) ratios ``power * scale``, and return the highest peaks.

        If the levels are not ``needed`` and none can be a peak, they are left at 0, and the
        result is None.
        """
        least = 0.0 if needed else 10 ** (params.PEAK_DB / 40)
        if not _measure_levels(power, scale, self._band, least, self.levels):
            return None
        found = self._found[: _find_peaks(self.levels, self.smoothing, self._found)].tolist()
        peaks = [Peak(c, top, int(n), int(core), int(a), int(b)) for c, top, n, core, a, b in found]
        if len(peaks) > params.MAX_PEAKS:
            peaks = sorted(sorted(peaks, key=lambda peak: -peak.level)[: params.MAX_PEAKS])
        return peaks


@kernel
def _measure_levels(
    power: np.ndarray, scale: float, band: int, least: float, levels: np.ndarray
) -> bool:
    """Write the levels, or zeros if no fourth root of power reaches ``least``.

    Fourth roots are averaged over the bands, so that no one band decides. A median of three
    channels then removes any channel that is loud alone.
    """
    bands, last, root = len(power), levels.shape[1] - 1, f32(np.sqrt(np.sqrt(scale)))
    for c in range(last + 1):
        levels[_SMOOTH, c] = 0
    for i in range(bands):
        for c in range(last + 1):
            levels[_SMOOTH, c] += np.sqrt(np.sqrt(power[i, c]))
    highest = f32(0)
    for c in range(last + 1):
        levels[MEAN, c] = _median(levels, _SMOOTH, c, last) * root / f32(bands)
        highest = max(highest, levels[MEAN, c])
    for c in range(last + 1):
        one = mean = f32(0)
        if highest >= least:
            one = f32(10) * np.log10(max(_median(power, band, c, last) * f32(scale), f32(1e-6)))
            mean = f32(40) * np.log10(max(levels[MEAN, c], f32(0.03)))
        levels[ONE_BAND, c], levels[MEAN, c] = one, mean
    return bool(highest >= least)


@part
def _median(values: np.ndarray, row: int, c: int, last: int) -> f32:
    a, b = values[row, c - 1 if c else min(1, last)], values[row, c + 1 if c < last else c - 1]
    return max(min(a, b), min(max(a, b), values[row, c])) if last else values[row, c]


@kernel
def _find_peaks(levels: np.ndarray, radius: int, out: np.ndarray) -> int:
    """Write a row for each maximum that stands PROMINENCE_DB over the valleys on both sides."""
    level, channels = levels[_SMOOTH], levels.shape[1]
    for c in range(channels):
        total = weights = f32(0)
        for near in range(max(c - radius, 0), min(c + radius + 1, channels)):
            weight = f32(radius + 1 - abs(near - c))
            total, weights = total + weight * levels[MEAN, near], weights + weight
        level[c] = total / weights
    count = first = top = valley = 0
    for c in range(1, channels + 1):
        if c == channels or min(level[top], level[c]) - level[valley] >= params.PROMINENCE_DB:
            if level[top] >= params.PEAK_DB:
                _describe(level, first, top, c - 1 if c == channels else valley, out[count])
                count += 1
            first, top, valley = valley + 1, c, c
        elif level[c] > level[top]:
            top = valley = c
        elif level[c] < level[valley]:
            valley = c
    return count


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
            core_first, core_last = min(core_first, c), c
            total, moment = total + level[c] - edge, moment + (level[c] - edge) * c
    out[0], out[1], out[2] = moment / total, level[top], core_last - core_first + 1
    out[3], out[4], out[5] = core_first, low, high


def with_weaker_neighbours(peaks: list[Peak], i: int, level: float) -> tuple[int, int]:
    """Return the ends of peak ``i``, with the chain of peaks below ``level`` that adjoin it."""
    first, last = peaks[i].foot_first, peaks[i].foot_last
    for peak in reversed(peaks[:i]):
        if first - peak.foot_last > 2 or peak.level >= level:
            break
        first = peak.foot_first
    for peak in peaks[i + 1 :]:
        if peak.foot_first - last > 2 or peak.level >= level:
            break
        last = peak.foot_last
    return first, last
