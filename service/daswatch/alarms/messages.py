"""The messages that a change to an alarm puts in the outbox."""

import time
from typing import Any

from daswatch.alarms.destinations import destination_urls
from daswatch.alarms.rules import EVERY_DESTINATION
from daswatch.alarms.text import shown
from daswatch.describe import iso_time
from daswatch.settings import Settings

LIVE_FEED = "(live feed)"  # a destination that no variable can name

Message = tuple[str, dict[str, Any]]  # a destination, and what a webhook gets


def now_iso() -> str:
    return iso_time(time.time_ns())


def payload(kind: str, data: dict[str, Any]) -> dict[str, Any]:
    return {"type": kind, "timestamp": now_iso(), "data": data}


def messages(change: str, alarm: dict[str, Any], settings: Settings, notify: bool) -> list[Message]:
    """One for the live feed and, if ``notify``, one for each of the alarm's destinations."""
    names = set(alarm["notify"] if notify else ())
    if EVERY_DESTINATION in names:
        names = names - {EVERY_DESTINATION} | destination_urls().keys()
    body = payload(f"alarm.{change}", shown(alarm, settings))
    return [(name, body) for name in (LIVE_FEED, *sorted(names))]
