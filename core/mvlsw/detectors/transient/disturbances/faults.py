"""Spikes, phase steps and fading on one or two channels. Sound is wider: a gauge spans several."""

import numpy as np

from mvlsw._state import State
from mvlsw.detectors.transient import parameters as params
from mvlsw.detectors.transient.disturbances.snapshot import Snapshot
from mvlsw.detectors.transient.disturbances.steady import runs
from mvlsw.detectors.transient.events import EventReporter, Track
from mvlsw.detectors.transient.parameters import Durations
from mvlsw.results import ClosedBecause


class FaultTracker:
    """Groups the faults of single channels into few events.

    Faults on the same channels are one event. Once FAULT_EVENTS have opened in a short time,
    faults on any other channels go into one event for the whole fibre.
    """

    def __init__(self, reporter: EventReporter, durations: Durations) -> None:
        self._reporter, self._durations = reporter, durations
        self._waiting: list[Track] = []  # these may yet prove to be the first sign of a sound
        self._open: list[Track] = []
        self._opened: list[int] = []  # the starts of the latest events

    @property
    def busy(self) -> bool:
        return bool(self._waiting or self._open)

    def add(self, snapshot: Snapshot, channels: np.ndarray) -> None:
        """Take the channels that are disturbed, or have a spike, without their neighbours."""
        for first, last in runs(channels, 1):
            found = snapshot.track(np.arange(first, last + 1), "channel_fault")
            if same := next((t for t in self._waiting if t.touches(found, 1)), None):
                same.absorb(found)
            else:
                self._waiting.append(found)

    def update(self, now: int, sounds: list[Track], near: int) -> None:
        """Report the faults that have waited long enough, and that no sound explains."""
        waiting = []
        for fault in self._waiting:
            if not any(_explains(sound, fault, near) for sound in sounds):
                if now - fault.start < self._durations.hold:
                    waiting.append(fault)
                else:
                    self._report(fault)
        self._waiting = waiting
        for track in list(self._open):
            hold = self._durations.fault_window if _is_group(track) else self._durations.fault_hold
            if now - track.stop > hold:
                self._open.remove(track)
                self._reporter.report(track, "ended")

    def close(self, now: int, reason: ClosedBecause) -> None:
        for fault in self._waiting:
            self._report(fault)
        for track in self._open:
            self._reporter.cut_short(track, now, reason)
        self._waiting, self._open = [], []

    def state(self) -> State:
        waiting, open = ([track.state() for track in each] for each in (self._waiting, self._open))
        return {"waiting": waiting, "open": open, "opened": list(self._opened)}

    def restore(self, state: State) -> None:
        self._waiting = [Track.restored(track) for track in state["waiting"]]
        self._open = [Track.restored(track) for track in state["open"]]
        self._opened = list(state["opened"])

    def _report(self, fault: Track) -> None:
        since = fault.start - self._durations.fault_window
        self._opened = [start for start in self._opened if start > since]
        own = [t for t in self._open if not _is_group(t) and t.touches(fault, 0)]
        track = next(iter(own or filter(_is_group, self._open)), None)
        if track is None:
            track = fault
            track.detail["faults"] = 1
            if len(self._opened) >= params.FAULT_EVENTS:
                track.detail["channels"] = []
            self._opened.append(fault.start)
            self._open.append(track)
        else:
            track.detail["faults"] += _is_group(track) or fault.start > track.stop
            track.absorb(fault)
        if _is_group(track):
            channels = {*track.detail["channels"], *self._reporter.channels_of(fault)}
            track.detail["channels"] = sorted(channels)[: params.LISTED_CHANNELS]
        self._reporter.report(track)


def _is_group(track: Track) -> bool:
    return "channels" in track.detail


def _explains(sound: Track, fault: Track, near: int) -> bool:
    began_with_it = fault.start >= sound.start - params.SETTLED
    return began_with_it and sound.touches(fault, max(near, sound.width // 2))
