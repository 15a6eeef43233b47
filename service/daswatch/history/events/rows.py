"""The columns that are derived from an event, so that it can be found quickly."""

import hashlib
import json
import math
from typing import Any

from daswatch.history.events.filters import NO_SEVERITY, mildness_of, name_of

OPEN = 2**62  # the stop of an open event
# An event of length class k is shorter than 256**k samples, so one that reaches into a range
# began at most that long before it. The last class is that of open events.
LENGTH_CLASSES = range(9)
_FIBRE_BINS = 16
_SEVERITY_BIN_DB = 2.0


def longest(length_class: int) -> int:
    return min(256**length_class, OPEN)


def zone_text(*names: str) -> str:
    return "".join(f"\n{name}" for name in names) + "\n"


def facet_row(stream: int, channels: int, event: dict[str, Any]) -> dict[str, Any]:
    width, mildness = math.ceil(channels / _FIBRE_BINS), mildness_of(event)
    if mildness != NO_SEVERITY:
        mildness = math.floor(mildness / _SEVERITY_BIN_DB) * _SEVERITY_BIN_DB
    row = {
        "stream": stream,
        "kind": event["kind"],
        "source": event["source"],
        "zones": zone_text(*event["zones"]),
        "first_channel": event["first_channel"] // width * width,
        "last_channel": (event["last_channel"] // width + 1) * width - 1,
        "mildness": mildness,
    }
    digest = hashlib.sha256(json.dumps(row).encode()).digest()
    return {"key": int.from_bytes(digest[:8], signed=True), **row}


def event_row(facet: dict[str, Any], event: dict[str, Any]) -> dict[str, Any]:
    stop = OPEN if event["open"] else event["stop_sample"]
    return {
        "stream": facet["stream"],
        "name": name_of(event["id"]),
        "facet": facet["key"],
        "start_sample": event["start_sample"],
        "stop_sample": stop,
        "length_class": math.ceil((stop - event["start_sample"]).bit_length() / 8),
        "first_channel": event["first_channel"],
        "last_channel": event["last_channel"],
        "mildness": mildness_of(event),
        "body": json.dumps(event, separators=(",", ":")),
    }
