"""Where a channel's power changes, and which stretch of the fibre's record is steady."""

from collections import deque
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from mvlsw import InputError
from mvlsw.diagnostics import PowerChange, stationarity_test
from mvlsw.diagnostics.haar_contrasts import haar_details

ALPHA = 0.01
# A long record makes any drift significant. Less than a doubling of power harms no baseline.
LEAST_CHANGE_DB = 3.0
SPIKE_DEVIATIONS = 10.0
_BLOCKS_EXAMINED, _MOST_CHANGES = 12, 6
_MOST_CELLS, _SHORTEST_CELL = 64, 32


@dataclass(frozen=True)
class Change:
    sample: int
    level: int
    decibels: float


@dataclass(frozen=True)
class Steadiness:
    """``p_value`` is None where gaps leave too little to test."""

    p_value: float | None
    changes: list[Change]
    spike: int | None
    cell_powers: np.ndarray  # (level, cell), in dB from each level's median


def cell_edges(length: int) -> np.ndarray:
    cells = np.clip(length // _SHORTEST_CELL, 2, _MOST_CELLS)
    return np.linspace(0, length, cells + 1).round().astype(int)


def examine(x: np.ndarray, spike: int | None) -> Steadiness:
    """Examine one standardised channel. Its clearest change comes first.

    Each side of a change is tested again by itself, since a large change hides smaller ones.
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
            blur = 2**change.level
            stretches += [(start, max(start, change.sample - blur)), (change.sample + blur, stop)]
    return Steadiness(p_values[0] if p_values else None, changes, spike, _cell_powers(powers))


def without_spike(x: np.ndarray) -> tuple[np.ndarray, int | None]:
    """Find a brief peak far beyond the other values. Returns ``x`` with it missing, and its time.

    One spike has a flat spectrum, is the same on neighbouring channels, and passes for a heavy
    tail. Left in, it would decide every other answer.
    """
    sizes = np.abs(x - np.nanmedian(x))
    ordered = np.sort(sizes[~np.isnan(sizes)])
    brief = max(len(ordered) // 100, min(16, len(ordered) // 8))
    deviation = ordered[-brief] / NormalDist().inv_cdf(1 - brief / (2 * len(ordered)))
    if ordered[-1] <= SPIKE_DEVIATIONS * deviation:
        return x, None
    return np.where(sizes > SPIKE_DEVIATIONS / 2 * deviation, np.nan, x), int(np.nanargmax(sizes))


def steadiest_stretch(cell_powers: np.ndarray, spoilt: np.ndarray) -> tuple[int, int]:
    """A run of cells in which none is ``spoilt`` and no level's power doubles.

    It is the quietest of those that are at least a quarter as long as the longest.
    """
    # With few channels a cell's power is noisy, and that noise is no change.
    allowed = LEAST_CHANGE_DB + 2 * median(np.abs(np.diff(cell_powers)), axis=1)[:, None]
    runs: list[tuple[int, int]] = []
    for first in range(len(spoilt)):
        rest = cell_powers[:, first:]
        swing = np.fmax.accumulate(rest, axis=1) - np.fmin.accumulate(rest, axis=1)
        ended = (swing > allowed).any(axis=0) | spoilt[first:]
        stop = first + int(np.append(ended, True).argmax())
        if stop > max(first, runs[-1][1] if runs else 0):
            runs.append((first, stop))
    if not runs:
        return 0, 0
    longest = max(stop - first for first, stop in runs)
    loudness = {
        run: np.nanmean(cell_powers[:, slice(*run)])
        for run in runs
        if 4 * (run[1] - run[0]) >= longest
    }
    quiet = [run for run in loudness if loudness[run] < min(loudness.values()) + 1]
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
    """Only for the levels whose wavelet fits eight times into a cell."""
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
