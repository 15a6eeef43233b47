"""Events as CSV, in the one form that the API and the commands share."""

import csv
import io
from collections.abc import Iterable, Mapping
from typing import Any

from daswatch.describe import csv_cell

# New columns go at the end, since programs may read them by position.
_MEMBERS = (
    "id", "stream", "kind", "source", "open", "start_sample", "stop_sample", "start_time",
    "stop_time", "first_channel", "last_channel", "first_depth", "last_depth", "score", "zones",
    "severity_db", "peak_sample", "peak_channel", "channels_per_second", "metres_per_second",
    "closed_because", "clip",
)  # fmt: skip
_OF_REVIEW = ("verdict", "label", "comment", "author", "time")
HEADER = ",".join([*_MEMBERS, *(f"review_{name}" for name in _OF_REVIEW)]) + "\r\n"


def csv_rows(events: Iterable[Mapping[str, Any]]) -> str:
    """One row an event, but none for a merged one: the event that it ran into covers it."""
    text = io.StringIO()
    writer = csv.writer(text)
    for event in events:
        if event["closed_because"] != "merged":
            review = event["review"] or {}
            values = [*(event[name] for name in _MEMBERS), *map(review.get, _OF_REVIEW)]
            writer.writerow(map(_cell, values))
    return text.getvalue()


def _cell(value: object) -> object:
    if isinstance(value, list):
        value = " ".join(value)
    if isinstance(value, bool):
        return str(value).lower()
    return csv_cell(value)
