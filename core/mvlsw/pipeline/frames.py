"""What goes into the pipeline, and what comes out."""

from dataclasses import dataclass, field
from functools import cache

import numpy as np

from mvlsw._arguments import whole_number
from mvlsw.errors import InputError
from mvlsw.products.waterfall.tiles import Tile
from mvlsw.results import Detections, Event, Rows, SeriesBlock

MAX_SAMPLE = 2**53  # beyond this, JSON readers lose whole numbers
MAX_TIME_NS = 2**63 - 1

_NATIVE = tuple(np.dtype(name) for name in ("int16", "int32", "float32", "float64"))


@dataclass(frozen=True)
class Frame:
    """A ``(time, channel)`` block of samples, and where it belongs.

    ``first_sample`` places it by the sender's counter, and ``start_time_ns`` by the sender's clock.
    With both, the counter places it and the time sets the clock. With neither, it follows the
    furthest sample seen. ``token`` is the caller's name for the frame.
    """

    samples: np.ndarray
    first_sample: int | None = None
    start_time_ns: int | None = None
    token: str = ""


@dataclass(frozen=True)
class Placement:
    """Rows ``offset`` to ``offset + length`` of a frame are the stream's samples from ``start``."""

    token: str
    offset: int
    length: int
    start: int


@dataclass
class Output:
    """The results that one call made final, and the latest version of each event that changed."""

    rows: list[Rows] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    tiles: list[Tile] = field(default_factory=list)
    placed: list[Placement] = field(default_factory=list)
    series: list[SeriesBlock] = field(default_factory=list)

    def add(self, other: "Output | Detections") -> None:
        """Append later results, with every version of each event."""
        for name, results in vars(other).items():
            getattr(self, name).extend(results)

    def extend(self, other: "Output") -> None:
        """Append a later output. An event that is in both keeps its later version only."""
        self.add(other)
        if other.events:
            self.events = list({event.id: event for event in self.events}.values())


@cache
def sample_type(dtype: np.dtype) -> np.dtype:
    """The first of int16, int32, float32 and float64 that holds every value of ``dtype``."""
    return next((native for native in _NATIVE if np.can_cast(dtype, native)), _NATIVE[-1])


def as_samples(samples: np.ndarray, channels: int) -> np.ndarray:
    """Return ``samples`` in C order and in one of the four types that the kernels take."""
    x = np.asarray(samples)
    if x.dtype.kind not in "biuf":
        raise InputError(f"samples must be real numbers, not {x.dtype}", "samples")
    if x.ndim != 2 or x.shape[1] != channels:
        raise InputError(
            f"samples have shape {x.shape} where (time, {channels}) is expected: "
            "give each row one value for each channel",
            "samples",
        )
    return np.ascontiguousarray(x, sample_type(x.dtype))


def checked(frame: Frame, channels: int) -> Frame:
    """Return the frame with samples that the kernels take and an address of plain integers."""
    counter, time_ns = frame.first_sample, frame.start_time_ns
    if counter is not None:
        counter = whole_number(counter, "first_sample", 0, MAX_SAMPLE)
    if time_ns is not None:
        time_ns = whole_number(time_ns, "start_time_ns", -MAX_TIME_NS, MAX_TIME_NS)
    return Frame(as_samples(frame.samples, channels), counter, time_ns, frame.token)
