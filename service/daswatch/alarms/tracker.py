"""One rule on one stream: raising, growing and clearing its alarms. It does no I/O.

Delays are counted in samples, so a replay of history gives the alarms that a live run gave.
"""

import uuid
from collections.abc import Iterable
from typing import Any

from daswatch.alarms.fibre import Fibre
from daswatch.alarms.rules import Rule
from daswatch.alarms.triggers import Trigger

Alarm = dict[str, Any]  # as daswatch.answers.alarms.Alarm, less what depends on when it is read

MOST_UNACKNOWLEDGED = 5  # past this many, a new place joins the nearest of them
MOST_EVENT_IDS = 100
_OPEN_LAG_SECONDS = 2.0  # an event is still open about this long after its end


class Tracker:
    """``changes`` collects (``"raised"`` or ``"cleared"``, alarm), in order."""

    def __init__(
        self,
        name: str,
        rule: Rule,
        fibre: Fibre,
        alarms: Iterable[Alarm] = (),
        state: dict[str, Any] | None = None,
    ) -> None:
        self.name, self.rule, self._fibre = name, rule, fibre
        self.alarms = {alarm["id"]: alarm for alarm in alarms}  # those that are not cleared
        self.changes: list[tuple[str, Alarm]] = []
        state = state or {"open": [], "recent": []}
        self.open = {stored["id"]: Trigger(**stored) for stored in state["open"]}
        self._recent = [Trigger(**stored) for stored in state["recent"]]  # for a rate, by start

    def state(self) -> dict[str, Any]:
        return {
            "open": [vars(trigger) for trigger in self.open.values()],
            "recent": [vars(trigger) for trigger in self._recent],
        }

    def take_event(self, event: dict[str, Any]) -> None:
        if event["id"] in self.open or self.rule.matches(event):
            self.take(Trigger.of_event(event))

    def take(self, trigger: Trigger) -> None:
        """Take a new trigger, or a later version of an open one."""
        if known := self.open.pop(trigger.id, None):
            trigger.counted, trigger.alarm = known.counted, known.alarm
        if trigger.open:
            self.open[trigger.id] = trigger
        if trigger.alarm in self.alarms:
            self._extend(self.alarms[trigger.alarm], trigger)
        elif not trigger.counted and self._lasts(trigger.stop - trigger.start):
            self._count(trigger)

    def advance(self, processed: int, idle_seconds: float = 0.0) -> None:
        """Say that every trigger up to sample ``processed`` is taken, and none came since."""
        lag = self._samples(_OPEN_LAG_SECONDS)
        for trigger in list(self.open.values()):
            # Some events are not reported again while they last.
            waiting = trigger.is_event and not trigger.counted
            if waiting and self._lasts(processed - lag - trigger.start):
                self._count(trigger)
        self._clear_quiet(processed + self._samples(idle_seconds))

    def reconsider(self, open_events: Iterable[dict[str, Any]]) -> None:
        """Take up a rule that is new or has changed, given the events that are open now."""
        matching = [event for event in open_events if self.rule.matches(event)]
        kept = {event["id"] for event in matching}
        self.open = {
            name: trigger
            for name, trigger in self.open.items()
            if name in kept or not (trigger.is_event or self.rule.kinds)
        }
        for alarm in self.alarms.values():
            alarm.update(priority=self.rule.priority, notify=self.rule.notify)
        for event in matching:
            self.take_event(event)

    def _samples(self, seconds: float | None) -> float:
        return (seconds or 0) * self._fibre.sample_rate

    def _lasts(self, samples: float) -> bool:
        return samples >= self._samples(self.rule.min_seconds)

    def _count(self, trigger: Trigger) -> None:
        trigger.counted = True
        needed = self.rule.min_events or 1
        if needed == 1:
            self._join(trigger, trigger.start)
            return
        recent = self._recent = sorted([*self._recent, trigger], key=lambda t: t.start)[-needed:]
        span = recent[-1].start - recent[0].start
        if len(recent) == needed and span <= self._samples(self.rule.within_seconds):
            self._clear_quiet(trigger.start)
            for one in recent:
                if one.alarm is None:
                    one.alarm = self._join(self.open.get(one.id, one), one.start)

    def _join(self, trigger: Trigger, position: int) -> str:
        self._clear_quiet(position)
        alarm = self._alarm_for(trigger) or self._raise(trigger)
        trigger.alarm = alarm["id"]
        if trigger.is_event:
            alarm["event_count"] += 1
            # The first ones, and the latest.
            alarm["events"][MOST_EVENT_IDS - 1 :] = [trigger.id]
        self._extend(alarm, trigger)
        return alarm["id"]

    def _alarm_for(self, trigger: Trigger) -> Alarm | None:
        def distance(alarm: Alarm) -> int:
            below = trigger.first_channel - alarm["last_channel"]
            return max(below, alarm["first_channel"] - trigger.last_channel, 0)

        nearest = min(self.alarms.values(), key=distance, default=None)
        is_rate = (self.rule.min_events or 1) > 1
        if nearest and (is_rate or distance(nearest) <= self._fibre.near):
            return nearest
        # A new place must not hide in an alarm that somebody has already dealt with.
        waiting = [
            a for a in self.alarms.values() if a["state"] == "active" and not a["acknowledged"]
        ]
        return min(waiting, key=distance) if len(waiting) >= MOST_UNACKNOWLEDGED else None

    def _raise(self, trigger: Trigger) -> Alarm:
        first, last = trigger.first_channel, trigger.last_channel
        alarm: Alarm = {
            "id": uuid.uuid4().hex[:16],
            "rule": self.name,
            "stream": self._fibre.stream_id,
            "state": "active",
            "acknowledged": False,
            "priority": self.rule.priority,
            "notify": self.rule.notify,
            "kinds": [],
            "zone": self._zone_of(trigger),
            **self._fibre.extent(first, last),
            "severity_db": None,
            "start_sample": trigger.start,
            "stop_sample": trigger.stop,
            "start_time": trigger.start_time,
            "events": [],
            "event_count": 0,
            "raised_time": None,
            "cleared_time": None,
            "shelved_until": None,
            "actions": [],
        }
        self.alarms[alarm["id"]] = alarm
        self.changes.append(("raised", alarm))
        return alarm

    def _zone_of(self, trigger: Trigger) -> str | None:
        """The zone of the peak, or else of the middle. None if it is the whole fibre."""
        first, last, peak = trigger.first_channel, trigger.last_channel, trigger.peak_channel
        touched = self._fibre.zones_of(first, last)
        if last - first + 1 == self._fibre.channels and len(touched) > 1 and not self.rule.zones:
            return None
        peak = (first + last) // 2 if peak is None else peak
        zones = [*self._fibre.zones_of(peak, peak), *touched]
        return next((z for z in zones if not self.rule.zones or z in self.rule.zones), None)

    def _extend(self, alarm: Alarm, trigger: Trigger) -> None:
        first = min(alarm["first_channel"], trigger.first_channel)
        last = max(alarm["last_channel"], trigger.last_channel)
        if (first, last) != (alarm["first_channel"], alarm["last_channel"]):
            alarm.update(self._fibre.extent(first, last))
        if trigger.start < alarm["start_sample"]:
            alarm.update(start_sample=trigger.start, start_time=trigger.start_time)
        alarm["stop_sample"] = max(alarm["stop_sample"], trigger.stop)
        if trigger.kind not in alarm["kinds"]:
            alarm["kinds"].append(trigger.kind)
        severities = [s for s in (alarm["severity_db"], trigger.severity_db) if s is not None]
        alarm["severity_db"] = max(severities, key=abs, default=None)

    def _clear_quiet(self, position: float) -> None:
        """A shelved alarm stays, so that a return of its cause before the time is silent too."""
        delay = self._samples(self.rule.clear_seconds)
        for alarm in list(self.alarms.values()):
            quiet = alarm["state"] == "active" and position >= alarm["stop_sample"] + delay
            if quiet and not any(one.alarm == alarm["id"] for one in self.open.values()):
                del self.alarms[alarm["id"]]
                self.changes.append(("cleared", alarm | {"state": "cleared"}))
