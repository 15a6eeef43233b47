"""A filter on one stream's events, which means the same in the broker and in the database."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

Order = Literal["asc", "desc", "severity"]
NO_SEVERITY = 1e30  # the mildness of an event that has no severity, which puts it last


class Place(NamedTuple):
    """Where an event comes in its stream's listing."""

    mildness: float  # 0 unless the order is by severity
    start_sample: int
    name: str


def name_of(event_id: str) -> str:
    """An event's id without its stream's."""
    return event_id.rpartition(":")[2]


def mildness_of(event: dict[str, Any]) -> float:
    """Minus the severity, so that the severest sorts first."""
    return NO_SEVERITY if event.get("severity_db") is None else -event["severity_db"]


def place_of(event: dict[str, Any], order: Order) -> Place:
    mildness = mildness_of(event) if order == "severity" else 0.0
    return Place(mildness, event["start_sample"], name_of(event["id"]))


@dataclass(frozen=True)
class Filter:
    """None lets every event through. An open event has no end yet."""

    kinds: Collection[str] = ()
    source: str | None = None
    is_open: bool | None = None
    start: int | None = None
    stop: int | None = None
    zone: str | None = None
    # For one of these pairs, an event must end at or after the first, and begin by the second.
    channels: list[tuple[int, int]] | None = None
    min_severity_db: float | None = None
    verdict: str | None = None  # "none" for events with no review
    order: Order = "asc"
    after: Place | None = None

    def passes(self, event: dict[str, Any]) -> bool:
        """Whether an event passes all but ``verdict``, which only the database knows."""
        first, last = event["first_channel"], event["last_channel"]
        return (
            (not self.kinds or event["kind"] in self.kinds)
            and self.source in (None, event["source"])
            and self.is_open in (None, event["open"])
            and (self.start is None or event["open"] or event["stop_sample"] > self.start)
            and (self.stop is None or event["start_sample"] < self.stop)
            and (self.zone is None or self.zone in event["zones"])
            and (self.channels is None or any(last >= a and first <= b for a, b in self.channels))
            and (self.min_severity_db is None or mildness_of(event) <= -self.min_severity_db)
            and self.follows(place_of(event, self.order))
        )

    def follows(self, place: Place) -> bool:
        if self.after is None:
            return True
        return place < self.after if self.order == "desc" else place > self.after
