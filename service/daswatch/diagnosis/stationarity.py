"""Change points in a channel's power, and the longest stationary stretch of a recording."""

from collections import deque
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from mvlsw import InputError
from mvlsw.diagnostics import PowerChange, stationarity_test
from mvlsw.diagnostics.haar_contrasts import haar_details

ALPHA = 0.01  # the significance level of the stationarity test
# Smaller changes are not reported: in a long record any drift is significant, but less than a
# doubling of power does not upset the detector's baseline.
LEAST_CHANGE_DB = 3.0
SPIKE_DEVIATIONS = 10.0  # robust standard deviations
_BLOCKS_EXAMINED = 12  # of those in which the test finds a change, the most significant first
_MOST_CHANGES = 6  # on one channel
# Power over time is measured in cells: equal stretches of at least this many samples.
_MOST_CELLS, _SHORTEST_CELL = 64, 32


@dataclass(frozen=True)
class Change:
    sample: int
    level: int  # of the Haar wavelet that shows it; 1 is the highest octave
    decibels: float  # the power after, over the power before


@dataclass(frozen=True)
class Stationarity:
    """``p_value`` is None where gaps leave too little to test."""

    p_value: float | None
    changes: list[Change]
    spike: int | None
    cell_powers: np.ndarray  # (level, cell), in dB from each level's median


def cell_edges(length: int) -> np.ndarray:
    """The samples at which the cells begin, and the end of the last."""
    cells = np.clip(length // _SHORTEST_CELL, 2, _MOST_CELLS)
    return np.linspace(0, length, cells + 1).round().astype(int)


def examine(x: np.ndarray, spike: int | None) -> Stationarity:
    """Find the change points of a channel of zero mean and unit variance, the clearest first.

    This is binary segmentation: each side of a change is tested again by itself, since a large
    change hides smaller ones.
    """
    powers = [
        np.pad(detail**2, (2**level, 2**level - 1), constant_values=np.nan)
        for level, detail in enumerate(haar_details(x, len(x).bit_length() - 5))
    ]
    changes: list[Change] = []
    p_values, stretches = [], deque([(0, len(x))])
    while stretches and len(changes) < _MOST_CHANGES:
        start, stop = stretches.popleft()
        try:
            result = stationarity_test(x[start:stop], alpha=ALPHA)
        except InputError:  # Too short, or too full of gaps.
            continue
        p_values.append(result.p_value)
        located = (
            _locate(powers[block.level - 1], block, start)
            for block in result.changes[:_BLOCKS_EXAMINED]
        )
        if change := next((c for c in located if abs(c.decibels) >= LEAST_CHANGE_DB), None):
            changes.append(change)
            wavelet_length = 2**change.level
            stretches += [
                (start, max(start, change.sample - wavelet_length)),
                (change.sample + wavelet_length, stop),
            ]
    return Stationarity(p_values[0] if p_values else None, changes, spike, _cell_powers(powers))


def without_spike(x: np.ndarray) -> tuple[np.ndarray, int | None]:
    """Find a brief peak far beyond the other values. Returns ``x`` with it missing, and its time.

    A spike is removed because it would dominate the other tests: it makes the spectrum flat, the
    neighbouring channels correlated, and the distribution heavy-tailed.
    """
    sizes = np.abs(x - np.nanmedian(x))
    ordered = np.sort(sizes[~np.isnan(sizes)])
    peak_samples = max(len(ordered) // 100, min(16, len(ordered) // 8))
    deviation = ordered[-peak_samples] / NormalDist().inv_cdf(1 - peak_samples / (2 * len(ordered)))
    if ordered[-1] <= SPIKE_DEVIATIONS * deviation:
        return x, None
    return np.where(sizes > SPIKE_DEVIATIONS / 2 * deviation, np.nan, x), int(np.nanargmax(sizes))


def steadiest_stretch(cell_powers: np.ndarray, excluded: np.ndarray) -> tuple[int, int]:
    """A run of cells in which none is ``excluded`` and no level's power doubles.

    It is the quietest of those that are at least a quarter as long as the longest.
    """
    # With few channels a cell's power is noisy, and that noise is no change.
    allowed = LEAST_CHANGE_DB + 2 * median(np.abs(np.diff(cell_powers)), axis=1)[:, None]
    runs: list[tuple[int, int]] = []
    for first in range(len(excluded)):
        rest = cell_powers[:, first:]
        power_range = np.fmax.accumulate(rest, axis=1) - np.fmin.accumulate(rest, axis=1)
        ended = (power_range > allowed).any(axis=0) | excluded[first:]
        stop = first + int(np.append(ended, True).argmax())
        if stop > max(first, runs[-1][1] if runs else 0):
            runs.append((first, stop))
    if not runs:
        return 0, 0
    longest = max(stop - first for first, stop in runs)
    mean_power = {
        run: np.nanmean(cell_powers[:, slice(*run)])
        for run in runs
        if 4 * (run[1] - run[0]) >= longest
    }
    quiet = [run for run in mean_power if mean_power[run] < min(mean_power.values()) + 1]
    return max(quiet, key=lambda run: run[1] - run[0])


def _locate(powers: np.ndarray, block: PowerChange, offset: int) -> Change:
    """The most likely time, within a rejected block, of a step in the direction that it found."""
    start, stop = offset + block.start, offset + block.stop
    samples = start + np.flatnonzero(~np.isnan(powers[start:stop]))
    values = powers[samples] + 1e-9 * powers[samples].mean() + 1e-100
    margin = min(2 ** (block.level + 1), len(values) // 4)
    before = np.arange(margin, len(values) - margin + 1)
    after = len(values) - before
    early, late = np.cumsum(values)[before - 1] / before, np.cumsum(values[::-1])[after - 1] / after
    cost = before * np.log(early) + after * np.log(late)
    best = np.where((late > early) == (block.power_ratio > 1), cost, np.inf).argmin()
    decibels = 10 * np.log10(late[best] / early[best])
    return Change(int(samples[before[best]]), block.level, float(decibels))


def _cell_powers(powers: list[np.ndarray]) -> np.ndarray:
    """Each cell's power in dB from the median, at levels whose wavelet fits 8 times in a cell."""
    edges = cell_edges(len(powers[0]))
    fine = np.array(powers[: max(1, int(edges[1]).bit_length() - 4)])
    counts = np.add.reduceat(~np.isnan(fine), edges[:-1], axis=1, dtype=int)
    means = np.add.reduceat(np.nan_to_num(fine), edges[:-1], axis=1) / np.maximum(counts, 1)
    decibels = np.where(4 * counts >= edges[1], 10 * np.log10(means + 1e-12), np.nan)
    return decibels - median(decibels, axis=1)[:, None]


def median(values: np.ndarray, axis: int) -> np.ndarray:
    """The median of what is not NaN, and NaN, without a warning, where that is nothing."""
    ordered = np.sort(values, axis=axis)
    counts = (~np.isnan(values)).sum(axis=axis, keepdims=True)
    middle = [np.take_along_axis(ordered, i, axis) for i in ((counts - 1) // 2, counts // 2)]
    return np.mean(middle, axis=0).squeeze(axis)
