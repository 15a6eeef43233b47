"""Joining the transient detector's events to the level shifts that continue them."""

import math
from dataclasses import asdict, dataclass, replace

from mvlsw._state import State
from mvlsw.detectors.level_shift import parameters as p
from mvlsw.results import Event

_MAY_BE_FALLS = ("disturbance", "channel_fault")


@dataclass
class _Shift:
    known_from: int
    stop: int | None  # None while it is open
    first: int
    last: int
    is_rise: bool


class Handover:
    """Remembers recent shifts and slow stripes, and edits the transient detector's events by them.

    That detector's baseline absorbs a lasting sound. Its disturbance then closes, and should name
    the shift that goes on. When the sound ends, it sees a fall, which is no news and is dropped.
    """

    def __init__(self, sample_rate: float) -> None:
        self._rate = sample_rate
        self._shifts: dict[str, _Shift] = {}
        self._shown: list[str] = []  # open events that have been passed on, and so must be closed

    def note(self, events: list[Event], interval: int) -> None:
        """Take every version of the level-shift detector's events, in order.

        A shift counts from one ``interval`` after it was raised. Band energy trails the input by
        less than that, so the outcome does not depend on where frames end.
        """
        for event in events:
            if event.detail.get("quantity") == "strain":
                continue
            known = self._shifts.get(event.id)
            self._shifts[event.id] = _Shift(
                known.known_from if known else event.stop_sample + interval,
                None if event.open else event.stop_sample,
                event.first_channel,
                event.last_channel,
                event.detail.get("direction") == "rise",
            )

    def edit(self, events: list[Event]) -> list[Event]:
        """Return the earlier stages' events as they should be published."""
        kept = [self._with_successor(event) for event in events if self._passes(event)]
        if events and self._shifts:
            oldest = max(event.stop_sample for event in events) - p.RECENT_SECONDS * self._rate
            self._shifts = {k: s for k, s in self._shifts.items() if (s.stop or math.inf) > oldest}
        return kept

    def state(self) -> State:
        return {"shifts": {k: asdict(s) for k, s in self._shifts.items()}, "shown": self._shown}

    def restore(self, state: State) -> None:
        self._shifts = {name: _Shift(**shift) for name, shift in state["shifts"].items()}
        self._shown = state["shown"]

    def _passes(self, event: Event) -> bool:
        if event.kind not in _MAY_BE_FALLS or event.source != "detector":
            return True
        if event.id in self._shown:
            self._shown.remove(event.id)
        elif self._ends_a_rise(event):
            return False
        if event.open:
            self._shown.append(event.id)
        return True

    def _ends_a_rise(self, event: Event) -> bool:
        if (event.severity_db or 0) >= 0:
            return False
        return any(
            shift.is_rise
            and shift.first - p.NARROWEST <= event.first_channel
            and event.last_channel <= shift.last + p.NARROWEST
            for shift in self._in_force(event.start_sample, p.AFTERMATH_SECONDS).values()
        )

    def _with_successor(self, event: Event) -> Event:
        if event.closed_because != "became_level_shift":
            return event
        overlaps = {
            name: (min(shift.last, event.last_channel) - max(shift.first, event.first_channel) + 1)
            / (max(shift.last, event.last_channel) - min(shift.first, event.first_channel) + 1)
            for name, shift in self._in_force(event.stop_sample, 0).items()
        }
        if max(overlaps.values(), default=0) <= 0:
            return replace(event, closed_because="ended")
        successor = max(overlaps, key=overlaps.__getitem__)
        return replace(event, detail=event.detail | {"successor": successor})

    def _in_force(self, sample: int, grace_seconds: float) -> dict[str, _Shift]:
        ended_by = sample - grace_seconds * self._rate
        return {
            name: shift
            for name, shift in self._shifts.items()
            if shift.known_from <= sample and (shift.stop is None or shift.stop >= ended_by)
        }
