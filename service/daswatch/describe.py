"""Events, times and users' text, in the one form that the commands and the API share."""

from __future__ import annotations

import math
import statistics
from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import numpy as np

    from mvlsw.results import Event

_EPOCH = datetime(1970, 1, 1)
_FIRST_NS, _LAST_NS = (
    (limit - _EPOCH) // timedelta(microseconds=1) * 1000 for limit in (datetime.min, datetime.max)
)


def iso_time(ns: int) -> str:
    """Nanoseconds since 1970 as UTC in ISO 8601, to the nearest microsecond.

    A wild counter can put a sample outside the years 1 to 9999; such a time is clamped.

    >>> iso_time(1_700_000_000_123_456_789)
    '2023-11-14T22:13:20.123457Z'
    """
    microseconds = (min(max(int(ns), _FIRST_NS), _LAST_NS) + 500) // 1000
    return (_EPOCH + timedelta(microseconds=microseconds)).isoformat(timespec="microseconds") + "Z"


def event_json(event: Event, depths: Sequence[float] | np.ndarray | None = None) -> dict[str, Any]:
    """An event as JSON values. ``depths`` has one entry a channel. What is unknown is None."""

    def time(ns: int | None) -> str | None:
        return None if ns is None else iso_time(ns)

    def depth(channel: int) -> float | None:
        if depths is None or not math.isfinite(value := float(depths[channel])):
            return None
        return round(value, 4)

    def metres_per_second() -> float | None:
        """Positive towards greater depth, by the mean spacing of the event's channels."""
        if event.channels_per_second is None or depths is None or len(depths) < 2:
            return None
        first = min(event.first_channel, len(depths) - 2)
        last = max(event.last_channel, first + 1)
        spacing = (float(depths[last]) - float(depths[first])) / (last - first)
        return event.channels_per_second * spacing if math.isfinite(spacing) else None

    return {
        "id": event.id,
        "kind": event.kind,
        "source": event.source,
        "open": bool(event.open),
        "start_sample": int(event.start_sample),
        "stop_sample": int(event.stop_sample),
        "start_time": time(event.start_time_ns),
        "stop_time": time(event.stop_time_ns),
        "first_channel": int(event.first_channel),
        "last_channel": int(event.last_channel),
        "first_depth": depth(event.first_channel),
        "last_depth": depth(event.last_channel),
        "zones": list(event.zones),
        "score": round(float(event.score), 6),
        "severity_db": None if event.severity_db is None else round(float(event.severity_db), 2),
        "peak_sample": None if event.peak_sample is None else int(event.peak_sample),
        "peak_channel": None if event.peak_channel is None else int(event.peak_channel),
        "channels_per_second": _rounded(event.channels_per_second),
        "metres_per_second": _rounded(metres_per_second()),
        "closed_because": event.closed_because,
        "detail": event.detail,
    }


def _rounded(speed: float | None) -> float | None:
    return None if speed is None else float(f"{speed:.4g}")


def csv_cell(value: Any) -> Any:
    """Keep text that a spreadsheet would run as a formula as text."""
    dangerous = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if dangerous else value


def printable(text: str) -> str:
    """Names come from files and users, and must not steer the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def channel_spacing(depths: Sequence[float] | np.ndarray | None) -> float | None:
    """The usual metres from one channel to the next, or None if the depths do not say.

    >>> channel_spacing([10.0, 8.0, 6.0, 1.0])
    2.0
    """
    steps = [] if depths is None else [abs(float(b - a)) for a, b in pairwise(depths)]
    steps = [step for step in steps if 0 < step < math.inf]
    return float(f"{statistics.median(steps):.6g}") if steps else None
