"""A query for events, its answer, and the cursor that leads from one page to the next."""

import base64
import json
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, FiniteFloat, TypeAdapter

from daswatch.history.events.filters import Order, Place, name_of
from mvlsw import InputError

Event = dict[str, Any]
_Sample = Annotated[int, Field(ge=-(2**61), le=2**61)]
_CURSOR: TypeAdapter[Any] = TypeAdapter(
    tuple[str, _Sample, str] | tuple[str, _Sample, str, FiniteFloat]
)
_PLACES = TypeAdapter(dict[str, tuple[_Sample, str]])
_MOST_RUNS = 64  # of channels, that a range of depths is turned into


@dataclass(frozen=True)
class EventQuery:
    """None lets every event through. Ranges are those that an event must overlap."""

    stream: str | None = None
    kinds: Collection[str] = ()
    source: str | None = None
    is_open: bool | None = None
    start: int | None = None
    stop: int | None = None
    start_time_ns: int | None = None
    stop_time_ns: int | None = None
    zone: str | None = None
    min_depth: float | None = None
    max_depth: float | None = None
    min_severity_db: float | None = None
    verdict: str | None = None  # "real", "false", or "none" for events with no review
    # By stream and start, either way; the severest first; or by time, across streams.
    order: Order | Literal["oldest", "newest"] = "asc"


@dataclass
class EventPage:
    events: list[Event] = field(default_factory=list)
    next: str | None = None
    partial: bool = False  # history is away, so these are only those that the broker holds
    skipped: list[str] = field(default_factory=list)  # streams with no clock or no depths to go by


def encode_cursor(stream: str, last: Place, order: Order) -> str:
    place = [stream, last.start_sample, f"{stream}:{last.name}"]
    return _encoded([*place, last.mildness] if order == "severity" else place)


def decode_cursor(cursor: str, order: Order) -> tuple[str, Place]:
    with _decoded(cursor) as text:
        stream, start, event_id, *mildness = _CURSOR.validate_json(text)
        (first,) = mildness if order == "severity" else [*mildness, 0.0]
    return stream, Place(first, start, name_of(event_id))


def encode_places(places: dict[str, Place]) -> str:
    """The cursor of a listing by time. A clock can step back, so it has each stream's place."""
    return _encoded({stream: last[1:] for stream, last in places.items()})


def decode_places(cursor: str) -> dict[str, Place]:
    with _decoded(cursor) as text:
        return {stream: Place(0.0, *last) for stream, last in _PLACES.validate_json(text).items()}


def _encoded(value: object) -> str:
    return base64.urlsafe_b64encode(json.dumps(value).encode()).decode().rstrip("=")


@contextmanager
def _decoded(cursor: str) -> Iterator[bytes]:
    try:
        yield base64.urlsafe_b64decode(cursor + "==")
    except ValueError:
        raise InputError("the cursor must be the `next` of an earlier page", "cursor") from None


def channel_runs(
    depths: list[float], low: float | None, high: float | None
) -> list[tuple[int, int]]:
    """The runs of channels within a range of depths. A fibre that turns back has several.

    Where the range falls between two channels, the pair is reversed, so that an event needs both.

    >>> channel_runs([0, 10, 20, 30, 20, 10], 5, 20), channel_runs([0, 10, 20], 12, 13)
    ([(1, 2), (4, 5)], [(2, 1)])
    """
    at = np.array(depths)
    side = (at > (np.inf if high is None else high)) * 1 - (at < (-np.inf if low is None else low))
    edges = np.flatnonzero(np.diff(np.r_[False, side == 0, False])).reshape(-1, 2).tolist()
    runs = [(first, stop - 1) for first, stop in edges]
    runs += [(i + 1, i) for i in np.flatnonzero(side[1:] * side[:-1] < 0).tolist()]
    return runs if len(runs) <= _MOST_RUNS else [(min(map(min, runs)), max(map(max, runs)))]
