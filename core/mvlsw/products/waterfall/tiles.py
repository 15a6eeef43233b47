"""Pieces of the reduced waterfall: their grid, their scale, and how they are joined."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

# Values 1 to 255 run from LOW_DB to HIGH_DB above a channel's baseline. 0 is no signal at all.
LOW_DB = -6.0
HIGH_DB = 26.0
SCALE = {"low": LOW_DB, "high": HIGH_DB, "unit": "dB"}

FILLED = 1
GAP = 2

MAX_BINS = 250
_CELLS_A_SECOND = 25_000  # what a live waterfall aims at, which bounds the broker's memory
_MIN_STEP = 4  # fewer samples give a level too noisy to tell a stripe from
_GOOD_STEP = 8  # a narrow fibre gets at least this, unless a wide one would get less


@dataclass(frozen=True)
class Tile:
    """Column ``i`` covers ``step`` samples from ``start + i * step``."""

    start: int
    step: int
    values: np.ndarray  # (column, bin), uint8
    marks: np.ndarray  # (column,), uint8: FILLED | GAP

    @property
    def stop(self) -> int:
        return self.start + len(self.values) * self.step


def bin_edges(channels: int, max_bins: int = MAX_BINS) -> np.ndarray:
    """Bin ``i`` holds the channels from ``edges[i]`` up to, but not including, ``edges[i + 1]``.

    >>> bin_edges(10, 4).tolist()
    [0, 2, 5, 7, 10]
    """
    bins = min(channels, max_bins)
    return np.arange(bins + 1, dtype=np.int64) * channels // bins


def column_step(sample_rate: float, channels: int = MAX_BINS) -> int:
    """The samples in one column of a live waterfall. A narrow fibre gets finer columns.

    >>> column_step(10_000, 1024), column_step(10_000, 50), column_step(100, 50)
    (100, 20, 4)
    """
    wide, own = (
        math.ceil(sample_rate * bins / _CELLS_A_SECOND)
        for bins in (MAX_BINS, min(channels, MAX_BINS))
    )
    return max(own, min(wide, _GOOD_STEP), _MIN_STEP)


def join_tiles(tiles: Iterable[Tile], start: int, stop: int, max_columns: int) -> Tile:
    """Pool one stream's tiles into at most ``max_columns`` columns that cover a range of samples.

    A cell is the highest of those that it joins, so a stripe stays as bright as it was. Columns
    are a power of two of the tiles' own and begin at multiples of their width, so that a picture
    which scrolls does not flicker. Where no tile covers part of the range, the column is marked
    as a gap. Tiles may overlap. With no tiles the result has no columns.
    """
    tiles = list(tiles)
    if not tiles or stop <= start:
        step, bins = (tiles[0].step, tiles[0].values.shape[1]) if tiles else (1, 0)
        return Tile(start, step, np.zeros((0, bins), np.uint8), np.zeros(0, np.uint8))
    fine, bins = tiles[0].step, tiles[0].values.shape[1]
    low, high = max(start, 0) // fine, max(stop - 1, 0) // fine + 1
    pool = 1
    while (high - 1) // pool - low // pool >= max(max_columns, 1):
        pool *= 2
    first, columns = low // pool, (high - 1) // pool - low // pool + 1
    values, marks = np.zeros((columns, bins), np.uint8), np.zeros(columns, np.uint8)

    def mark_gap(begin: int, end: int) -> None:
        if begin < end:
            marks[begin // pool - first : (end - 1) // pool - first + 1] |= GAP

    covered = low
    for tile in sorted(tiles, key=lambda tile: tile.start):
        origin = tile.start // fine
        begin, end = max(origin, first * pool), min(tile.stop // fine, (first + columns) * pool)
        if begin >= end:
            continue
        mark_gap(covered, min(begin, high))
        covered = max(covered, end)
        cuts = np.maximum(np.arange(begin // pool * pool, end, pool), begin) - begin
        source = slice(begin - origin, end - origin)
        target = slice(begin // pool - first, (end - 1) // pool - first + 1)
        pooled = np.maximum.reduceat(tile.values[source], cuts)
        np.maximum(values[target], pooled, out=values[target])
        marks[target] |= np.bitwise_or.reduceat(tile.marks[source], cuts)
    mark_gap(covered, high)
    return Tile(first * pool * fine, pool * fine, values, marks)
