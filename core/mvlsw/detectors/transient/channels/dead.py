"""From the flags of silent channels to dead-channel events."""

import numpy as np

from mvlsw._state import State
from mvlsw.detectors.transient.bands import CELL
from mvlsw.detectors.transient.cells import DEAD, MISSING, Cells
from mvlsw.detectors.transient.events import EventReporter, Track
from mvlsw.detectors.transient.parameters import SILENT_POWER
from mvlsw.detectors.transient.partition import Partition


class DeadTracker:
    """Neighbours that die together, in the same way, are one event.

    When only some of them recover, that event ends and the rest go on as new ones. An event that
    has only grown longer is reported again every ``refresh`` samples.
    """

    def __init__(self, partition: Partition, reporter: EventReporter, refresh: int) -> None:
        self._reporter, self._refresh = reporter, refresh
        self._apart = np.diff(partition.watched) > 1
        self._tracks: list[Track] = []
        self._dead = np.zeros(partition.channels, bool)
        self._earliest = np.zeros(partition.channels, np.int64)  # where its next event may start

    def changes(self, cells: Cells, judged: range) -> list[bool]:
        """Return whether any channel dies or recovers in each of these cells."""
        flags = cells.flags[judged.start : judged.stop]
        if not self._tracks and flags.max() < DEAD:
            return [False] * len(judged)
        dead = np.concatenate([self._dead[None], flags & DEAD > 0])
        return (dead[1:] != dead[:-1]).any(axis=1).tolist()

    def follow(self, cells: Cells, cell: int, samples: range) -> None:
        """Take in the changes of the cell that holds these samples."""
        start, stop = samples.start, samples.stop
        dead = cells.flags[cell] & DEAD > 0
        since = np.maximum(start + CELL - cells.since_change[cell].astype(np.int64), self._earliest)
        recovered, lasting = self._dead & ~dead, []
        for track in self._tracks:
            channels = slice(track.first, track.last + 1)
            if recovered[channels].any():
                track.stop = max(int(since[channels][recovered[channels]].min()), track.start + 1)
                self._reporter.report(track, "ended")
                self._dead[channels] = False
                self._earliest[channels] = since[channels] = track.stop
            else:
                lasting.append(track)
        self._tracks = lasting
        self._open(dead & ~self._dead, (cells.flags[cell] & MISSING) != 0, since, stop)
        self._dead = dead

    def extend(self, stop: int) -> None:
        for track in self._tracks:
            due = stop // self._refresh > track.stop // self._refresh
            track.stop = stop
            if due:
                self._reporter.report(track)

    def close(self, position: int, recoveries: np.ndarray) -> None:
        """End every event, where its channels began to recover if all of them have."""
        for track in self._tracks:
            recovered = int(recoveries[track.first : track.last + 1].min())
            track.stop = recovered if recovered > track.start else track.stop
            self._reporter.report(track, "ended" if recovered > track.start else "flushed")
        self._tracks = []
        self._dead[:], self._earliest[:] = False, position

    def state(self) -> State:
        tracks = [[t.number, t.start, t.stop, t.first, t.last] for t in self._tracks]
        return {
            "tracks": np.array(tracks, np.int64).reshape(-1, 5),
            "missing": np.array([t.detail["cause"] == "missing" for t in self._tracks], bool),
            "earliest": self._earliest.copy(),
        }

    def restore(self, state: State) -> None:
        self._earliest[:] = state["earliest"]
        for (number, *extent), missing in zip(
            state["tracks"].tolist(), state["missing"], strict=True
        ):
            track = _track(extent, missing)
            track.number = number
            self._tracks.append(track)
            self._dead[track.first : track.last + 1] = True

    def _open(self, died: np.ndarray, missing: np.ndarray, since: np.ndarray, stop: int) -> None:
        joined = died[1:] & died[:-1] & (missing[1:] == missing[:-1]) & ~self._apart
        firsts = np.flatnonzero(died & ~np.r_[False, joined]).tolist()
        lasts = np.flatnonzero(died & ~np.r_[joined, False]).tolist()
        for first, last in zip(firsts, lasts, strict=True):
            start = min(int(since[first : last + 1].min()), stop - 1)
            track = _track([start, stop, first, last], missing[first])
            self._tracks.append(track)
            self._reporter.report(track)


def _track(extent: list[int], missing: bool) -> Track:
    start, stop, first, last = extent
    cause = "missing" if missing else "stuck"
    track = Track("dead_channel", start, stop, first, last, 1.0, detail={"cause": cause})
    track.note_peak(SILENT_POWER, start, first)  # it is at least this quiet
    return track
