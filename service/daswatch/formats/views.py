"""Samples that are computed from stored samples as they are read."""

import numpy as np

from daswatch.formats.recording import Recording, Samples


class Window:
    """A range of the rows and a range of the columns."""

    def __init__(self, stored: Samples, rows: range, columns: range) -> None:
        self._stored, self._first = stored, rows.start
        self._columns = slice(columns.start, columns.stop)
        self.shape, self.dtype = (len(rows), len(columns)), stored.dtype

    def read(self, start: int, stop: int) -> np.ndarray:
        return self._stored.read(self._first + start, self._first + stop)[:, self._columns]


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
