"""Alarms, the rules that raise them, and the destinations that are told."""

from typing import Any, Literal, NotRequired

from daswatch.answers import Answer


class AlarmAction(Answer):
    action: Literal["acknowledged", "shelved", "unshelved"]
    author: str | None
    """The name of the token that was used, if it has one."""
    comment: str | None
    time: str
    until: str | None
    """The end of a shelving."""


class Alarm(Answer):
    """Related events that ask a person to act."""

    id: str
    rule: str
    stream: str
    state: Literal["active", "cleared", "shelved"]
    acknowledged: bool
    priority: Literal["low", "medium", "high", "critical"]
    summary: str
    link: str
    """Its first event on the dashboard, or else its stream."""
    notify: list[str]
    kinds: list[str]
    """Those of its events, or `band_level`, or `silence`."""
    zone: str | None
    """Where it was strongest when it was raised. Null for the whole fibre."""
    zones: list[str]
    first_channel: int
    last_channel: int
    first_depth: float | None
    last_depth: float | None
    severity_db: float | None
    """That of its strongest event."""
    start_sample: int
    stop_sample: int
    start_time: str | None
    """When its first event began, by the stream's clock."""
    events: list[str]
    """The ids of its first 99 events, and of the latest."""
    event_count: int
    raised_time: str
    cleared_time: str | None
    shelved_until: str | None
    actions: list[AlarmAction]


class AlarmPage(Answer):
    alarms: list[Alarm]
    next: str | None
    """Pass this as `cursor` for the next page."""


class StoredRule(Answer):
    """A rule's members as a PUT takes them. Those that are not set are left out."""

    name: str
    author: str | None
    """The name of the token that last changed it."""
    changed_time: str
    kinds: NotRequired[list[str]]
    band: NotRequired[dict[str, float]]
    silent_seconds: NotRequired[float]
    streams: NotRequired[list[str]]
    zones: NotRequired[list[str]]
    depths: NotRequired[list[float]]
    source: NotRequired[str]
    detail: NotRequired[dict[str, Any]]
    min_severity_db: NotRequired[float]
    min_seconds: NotRequired[float]
    min_events: NotRequired[int]
    within_seconds: NotRequired[float]
    clear_seconds: float
    priority: Literal["low", "medium", "high", "critical"]
    notify: list[str]
    enabled: bool
    warnings: NotRequired[list[str]]
    """After a PUT: what the rule names that no stream has now."""


class RuleList(Answer):
    rules: list[StoredRule]


class TrialAlarm(Answer):
    stream: str
    summary: str
    start_sample: int
    stop_sample: int
    start_time: str | None
    event_count: int


class Trial(Answer):
    """What a rule would have done."""

    count: int
    """How many alarms it would have raised."""
    hours: float
    """Of data, summed over the streams."""
    per_day: float | None
    """Alarms for each day of data."""
    alarms: list[TrialAlarm]
    """The first 100."""
    notes: list[str]


class Destination(Answer):
    """Where notifications go. Its URL is never shown."""

    name: str
    kind: Literal["webhook", "apprise"] | None
    """Null if its variable is no longer set."""
    waiting: int
    """Messages that are not yet delivered."""
    waiting_since: str | None
    delivered: int
    failures: int
    delivered_time: str | None
    error: str | None
    """Why the last attempt failed."""
    disabled: bool
    """It answered 410, and gets nothing until a test succeeds."""


class DestinationList(Answer):
    destinations: list[Destination]


class DeliveryTest(Answer):
    id: str
    """The message's, as in `webhook-id`."""
    delivered: bool
    error: str | None
