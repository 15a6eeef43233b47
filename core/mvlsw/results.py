"""What the stages of the pipeline hand back. Sample ranges are half-open, channel ranges closed."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

ClosedBecause = Literal["ended", "merged", "accepted", "became_level_shift", "flushed", "reset"]


@dataclass(frozen=True)
class Zone:
    """A named run of channels that is judged as one."""

    name: str
    first_channel: int
    last_channel: int


@dataclass(frozen=True)
class Event:
    """Something that happened on the fibre.

    An event is handed back again, under the same ``id``, as it grows, and a last time with
    ``open`` false. It is never withdrawn. ``detail`` holds finite JSON values only.
    """

    id: str
    kind: str
    source: str  # "detector", "model" or "gaps"
    start_sample: int
    stop_sample: int
    first_channel: int
    last_channel: int
    score: float  # from 0 to 1
    open: bool = False
    zones: tuple[str, ...] = ()
    detail: dict[str, Any] = field(default_factory=dict)
    start_time_ns: int | None = None
    stop_time_ns: int | None = None
    severity_db: float | None = None  # the peak's power over the reference; negative for a fall
    peak_sample: int | None = None
    peak_channel: int | None = None
    channels_per_second: float | None = None  # of a moving source or a wave; signed
    closed_because: ClosedBecause | None = None  # None while it is open


@dataclass(frozen=True)
class Rows:
    """Class probabilities. Row ``i`` covers ``hop`` samples from ``start + i * hop``.

    The last row may be cut short by ``stop``.
    """

    source: str  # "detector", "model", or another stage's name
    classes: tuple[str, ...]
    zones: tuple[str, ...]
    start: int
    stop: int
    hop: int
    values: np.ndarray  # (row, zone, class), float32
    start_time_ns: int | None = None


@dataclass(frozen=True)
class SeriesBlock:
    """Rows of a named series. Row ``i`` covers ``step`` samples from ``start + i * step``.

    The last row may be cut short by ``stop``. Each array has one entry a row along its first axis,
    and ``attributes`` holds JSON values that are true of every row.
    """

    name: str
    start: int
    stop: int
    step: int
    arrays: dict[str, np.ndarray]
    attributes: dict[str, Any] = field(default_factory=dict)
    start_time_ns: int | None = None

    def __len__(self) -> int:
        return len(next(iter(self.arrays.values())))


@dataclass
class Detections:
    """The rows that have become final, and the latest version of each event that changed."""

    rows: list[Rows] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
