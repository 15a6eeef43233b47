"""What the watches on band energy and on strain have in common."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mvlsw._state import State
from mvlsw.detectors.level_shift import parameters as p
from mvlsw.detectors.level_shift.intervals import Intervals
from mvlsw.detectors.level_shift.reference import Reference
from mvlsw.detectors.level_shift.tracking.shifts import Evidence, Shift
from mvlsw.detectors.level_shift.tracking.tracker import Tracker
from mvlsw.results import ClosedBecause, Event, Zone
from mvlsw.zones import zones_within


@dataclass
class Fibre:
    """The settings that all watches of one fibre share. They may change while it runs."""

    channels: int
    zones: Sequence[Zone]
    sensitivity: float = 0.5
    id_prefix: str = ""

    @property
    def factor(self) -> float:
        return p.sensitivity_factor(self.sensitivity)

    def watched(self) -> np.ndarray:
        """Which channels lie in some zone."""
        mask = np.zeros(self.channels, bool)
        for zone in self.zones:
            mask[zone.first_channel : zone.last_channel + 1] = True
        return mask

    def event(
        self, stem: str, shift: Shift, first: int, last: int, detail: dict[str, Any], **more: Any
    ) -> Event:
        """The open event of a shift on channels ``first`` to ``last``."""
        event = Event(
            f"{self.id_prefix}{stem}-{shift.number}",
            "level_shift",
            "detector",
            shift.start,
            shift.stop,
            first,
            last,
            score=round(1 - 0.5 ** max(shift.peak_ratio, 1) ** 2, 4),
            open=True,
            zones=zones_within(self.zones, first, last),
            detail=detail,
            severity_db=round(shift.peak_db, 2),
            peak_sample=shift.peak_sample,
            peak_channel=shift.peak_column,
        )
        return replace(event, **more)


class Watch:
    """Pools one log into intervals, keeps its reference, and tracks shifts from it."""

    def __init__(
        self,
        fibre: Fibre,
        shape: tuple[int, int],
        step: int,
        row_seconds: float,
        fewest_rows: int = 1,
        in_db: bool = True,
    ) -> None:
        self.fibre = fibre
        self.intervals = Intervals(shape, step, row_seconds, fewest_rows)
        self.position = 0  # one past the last interval that was judged
        self._new_reference = lambda: Reference(shape, self.intervals.depth, in_db)
        self.reference = self._new_reference()
        self.trackers: dict[str, Tracker] = {}

    def add_tracker(
        self, name: str, describe: Callable[[Shift], Event], quick: bool = False
    ) -> None:
        depth = self.intervals.depth
        self.trackers[name] = Tracker(describe, 1 if quick else depth, depth)

    @property
    def is_idle(self) -> bool:
        """Whether no shift is being followed, so that an interval without runs changes nothing."""
        return all(tracker.is_idle for tracker in self.trackers.values())

    def track(self, name: str, evidence: Evidence) -> list[Event]:
        versions = self.trackers[name].update(evidence)
        return [_closed(event, because) if because else event for event, because in versions]

    def close(
        self, because: ClosedBecause, chosen: Callable[[Event], bool] = lambda event: True
    ) -> list[Event]:
        trackers = self.trackers.values()
        return [_closed(e, because) for each in trackers for e in each.close(chosen, self.position)]

    def accept(self, channels: range) -> list[Event]:
        """Take the present level as the reference, and close the events that lie mostly there."""
        self.reference.accept(channels)
        return self.close("accepted", lambda event: mostly_within(event, channels))

    def reset(self) -> list[Event]:
        """Close every event, and learn the reference again."""
        self.intervals.clear()
        self.reference = self._new_reference()
        return self.close("reset")

    def state(self) -> State:
        return {
            "position": self.position,
            "interval": self.intervals.state(),
            "reference": self.reference.state(),
            "trackers": {name: tracker.state() for name, tracker in self.trackers.items()},
        }

    def restore(self, state: State) -> None:
        self.position = state["position"]
        self.intervals.restore(state["interval"])
        self.reference.restore(state["reference"])
        for name, tracker in self.trackers.items():
            tracker.restore(state["trackers"][name])


def mostly_within(event: Event, channels: range) -> bool:
    shared = min(event.last_channel + 1, channels.stop) - max(event.first_channel, channels.start)
    return 2 * shared > event.last_channel - event.first_channel + 1


def _closed(event: Event, because: ClosedBecause) -> Event:
    return replace(event, open=False, closed_because=because)
