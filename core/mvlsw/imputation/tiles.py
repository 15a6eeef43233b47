"""Cut a recording into overlapping tiles, so that time and memory grow linearly with its size."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mvlsw.imputation.baseline import FEWEST_VALUES, fit_baseline, spikes

# Takes a standardised tile. Gives the mean and variance of its NaN values, in row-major order.
Fill = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

_ROWS = 4096
_ROW_MARGIN = 256


@dataclass(frozen=True)
class Tile:
    """The part of a recording that is read, and the part within it whose answers are kept."""

    read: tuple[slice, slice]
    kept: tuple[slice, slice]


def tiles_with_gaps(missing: np.ndarray, groups: int, overlap: int) -> list[Tile]:
    """Split the channels into ``groups`` that each also read ``overlap`` channels on each side."""
    rows, channels = missing.shape
    return [
        Tile((read_rows, read_channels), (kept_rows, kept_channels))
        for read_channels, kept_channels in spans(channels, groups, overlap)
        for read_rows, kept_rows in spans(rows, -(-rows // _ROWS), _ROW_MARGIN)
        if missing[kept_rows, kept_channels].any()
    ]


def standardise(x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the channels that can be modelled, without trend and at unit variance.

    Their indices, lines and scales follow. Spikes would ruin any fit, so they become NaN too.
    """
    baseline = fit_baseline(x)
    if (wild := spikes(x - baseline.line)).any():
        x = np.where(wild, np.nan, x)
        baseline = fit_baseline(x)
    usable = np.flatnonzero((baseline.count >= FEWEST_VALUES) & (baseline.scale > 0))
    line, scale = baseline.line[:, usable], baseline.scale[usable]
    return np.ascontiguousarray((x[:, usable] - line) / scale), usable, line, scale


def fill_tiles(x: np.ndarray, tiles: list[Tile], fill: Fill) -> tuple[np.ndarray, np.ndarray]:
    """Return ``x`` filled, and standard deviations. What no model can reach stays NaN."""
    values, std = x.copy(), np.zeros(x.shape)
    for tile in tiles:
        z, usable, line, scale = standardise(x[tile.read])
        rows, columns = np.nonzero(np.isnan(z))
        at = (rows + tile.read[0].start, usable[columns] + tile.read[1].start)
        kept = _within(at[0], tile.kept[0]) & _within(at[1], tile.kept[1]) & np.isnan(x[at])
        if not kept.any():
            continue
        mean, variance = fill(z)
        at = (at[0][kept], at[1][kept])
        values[at] = (line[rows, columns] + scale[columns] * mean)[kept]
        std[at] = (scale[columns] * np.sqrt(variance))[kept]
    return values, std


def _within(indices: np.ndarray, span: slice) -> np.ndarray:
    return (span.start <= indices) & (indices < span.stop)


def spans(length: int, count: int, margin: int) -> Iterator[tuple[slice, slice]]:
    """Cut ``length`` into ``count`` near-equal spans, each given with its margins and without."""
    for start, stop in pairwise(length * k // count for k in range(count + 1)):
        yield slice(max(start - margin, 0), min(stop + margin, length)), slice(start, stop)
