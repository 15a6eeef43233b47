"""The settings of one stream."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np

from mvlsw._arguments import fraction, positive, whole_number
from mvlsw.errors import InputError
from mvlsw.pipeline.frames import MAX_TIME_NS
from mvlsw.results import Zone

DEFAULT_MAX_GAP = 32  # samples
MAX_MAX_GAP = 4096
DEFAULT_REORDER_WAIT = 2.0  # seconds
MAX_REORDER_WAIT = 3600.0
RATES = (1e-6, 1e9)
# These may change while the pipeline runs.
LIVE = ("sensitivity", "spacing", "zones", "differentiate", "wrap_period", "find_dropouts")


@dataclass(frozen=True)
class PipelineSettings:
    """How a stream is ordered and judged. None stands for the default.

    ``start_time_ns`` is the UTC time of sample 0. ``hop``, ``warmup`` and ``max_gap`` are in
    samples, and ``reorder_wait`` is in seconds of sample time. ``differentiate`` takes the
    difference along the fibre before anything else. ``spacing`` is the metres from one channel
    to the next, where that is known.

    ``logs`` turns on the band-energy and low-frequency logs, which level shifts are found in.
    ``bands`` holds ``(low, high)`` pairs or ascending edges in Hz, ``band_window`` is the seconds
    in a row of band energy, and ``low_frequency_rate`` is that log's rows a second.

    ``wrap_period`` is the range at which phase wraps, such as 65536. By default it is that of the
    frames' integer type, and 0 never unwraps. ``find_dropouts`` takes rows that are zero or
    repeated on every live channel for gaps, and is on by default.
    """

    channels: int
    sample_rate: float
    start_time_ns: int | None = None
    zones: int | Sequence[Zone] | None = None
    hop: int | None = None
    sensitivity: float = 0.5
    warmup: int | None = None
    differentiate: bool = False
    max_gap: int | None = None
    reorder_wait: float | None = None
    detector: bool = True
    waterfall: bool = True
    spacing: float | None = None
    logs: bool = True
    bands: Sequence[Sequence[float]] | Sequence[float] | None = None
    band_window: float | None = None
    low_frequency_rate: float | None = None
    wrap_period: float | None = None
    find_dropouts: bool | None = None

    def as_json(self) -> dict[str, Any]:
        """The settings as they were given, as JSON values."""
        return json.loads(json.dumps(asdict(self), default=lambda v: np.asarray(v).tolist()))

    def with_json(self, values: Mapping[str, Any]) -> Self:
        """These settings with some replaced by values that :meth:`as_json` gave."""
        changes = dict(values)
        if isinstance(zones := changes.get("zones"), list):
            changes["zones"] = tuple(Zone(**zone) for zone in zones)
        return replace(self, **changes)

    def with_defaults(self, resolved: Mapping[str, Any]) -> Self:
        """These settings with ``resolved`` values in place of those that are None."""
        return self.with_json({k: v for k, v in resolved.items() if getattr(self, k) is None})

    @property
    def longest_fill(self) -> int:
        """``max_gap``, or its default."""
        return DEFAULT_MAX_GAP if self.max_gap is None else self.max_gap

    @property
    def wait_seconds(self) -> float:
        """``reorder_wait``, or its default."""
        return DEFAULT_REORDER_WAIT if self.reorder_wait is None else self.reorder_wait

    def check(self) -> None:
        """Refuse what is out of range. The stages check the settings that only they read."""
        whole_number(self.channels, "channels", 1)
        whole_number(self.start_time_ns or 0, "start_time_ns", -MAX_TIME_NS, MAX_TIME_NS)
        whole_number(self.longest_fill, "max_gap", 0, MAX_MAX_GAP)
        if self.hop is not None:
            whole_number(self.hop, "hop", 1)
        fraction(self.sensitivity, "sensitivity")
        if self.wrap_period not in (None, 0):
            positive(self.wrap_period, "wrap_period")
        if self.spacing is not None:
            positive(self.spacing, "spacing")
        if not RATES[0] <= self.sample_rate <= RATES[1]:
            raise InputError(
                f"sample_rate must be from {RATES[0]:g} to {RATES[1]:g} Hz, not {self.sample_rate}",
                "sample_rate",
            )
        if not 0 <= self.wait_seconds <= MAX_REORDER_WAIT:
            raise InputError(
                f"reorder_wait must be from 0 to {MAX_REORDER_WAIT:g} seconds, "
                f"not {self.reorder_wait}",
                "reorder_wait",
            )
        if self.differentiate and self.channels < 2:
            raise InputError(
                "differentiate subtracts neighbouring channels, so it needs at least two",
                "differentiate",
            )
