"""What a rule says, and the rules of a new installation."""

from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, StrictBool, model_validator

from daswatch.schemas import Metres, Name, Schema, Text

EVERY_DESTINATION = "*"
MAX_RULES = 200
# With this delay a place raises at most two alarms in ten minutes, which an operator can manage.
_CLEAR_SECONDS = 300.0

Priority = Literal["low", "medium", "high", "critical"]
Seconds = Annotated[float, Field(ge=0, le=366 * 86_400)]
Decibels = Annotated[float, Field(ge=-1000, le=1000)]
Texts = Annotated[list[Text], Field(min_length=1, max_length=256, fail_fast=True)]

# Members that mean nothing to a rule without `kinds`, and those that mean nothing to silence.
_OF_EVENTS = ("source", "detail", "min_severity_db", "min_events", "within_seconds")
_OF_THE_FIBRE = ("zones", "depths", "min_seconds")


class BandLevel(Schema):
    """A level in the band energy log that no channel should pass."""

    hz: float = Field(ge=0, le=1e7, description="Any frequency within the band.")
    above_db: Decibels = Field(description="As `/band-energy` gives it.")


class Rule(Schema):
    """When to raise an alarm. Give one of `kinds`, `band` and `silent_seconds`."""

    model_config = ConfigDict(
        json_schema_extra={"examples": [{"kinds": ["level_shift"], "priority": "high"}]}
    )

    kinds: Texts | None = Field(None, description="Kinds of event, or a model's classes.")
    band: BandLevel | None = None
    silent_seconds: Annotated[Seconds, Field(ge=1)] | None = Field(
        None, description="Alarm when no frame has been processed for this long."
    )

    streams: Annotated[list[Name], Field(min_length=1, max_length=256)] | None = None
    zones: Texts | None = None
    depths: Annotated[list[Metres], Field(min_length=2, max_length=2)] | None = Field(
        None, description="From and to, in metres."
    )
    source: Text | None = Field(None, description="Only events of this source, such as `model`.")
    detail: Annotated[dict[Text, StrictBool | Text], Field(max_length=16)] | None = Field(
        None, description="Values that an event's `detail` must have."
    )
    min_severity_db: Decibels | None = None
    min_seconds: Seconds | None = Field(None, description="How long it must last.")
    min_events: int | None = Field(
        None, ge=1, le=1000, description="How many events must begin within `within_seconds`."
    )
    within_seconds: Seconds | None = None

    clear_seconds: Seconds | None = Field(
        None, description="The quiet time that clears an alarm: 300, or 0 for silence."
    )
    priority: Priority = "medium"
    notify: Annotated[list[Text], Field(max_length=64)] = Field(
        [EVERY_DESTINATION], description="Names of destinations. `*` stands for all."
    )
    enabled: bool = True

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        given = {name for name, value in self if value is not None}
        if len(given & {"kinds", "band", "silent_seconds"}) != 1:
            raise ValueError("give one of kinds, band and silent_seconds")
        unused = () if self.kinds else _OF_EVENTS if self.band else _OF_EVENTS + _OF_THE_FIBRE
        if extra := sorted(given.intersection(unused)):
            subject = "band" if self.band else "silent_seconds"
            raise ValueError(f"{extra[0]} means nothing with {subject}: leave it out")
        if len(given & {"min_events", "within_seconds"}) == 1:
            raise ValueError("give min_events and within_seconds together")
        if self.depths:
            self.depths = sorted(self.depths)
        if self.clear_seconds is None:
            self.clear_seconds = 0.0 if self.silent_seconds else _CLEAR_SECONDS
        return self

    def covers(self, stream_id: str) -> bool:
        return self.enabled and (self.streams is None or stream_id in self.streams)

    def matches(self, event: dict[str, Any]) -> bool:
        """Whether an event passes all but the conditions on duration and rate."""
        if not self.kinds or event["kind"] not in self.kinds:
            return False
        severity, ends = event.get("severity_db"), (event["first_depth"], event["last_depth"])
        if self.min_severity_db is not None and (
            severity is None or severity < self.min_severity_db
        ):
            return False
        if self.depths and (
            None in ends or max(ends) < self.depths[0] or min(ends) > self.depths[1]
        ):
            return False
        return (
            self.source in (None, event["source"])
            and (self.zones is None or any(zone in self.zones for zone in event["zones"]))
            and all(event["detail"].get(k) == value for k, value in (self.detail or {}).items())
        )


# They are stored on first use, so a change here reaches new installations only.
DEFAULT_RULES = {
    "level-shift": Rule(kinds=["level_shift"], detail={"extent": "local"}, priority="high"),
    "whole-fibre-shift": Rule(kinds=["level_shift"], detail={"extent": "fibre"}, priority="low"),
    "lasting-stripe": Rule(kinds=["stripe"], source="detector", min_seconds=10),
    "frequent-stripes": Rule(
        kinds=["stripe"], source="detector", min_events=20, within_seconds=300
    ),
    "lost-data": Rule(kinds=["gap"], detail={"filled": False}, priority="low"),
    "silent-stream": Rule(silent_seconds=300, priority="high"),
}
