"""The record of what has been placed: how far, under which numbering, and with what holes."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from mvlsw._state import State
from mvlsw.pipeline.frames import Placement
from mvlsw.pipeline.ordering.clock import Clock
from mvlsw.pipeline.ordering.fingerprints import BLANK, UNKNOWN, FingerprintIndex
from mvlsw.pipeline.ordering.pending import PendingFrame

_MAX_RUNS = 8
_MAX_HOLES = 1024
_MAX_NOTICES = 10
_TOTALS = ("samples_placed", "samples_duplicate", "samples_late", "clock_jumps", "counter_restarts")


@dataclass(frozen=True)
class Begin:
    """The stream's first sample."""

    sample: int


@dataclass(frozen=True)
class Block:
    """The stream's next rows."""

    samples: np.ndarray
    placement: Placement


@dataclass(frozen=True)
class Hole:
    """The stream's next rows never came."""

    length: int


@dataclass(frozen=True)
class Discontinuity:
    """The next rows do not continue the signal of the last ones."""


Step = Begin | Block | Hole | Discontinuity


@dataclass
class Run:
    """A stretch of the stream under one numbering and one setting of the sender's clock."""

    start: int
    offset: int  # sample = counter + offset
    start_time_ns: int | None = None
    stop_time_ns: int | None = None


@dataclass(frozen=True)
class Match:
    """Where a frame was seen before, or how many of its rows differ from those seen there."""

    start: int | None = None
    novelty: int = 0


NOVEL = 2  # this much novelty proves that a frame was not seen before


class Timeline:
    """Places rows at the *head*, the end of the stream so far, and remembers the earlier ones."""

    def __init__(self, sample_rate: float, start_time_ns: int | None) -> None:
        self.clock = Clock(sample_rate, start_time_ns)
        self.head = 0  # one past the last placed sample
        self.runs: list[Run] = []  # empty until the stream begins
        self.steps: list[Step] = []  # for the caller to take
        self._index = FingerprintIndex()
        self._holes: list[list[int]] = []
        self._totals = dict.fromkeys(_TOTALS, 0)
        self._notices: list[dict[str, Any]] = []

    @property
    def offset(self) -> int:
        return self.runs[-1].offset if self.runs else 0

    def locate(self, frame: PendingFrame) -> float:
        """The sample at which a frame says that it begins."""
        if frame.counter is not None:
            return frame.counter + self.offset
        assert frame.time_ns is not None
        return self.clock.sample_at(frame.time_ns)

    def begin(self, sample: int) -> None:
        self.head = sample
        self.runs = [Run(sample, 0)]
        self.steps.append(Begin(sample))

    def begin_run(self, offset: int) -> None:
        self.runs = [*self.runs[1 - _MAX_RUNS :], Run(self.head, offset)]

    def place(self, frame: PendingFrame, start: int) -> None:
        """Place the rows of a frame that lie beyond the head, and count those that do not."""
        behind = min(self.head - start, frame.length)
        if behind:
            late = self.vacant(start, start + behind)
            self._totals["samples_duplicate"] += behind - late
            self.count_late(late)
        if behind == frame.length:
            return
        if frame.time_ns is not None:
            self._observe(frame.time_ns + self.clock.duration(behind), frame.length)
        length = frame.length - behind
        placement = Placement(frame.token, behind, length, self.head)
        self.steps.append(Block(frame.samples[behind:], placement))
        self._index.add(self.head, frame.fingerprints[behind:], [run.start for run in self.runs])
        self._totals["samples_placed"] += length
        self.head += length

    def skip(self, length: int) -> None:
        self.steps.append(Hole(length))
        self._holes.append([self.head, self.head + length])
        self.head += length
        if len(self._holes) > _MAX_HOLES:
            older, newer = self._holes[: _MAX_HOLES // 2], self._holes[_MAX_HOLES // 2 :]
            widest = sorted(older, key=lambda hole: hole[0] - hole[1])[: _MAX_HOLES // 16]
            self._holes = sorted(widest) + newer

    def vacant(self, start: int, stop: int) -> int:
        """How many rows of a range behind the head were never placed, in the present run."""
        first = self.runs[-1].start
        rows = max(min(stop, first) - start, 0)
        for low, high in reversed(self._holes):
            if high <= max(start, first):
                break
            rows += max(min(stop, high) - max(start, low), 0)
        return rows

    def hole_around(self, sample: float) -> range:
        """The hole in the present run that holds this sample. It is empty if there is none."""
        holes = (hole for hole in reversed(self._holes) if hole[0] >= self.runs[-1].start)
        return next((range(*hole) for hole in holes if hole[0] <= sample < hole[1]), range(0))

    def recall(self, frame: PendingFrame, slack: float) -> Match:
        """Look for a frame in the present run, within ``slack`` of its place if it is timed."""
        return self._match(frame, frame.fingerprints, self.locate(frame), slack, -1)

    def recall_earlier(self, frame: PendingFrame) -> Match | None:
        """Look for a frame in earlier runs. None if no rows of theirs had its number or time."""
        best = None
        for index, run in enumerate(self.runs[:-1]):
            stop = self.runs[index + 1].start
            near = _place_in(run, stop, frame)
            if near is None or not run.start - frame.length < near < stop:
                continue
            if any(low <= near and near + frame.length <= high for low, high in self._holes):
                continue
            # Zeros are much the same in every run.
            fingerprints = np.where(frame.fingerprints == BLANK, UNKNOWN, frame.fingerprints)
            slack = self.clock.allowance(frame.length) + 0.01 * (stop - run.start)
            match = self._match(frame, fingerprints, near, slack, index)
            if match.start is not None:
                return match
            best = match if best is None or match.novelty > best.novelty else best
        return best

    def count_duplicate(self, rows: int) -> None:
        self._totals["samples_duplicate"] += rows

    def count_late(self, rows: int) -> None:
        if rows:
            self._totals["samples_late"] += rows
            self._notice("late", f"dropped {rows} rows that came after their place was given up")

    def count_stray(self, frame: PendingFrame) -> None:
        self._totals["samples_late"] += frame.length
        claim = f"start_time_ns {frame.time_ns}" if frame.timed else f"first_sample {frame.counter}"
        self._notice("stray", f"dropped {frame.length} rows at {claim}: it fits no other frame")

    def count_jump(self, seconds: float, remark: str = "") -> None:
        self._totals["clock_jumps"] += 1
        way = "forward" if seconds > 0 else "back"
        self._notice("clock_jump", f"the clock jumped {way} by {abs(seconds):.6g} s{remark}")

    def count_restart(self, counter: int) -> None:
        self._totals["counter_restarts"] += 1
        self._notice(
            "counter_restart",
            f"the counter began again at {counter}, which is sample {self.head} of the stream",
        )

    def status(self) -> dict[str, Any]:
        return {
            "received_samples": self.head,
            "counter_offset": self.offset,
            "clock": [list(anchor) for anchor in self.clock.anchors],
            **self._totals,
            "notices": [dict(notice) for notice in self._notices],
        }

    def state(self) -> State:
        return {
            "head": self.head,
            "runs": [asdict(run) for run in self.runs],
            "holes": np.array(self._holes, np.int64),
            "totals": self._totals,
            "notices": self._notices,
            "clock": self.clock.state(),
            "index": self._index.state(),
        }

    def restore(self, state: State) -> None:
        self.head, self.runs = state["head"], [Run(**run) for run in state["runs"]]
        self._holes = state["holes"].tolist()
        self._totals, self._notices = state["totals"], state["notices"]
        self.clock.restore(state["clock"])
        self._index.restore(state["index"])

    def _observe(self, time_ns: int, length: int) -> None:
        if jump := self.clock.observe(self.head, time_ns, length):
            self.count_jump(jump)
        run = self.runs[-1]
        if run.start_time_ns is None:
            run.start_time_ns = time_ns - self.clock.duration(self.head - run.start)
        run.stop_time_ns = time_ns + self.clock.duration(length)

    def _match(
        self, frame: PendingFrame, fingerprints: np.ndarray, near: float, slack: float, index: int
    ) -> Match:
        low = self.runs[index].start
        high = self.head if index == -1 else self.runs[index + 1].start
        if not frame.timed:
            same, compared = self._index.compare(fingerprints, int(near), low, high)
            return Match(int(near)) if 2 * same > compared else Match(None, NOVEL * compared)
        if (start := self._index.find(fingerprints, near, slack, low, high)) is not None:
            return Match(start)
        # A timestamp is too rough to say which row should have matched, so each counts for less.
        stop = min(near + frame.length, high)
        expected = self._index.count(max(near, low), stop) if fingerprints.any() else 0
        return Match(None, NOVEL if expected >= max(round(stop - near), 1) else expected)

    def _notice(self, kind: str, message: str) -> None:
        # A flood of dropped frames must not push the notice of a jump out of the list.
        if kind in ("late", "stray"):
            self._notices = [notice for notice in self._notices if notice["kind"] != kind]
        notice = {"sample": self.head, "kind": kind, "message": message}
        self._notices = [*self._notices[1 - _MAX_NOTICES :], notice]


def _place_in(run: Run, stop: int, frame: PendingFrame) -> float | None:
    """Where a frame would have begun in a run that ended at ``stop``."""
    if frame.counter is not None:
        return frame.counter + run.offset
    first, last = run.start_time_ns, run.stop_time_ns
    if frame.time_ns is None or first is None or last is None or last <= first:
        return None
    return run.start + (frame.time_ns - first) / (last - first) * (stop - run.start)
