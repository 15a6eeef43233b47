"""Samples that are computed from stored samples as they are read."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from daswatch.formats.recording import Recording, Samples, series_shape


class Window:
    """A range of the rows and a range of the columns."""

    def __init__(self, stored: Samples, rows: range, columns: range) -> None:
        self._stored, self._first = stored, rows.start
        self._columns = slice(columns.start, columns.stop)
        self.shape, self.dtype = (len(rows), len(columns)), stored.dtype

    def read(self, start: int, stop: int) -> np.ndarray:
        return self._stored.read(self._first + start, self._first + stop)[:, self._columns]


class Sliced:
    """Any array that can be sliced, such as an HDF5 dataset, as ``(time, channel)``."""

    def __init__(self, array: Any, channels_first: bool = False) -> None:
        self._array, self._channels_first = array, channels_first and len(array.shape) == 2
        self.shape, self.dtype = series_shape(array.shape, channels_first), np.dtype(array.dtype)

    def read(self, start: int, stop: int) -> np.ndarray:
        if self._channels_first:
            return self._array[:, start:stop].T
        return self._array[start:stop].reshape(stop - start, -1)


@dataclass(frozen=True)
class Packing:
    """A value is ``stored * scale + offset``, and is missing if it is a fill or out of range.

    ``scale`` and ``offset`` are numbers, or have an entry for each channel.
    """

    scale: Any = 1
    offset: Any = 0
    fills: tuple[Any, ...] = ()
    lowest: float = -np.inf
    highest: float = np.inf


class Unpacked:
    def __init__(self, stored: Samples, packing: Packing) -> None:
        self._stored, self._packing = stored, packing
        self.shape, self.dtype = stored.shape, np.result_type(stored.dtype, np.float32)
        if np.any(packing.offset):  # float32 would lose small steps beside a large offset
            self.dtype = np.dtype(np.float64)

    def read(self, start: int, stop: int) -> np.ndarray:
        stored, packing = self._stored.read(start, stop), self._packing
        values = stored.astype(self.dtype)
        for fill in packing.fills:
            values[stored == fill] = np.nan
        if np.isfinite([packing.lowest, packing.highest]).any():
            values[(stored < packing.lowest) | (stored > packing.highest)] = np.nan
        values *= packing.scale
        values += packing.offset
        return values


def unpack(recording: Recording, packing: Packing) -> None:
    """Have the recording give values in place of the numbers that are stored."""
    scales = np.unique(np.abs(packing.scale))
    limited = packing.fills or np.isfinite([packing.lowest, packing.highest]).any()
    if not (limited or np.any(packing.offset) or np.any(np.not_equal(packing.scale, 1))):
        return
    recording.samples = Unpacked(recording.samples, packing)
    if recording.wrap_period:
        recording.wrap_period = (
            recording.wrap_period * float(scales[0]) if len(scales) == 1 else None
        )


def keep_rows(recording: Recording, rows: int) -> None:
    """Leave out the stored rows from ``rows`` on."""
    recording.samples = Window(recording.samples, range(rows), range(recording.shape[1]))


class WithGaps:
    """Samples with rows missing between them, which are read as NaN.

    Run ``i`` begins at stored row ``rows[i]`` and at sample ``positions[i]``; both start at 0.
    """

    def __init__(self, stored: Samples, rows: np.ndarray, positions: np.ndarray) -> None:
        self._stored, self._rows, self._positions = stored, rows, positions
        self._ends = positions + np.diff(rows, append=stored.shape[0])
        self.shape = (int(self._ends[-1]), stored.shape[1])
        self.dtype = np.result_type(stored.dtype, np.float32)

    def read(self, start: int, stop: int) -> np.ndarray:
        out = np.full((stop - start, self.shape[1]), np.nan, self.dtype)
        wanted = np.arange(start, stop)
        run = np.searchsorted(self._positions, wanted, "right") - 1
        held = wanted < self._ends[run]
        rows = (wanted - self._positions[run] + self._rows[run])[held]
        if rows.size:
            out[held] = self._stored.read(int(rows[0]), int(rows[-1]) + 1)
        return out


def leave_gaps(recording: Recording, rows: np.ndarray, missing: np.ndarray) -> None:
    """Put ``missing[i]`` rows of NaN before stored row ``rows[i]``."""
    if not len(rows):
        return
    positions = rows + np.cumsum(missing)
    recording.samples = WithGaps(recording.samples, np.r_[0, rows], np.r_[0, positions])
    recording.gaps = list(map(range, (positions - missing).tolist(), positions.tolist()))
    recording.notes.append(f"{int(missing.sum()):,} rows that the times skip are read as missing")
