"""Spikes, phase steps and fading on one or two channels. Sound is wider: a gauge spans several."""

from collections.abc import Callable

import numpy as np

from mvlsw._state import State
from mvlsw.detectors.transient import parameters as params
from mvlsw.detectors.transient.channel_sets import ChannelSet, ends, runs
from mvlsw.detectors.transient.disturbances.snapshot import Snapshot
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

    def add(self, snapshot: Snapshot, channels: ChannelSet) -> None:
        """Take the channels that are disturbed, or have a spike, without their neighbours."""
        for run in runs(channels, 1):
            if not _stands_alone(snapshot, *ends(run)):
                continue
            found = snapshot.track(run, "channel_fault")
            if same := next((t for t in self._waiting if t.touches(found, 1)), None):
                same.absorb(found)
            else:
                self._waiting.append(found)

    def update(
        self, now: int, is_sound: Callable[[Track], bool], may_wait: Callable[[Track], bool]
    ) -> None:
        """Report the faults that have waited long enough, and that no sound explains."""
        for fault in self._waiting[:]:
            if is_sound(fault):
                self._waiting.remove(fault)
            elif now - fault.start >= self._durations.hold and not may_wait(fault):
                self._waiting.remove(fault)
                self._report(fault)
        for track in self._open[:]:
            quiet, durations = now - track.stop, self._durations
            if quiet > durations.fault_hold and (
                quiet > durations.fault_window or not _is_group(track)
            ):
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


def _stands_alone(snapshot: Snapshot, first: int, last: int) -> bool:
    """Tell a fault from the most sensitive channels under a weak sound, which raises others too."""
    power = snapshot.power[:, max(first - 2, 0) : last + 3]
    own = snapshot.power[:, first : last + 1].max(axis=1)
    band = own.argmax()
    least = max(params.NEIGHBOUR_SHARE * own[band], params.NEIGHBOUR_RISE * snapshot.cells)
    return bool(np.count_nonzero(power[band] >= least) < params.LEAST_WIDTH)


def _is_group(track: Track) -> bool:
    return "channels" in track.detail
