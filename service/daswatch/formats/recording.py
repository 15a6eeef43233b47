"""The one interface behind which every kind of file is read."""

from bisect import bisect_right
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Protocol, Self

import numpy as np

from daswatch.formats.errors import IncompleteError
from mvlsw.errors import FormatError, InputError
from mvlsw.pipeline.frames import sample_type

PIECE_VALUES = 2**21
VELOCITY_NOTE = (
    "the file holds velocity or displacement, which accumulates along the fibre, so neighbouring "
    "channels are subtracted; --no-differentiate stops this"
)
# A model does not record whether it was trained on differences, so nothing is assumed for it.
VELOCITY_NOTE_FOR_MODEL = (
    "the file holds velocity or displacement, but is not differentiated, since the model must read "
    "what it was trained on: give --differentiate to both"
)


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
    ``labels``. ``depths`` are in metres.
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
    # (row, time in ns) wherever the clock is set after row 0, in the order of the rows.
    anchors: list[tuple[int, int]] = field(default_factory=list)
    # The rows that the file skips, in order. They are read as NaN.
    gaps: list[range] = field(default_factory=list)
    velocity: bool = False  # the file says that it holds velocity, or displacement
    wrap_period: float | None = None  # the range of the stored integers, in the samples' unit
    cut_short: bool = False  # the file ends early, and only its whole rows are read
    possible_rates: list[str] = field(default_factory=list)  # for the message if there is no rate

    def __post_init__(self) -> None:
        self.wrap_period = self.wrap_period or integer_range(self.samples.dtype)

    @property
    def shape(self) -> tuple[int, int]:
        return self.samples.shape

    @property
    def dtype(self) -> np.dtype:
        """int16, int32, float32 or float64: the narrowest that holds the stored values."""
        return working_dtype(self.samples.dtype)

    def require_rate(self) -> float:
        if self.sample_rate is None:
            hint = f" (it has {', '.join(self.possible_rates)})" if self.possible_rates else ""
            raise InputError(f"no sample rate was found in the file{hint}: give --rate HZ", "rate")
        return self.sample_rate

    def time_ns(self, row: int, default_rate: float | None = None) -> int | None:
        """The time of a row in ns since 1970, or None if the start time or the rate is unknown."""
        rate = self.sample_rate or default_rate
        if self.start_time_ns is None or rate is None:
            return None if row else self.start_time_ns
        count = bisect_right(self.anchors, row, key=lambda anchor: anchor[0])
        first, time_ns = self.anchors[count - 1] if count else (0, self.start_time_ns)
        return time_ns + round((row - first) * 1e9 / rate)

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
        for span in self.spans(rows):
            yield self.read(span.start, span.stop)

    def spans(self, rows: int | None = None, start: int = 0) -> Iterator[range]:
        """The rows of each piece from ``start``. A new piece begins wherever the clock is set."""
        rows = rows or max(1, PIECE_VALUES // self.shape[1])
        edges = [start, *(row for row, _ in self.anchors if row > start), self.shape[0]]
        for first, stop in pairwise(edges):
            for row in range(first, stop, rows):
                yield range(row, min(row + rows, stop))

    def in_gap(self, rows: range) -> bool:
        """Whether the file skips all of these rows."""
        count = bisect_right(self.gaps, rows.start, key=lambda gap: gap.start)
        return count > 0 and rows.stop <= self.gaps[count - 1].stop

    def note_cut(self, absent: int | None = None) -> None:
        """Record that the file ends early, with ``absent`` rows missing if that is known."""
        if not self.shape[0]:
            raise IncompleteError("the file is cut short before its first whole row")
        lost = f", and {absent:,} are absent" if absent else ""
        self.notes.append(f"the file is cut short: its {self.shape[0]:,} whole rows are read{lost}")
        self.cut_short = True

    def close(self) -> None:
        self.resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def working_dtype(dtype: np.dtype) -> np.dtype:
    if dtype.kind not in "biuf":
        raise FormatError(f"samples must be real numbers, not {dtype}")
    return sample_type(dtype)


def integer_range(dtype: np.dtype) -> float | None:
    """The range at which phase wraps in this type, if it is an integer of 16 or 32 bits."""
    return 256.0**dtype.itemsize if dtype.kind in "iu" and dtype.itemsize in (2, 4) else None


def series_shape(shape: tuple[int, ...], channels_first: bool) -> tuple[int, int]:
    """The ``(time, channel)`` shape of a stored array. A vector is one channel."""
    if len(shape) == 1:
        return shape[0], 1
    if len(shape) != 2:
        raise FormatError(f"samples must have two axes, time and channel, not shape {shape}")
    return (shape[1], shape[0]) if channels_first else (shape[0], shape[1])
