"""The loops behind the waterfall.

They measure two levels on each channel. The *difference* is the absolute change from one sample to
the next, and shows high frequencies. The *deviation* is the absolute distance from the channel's
running mean, and shows low frequencies.
"""

from typing import NamedTuple

import numpy as np

from mvlsw._kernels import kernel, part
from mvlsw.products.waterfall import parameters as p
from mvlsw.products.waterfall.tiles import HIGH_DB, LOW_DB

_ZERO, _ONE = np.float32(0), np.float32(1)
_SMALLEST, _LARGEST = p.USABLE_LEVELS


class Levels(NamedTuple):
    """One float32 for each channel. The order of the fields is part of the stored state."""

    difference_sum: np.ndarray  # over the open column
    deviation_sum: np.ndarray
    difference_gain: np.ndarray  # 1 / the baseline, or 0 until that is known
    deviation_gain: np.ndarray
    baseline_columns: np.ndarray  # how many columns the baselines were learnt from
    loudest_difference: np.ndarray  # on the open column's loudest row, in baselines
    mean_columns: np.ndarray  # how many columns the running mean was learnt from


class Samples(NamedTuple):
    """One float64 for each channel, since samples may carry a large offset."""

    previous: np.ndarray
    mean: np.ndarray


class Counts(NamedTuple):
    """Of the open column. Each is an array of one integer, so that kernels can change it."""

    difference_rows: np.ndarray
    deviation_rows: np.ndarray
    loudness: np.ndarray  # of its loudest row


@part
def _distance(a: float, b: float) -> np.float32:
    distance = abs(np.float32(a - b))
    return distance if distance > _ZERO else _ZERO  # NaN adds nothing


@part
def _add_difference(row: np.ndarray, before: np.ndarray, levels: Levels, counts: Counts) -> None:
    sums, gain, loudest = levels.difference_sum, levels.difference_gain, levels.loudest_difference
    loudness = np.int32(0)
    for c in range(len(row)):
        difference = _distance(row[c], before[c])
        sums[c] += difference
        scaled = difference * gain[c]
        clipped = scaled if scaled < p.LOUDNESS_CLIP else p.LOUDNESS_CLIP
        loudness = np.int32(loudness + np.int32(clipped * p.LOUDNESS_STEPS))
    counts.difference_rows[0] += 1
    if loudness > counts.loudness[0]:
        counts.loudness[0] = loudness
        for c in range(len(row)):
            loudest[c] = _distance(row[c], before[c]) * gain[c]


@part
def _add_deviation(row: np.ndarray, mean: np.ndarray, levels: Levels, counts: Counts) -> None:
    sums = levels.deviation_sum
    if not counts.deviation_rows[0]:
        for c in range(len(row)):
            if np.isnan(mean[c]):
                mean[c], levels.mean_columns[c] = row[c], 0
    for c in range(len(row)):
        sums[c] += _distance(row[c], mean[c])
    counts.deviation_rows[0] += 1


@kernel
def draw_column(levels: Levels, counts: Counts, edges: np.ndarray, out: np.ndarray) -> None:
    """Write each bin's level in the open column."""
    known = 0
    for gain in levels.difference_gain:
        known += gain > 0
    known = max(known, 1)
    # The loudest row counts only as far as the whole fibre was loud on it. By chance alone, the
    # mean of n channels on the loudest row is about 1 + 2 / sqrt(n) baselines.
    excess = counts.loudness[0] / p.LOUDNESS_STEPS / known - 1 - 2 / np.sqrt(known)
    ceiling = np.float32(np.exp(3 * excess))
    rows = np.float32(counts.difference_rows[0])
    deviation_rows = np.float32(max(counts.deviation_rows[0], 1))
    for b in range(len(out)):
        difference, deviation, peak, live = _ZERO, _ZERO, _ZERO, _ZERO
        for c in range(np.uint64(edges[b]), np.uint64(edges[b + 1])):
            if levels.difference_sum[c] > 0:
                gain = levels.difference_gain[c]
                difference += levels.difference_sum[c] * gain if gain else rows
                deviation += levels.deviation_sum[c] * levels.deviation_gain[c]
                peak += levels.loudest_difference[c]
                live += _ONE
        out[b] = 0
        if live:
            level = max(difference / rows, deviation / deviation_rows, min(peak, ceiling * live))
            level_db = np.log(level / live) * (20 / np.log(10))
            shade = 1.5 + (level_db - LOW_DB) * (254 / (HIGH_DB - LOW_DB))
            out[b] = np.uint8(max(shade, 1.0) if shade < 255 else 255.0)


@part
def _update_baseline(
    sums: np.ndarray, rows: int, gain: np.ndarray, columns: np.ndarray, learning: int, memory: int
) -> None:
    """Move each gain towards 1 / the column's mean.

    The baseline is the plain mean of the first ``learning`` columns. From then on it is an
    exponential mean over about ``memory`` columns.
    """
    for c in range(len(gain)):
        level = sums[c] / np.float32(rows)
        is_learning = columns[c] < np.float32(learning)
        largest = p.LARGEST_RATIO_LEARNING if is_learning else p.LARGEST_RATIO
        ratio = min(level * gain[c], np.float32(largest))
        count = columns[c] + _ONE if is_learning else np.float32(memory)
        moved = gain[c] / (_ONE + (ratio - _ONE) / count) if gain[c] > 0 else _ONE / level
        gain[c] = moved if (level > _SMALLEST) & (level < _LARGEST) else gain[c]


@kernel
def close_column(
    levels: Levels, samples: Samples, counts: Counts, learning: int, memory: int
) -> None:
    """Update the baselines and the running mean from the open column, and empty it."""
    columns, mean_columns = levels.baseline_columns, levels.mean_columns
    differences, deviations = levels.difference_sum, levels.deviation_sum
    rows, deviation_rows = counts.difference_rows[0], counts.deviation_rows[0]
    _update_baseline(differences, rows, levels.difference_gain, columns, learning, memory)
    _update_baseline(deviations, deviation_rows, levels.deviation_gain, columns, learning, memory)
    (previous, mean), most = samples, np.float32(learning)
    for c in range(len(mean)):
        columns[c] = min(columns[c] + (_ONE if differences[c] > 0 else _ZERO), most)
        mean_columns[c] = min(mean_columns[c] + _ONE, most)
    for c in range(len(mean)):
        shift = (previous[c] - mean[c]) * (_ONE / mean_columns[c])
        moved = mean[c] + shift if abs(shift) < np.inf else mean[c]
        # A channel with no signal forgets its mean, and takes a new one when it is back.
        mean[c] = moved if differences[c] > 0 and abs(moved) < np.inf else np.nan
    for sums in (differences, deviations, levels.loudest_difference):
        for c in range(len(mean)):
            sums[c] = 0
    for count in counts:
        count[0] = 0


@kernel
def reduce_rows(
    x: np.ndarray,
    offset: int,
    step: int,
    levels: Levels,
    samples: Samples,
    counts: Counts,
    edges: np.ndarray,
    learning: int,
    memory: int,
    out: np.ndarray,
) -> None:
    """Take rows that begin ``offset`` samples into a column, and write the columns that end."""
    previous, stride, column = samples.previous, max(step // p.DEVIATION_ROWS, 1), 0
    for t in range(len(x)):
        row = x[t]
        if t:
            _add_difference(row, x[t - 1], levels, counts)
        else:
            _add_difference(row, previous, levels, counts)
        if offset % stride == 0:
            _add_deviation(row, samples.mean, levels, counts)
        offset += 1
        if offset == step or t == len(x) - 1:
            for c in range(len(row)):
                previous[c] = row[c]
        if offset == step:
            draw_column(levels, counts, edges, out[column])
            close_column(levels, samples, counts, learning, memory)
            offset, column = 0, column + 1
