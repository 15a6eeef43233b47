"""Events, and what operators make of them."""

from typing import Any, Literal

from daswatch.answers import Answer


class Review(Answer):
    verdict: Literal["real", "false"]
    label: str | None
    """What it was, in the operator's words."""
    comment: str | None
    author: str | None
    """The name of the token that was used, if it has one."""
    time: str


class Event(Answer):
    """Something that happened on the fibre. Times are null on a stream with no clock."""

    id: str
    stream: str
    kind: str
    source: str
    open: bool
    start_sample: int
    stop_sample: int
    start_time: str | None
    stop_time: str | None
    first_channel: int
    last_channel: int
    first_depth: float | None
    last_depth: float | None
    zones: list[str]
    score: float
    severity_db: float | None
    """The peak's power over the reference. It is negative for a fall."""
    peak_sample: int | None
    peak_channel: int | None
    channels_per_second: float | None
    """The signed speed of a moving source or a wave."""
    metres_per_second: float | None
    closed_because: str | None
    """ended, merged, accepted, became_level_shift, flushed or reset; null while it is open."""
    review: Review | None
    clip: bool
    """Whether the raw samples around it are kept."""
    detail: dict[str, Any]
    """The evidence, which differs from kind to kind."""


class ClipPart(Answer):
    part: str
    start: int
    stop: int
    first_channel: int
    last_channel: int


class ClipParts(Answer):
    parts: list[ClipPart]


class EventPage(Answer):
    events: list[Event]
    next: str | None
    """Pass this as `cursor` for the next page."""
    partial: bool
    """True while history cannot be reached, so that older events are missing."""
    notes: list[str]
    """Why the page may not be what was meant: streams left out, or a kind that is not known."""
