"""The one interface behind which every kind of file is read."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Protocol, Self

import numpy as np

from mvlsw.errors import FormatError, InputError

PIECE_VALUES = 2**21


class Samples(Protocol):
    """Stored samples, of which any run of rows can be read alone."""

    @property
    def shape(self) -> tuple[int, int]: ...

    @property
    def dtype(self) -> np.dtype: ...

    def read(self, start: int, stop: int) -> np.ndarray:
        """Rows ``start`` to ``stop``, which lie within the shape, as ``(time, channel)``."""


@dataclass
class Recording:
    """An open file of samples, with what it says about them. Close it, or use ``with``.

    ``notes`` tells the user what was assumed in reading it. Only tables have ``names`` and
    ``labels``.
    """

    samples: Samples
    format: str
    sample_rate: float | None = None
    start_time_ns: int | None = None
    depths: np.ndarray | None = None
    channel_numbers: np.ndarray | None = None
    names: list[str] | None = None
    labels: list[str] | list[int] | None = None
    notes: list[str] = field(default_factory=list)
    resources: ExitStack = field(default_factory=ExitStack, repr=False)

    @property
    def shape(self) -> tuple[int, int]:
        return self.samples.shape

    @property
    def dtype(self) -> np.dtype:
        """int16, int32, float32 or float64: the narrowest that holds the stored values."""
        return working_dtype(self.samples.dtype)

    def require_rate(self) -> float:
        if self.sample_rate is None:
            raise InputError("the file does not state its sample rate: give --rate HZ", "rate")
        return self.sample_rate

    def read(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        """Rows ``start`` to ``stop``, clipped like a slice, as a C-ordered array."""
        start, stop, _ = slice(start, stop).indices(self.shape[0])
        if stop <= start:
            return np.empty((0, self.shape[1]), self.dtype)
        try:
            return np.ascontiguousarray(self.samples.read(start, stop), self.dtype)
        except (OSError, RuntimeError) as error:
            raise FormatError(f"samples {start} to {stop} cannot be read: {error}") from None

    def pieces(self, rows: int | None = None) -> Iterator[np.ndarray]:
        """The whole recording in order, ``rows`` at a time (by default, two million values)."""
        rows = rows or max(1, PIECE_VALUES // self.shape[1])
        for start in range(0, self.shape[0], rows):
            yield self.read(start, start + rows)

    def close(self) -> None:
        self.resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def working_dtype(dtype: np.dtype) -> np.dtype:
    if dtype.kind not in "biuf":
        raise FormatError(f"samples must be real numbers, not {dtype}")
    choices = (np.float32,) if dtype.kind == "f" else (np.int16, np.int32)
    return np.dtype(next((c for c in choices if np.can_cast(dtype, c)), np.float64))


def series_shape(shape: tuple[int, ...], channels_first: bool) -> tuple[int, int]:
    """The ``(time, channel)`` shape of a stored array. A vector is one channel."""
    if len(shape) == 1:
        return shape[0], 1
    if len(shape) != 2:
        raise FormatError(f"samples must have two axes, time and channel, not shape {shape}")
    return (shape[1], shape[0]) if channels_first else (shape[0], shape[1])


class Spread:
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
    recording.samples = Spread(recording.samples, np.r_[0, rows], np.r_[0, positions])
    recording.notes.append(f"{int(missing.sum()):,} rows that the times skip are read as missing")
