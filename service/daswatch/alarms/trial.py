"""Trying a rule on what is recorded, with the same tracker that a live stream has."""

import math
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

from daswatch.alarms.fibre import Fibre
from daswatch.alarms.rules import Rule
from daswatch.alarms.tracker import Alarm, Tracker
from daswatch.alarms.triggers import BAND_ENERGY, BAND_LEVEL, Trigger, loud_runs, silence
from daswatch.records import EventQuery, Records, StreamRecords

_PAGE = 1000


class Replay(NamedTuple):
    alarms: list[Alarm]
    seconds: float  # of data
    cut_short: bool  # by the deadline


def replay(
    records: Records,
    stream: StreamRecords,
    rule: Rule,
    start: int | None,
    stop: int | None,
    deadline: float,
) -> Replay:
    """The alarms that a rule would have raised between two samples, had nobody acted on them."""
    fibre = Fibre.of(stream.state)
    tracker, status = Tracker("trial", rule, fibre), stream.state.status
    known = stream.reach()["reach"].get(BAND_ENERGY if rule.band else "events", {})
    start = max(start or 0, known.get("start", 0))
    end = status["pipeline"]["processed_samples"] if status else 0
    stop, cut_short = end if stop is None else min(stop, end), False
    for trigger in _triggers(records, stream, tracker, fibre, start, stop) if start < stop else ():
        if time.monotonic() > deadline:
            stop, cut_short = trigger.stop if rule.band else trigger.start, True
            break
        tracker.take(trigger)
    tracker.advance(stop)
    raised = [alarm for change, alarm in tracker.changes if change == "raised"]
    return Replay(raised, max(stop - start, 0) / fibre.sample_rate, cut_short)


def _triggers(
    records: Records, stream: StreamRecords, tracker: Tracker, fibre: Fibre, start: int, stop: int
) -> Iterator[Trigger]:
    rule = tracker.rule
    if rule.band:
        for block in stream.series.blocks(BAND_ENERGY, start, stop):
            yield from loud_runs(rule, fibre, block, tracker.open.get(BAND_LEVEL))
        return
    query = EventQuery(fibre.stream_id, rule.kinds or ["gap"], start=start, stop=stop)
    for event in _events(records, query):
        if rule.matches(event):
            yield Trigger.of_event(event)
        elif _is_silence(event, fibre, rule.silent_seconds or math.inf):
            yield silence(fibre, event["start_sample"], True)
            yield silence(fibre, event["stop_sample"], False)


def _is_silence(gap: dict[str, Any], fibre: Fibre, seconds: float) -> bool:
    """History does not say when frames came, so a gap on the whole fibre stands for a silence."""
    whole = gap["last_channel"] - gap["first_channel"] + 1 == fibre.channels
    return whole and gap["stop_sample"] - gap["start_sample"] >= seconds * fibre.sample_rate


def _events(records: Records, query: EventQuery) -> Iterator[dict[str, Any]]:
    cursor = None
    while True:
        page = records.events.search(query, cursor, _PAGE)
        yield from page.events
        if (cursor := page.next) is None:
            return
