"""What the stages of the pipeline hand back. Sample ranges are half-open, channel ranges closed."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np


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


@dataclass(frozen=True)
class Rows:
    """Class probabilities. Row ``i`` covers ``hop`` samples from ``start + i * hop``.

    The last row may be cut short by ``stop``.
    """

    source: str  # "detector" or "model"
    classes: tuple[str, ...]
    zones: tuple[str, ...]
    start: int
    stop: int
    hop: int
    values: np.ndarray  # (row, zone, class), float32
    start_time_ns: int | None = None


@dataclass
class Verdicts:
    """The rows that have become final, and the latest version of each event that changed."""

    rows: list[Rows] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
