"""Put frames in order: each sample once, in its place, with holes where frames never came."""

from bisect import bisect_right
from typing import Any

from mvlsw._state import State
from mvlsw.pipeline.frames import MAX_SAMPLE, Frame
from mvlsw.pipeline.ordering.overlaps import Overlaps
from mvlsw.pipeline.ordering.pending import Fetch, FrameQueue, PendingFrame
from mvlsw.pipeline.ordering.timeline import Discontinuity, Step, Timeline

_LOOKAHEAD = 9  # frames that are used to decide whether a timestamp shows a hole or jitter
_DAY = 86_400


class Sequencer:
    """Turns frames, as they arrive, into the steps that make up the stream.

    A frame beyond a hole is held until the hole is filled, or until a frame arrives that begins
    more than ``wait`` seconds of samples after it.
    """

    def __init__(self, sample_rate: float, wait: float, start_time_ns: int | None) -> None:
        self.timeline = Timeline(sample_rate, start_time_ns)
        self._wait = wait * sample_rate
        self._overlaps = Overlaps(self.timeline, self._wait)
        self._held = FrameQueue()  # in the order of the stream
        self._previous: float | None = None  # where the frame before this one began
        self._provisional = False  # the clock was set by a frame that may not be the earliest

    @property
    def held_tokens(self) -> list[str]:
        return [frame.token for frame in (*self._held, *self._overlaps.undecided)]

    @property
    def is_waiting(self) -> bool:
        """Whether frames are held behind a hole, so that results are late in any case."""
        return bool(self._held.frames)

    def push(self, frame: Frame) -> list[Step]:
        if len(frame.samples):
            arrival = PendingFrame(frame.samples, frame.token, *self._address(frame))
            self._admit(arrival)
            if arrival.samples.flags.writeable and self._holds(arrival):
                arrival.samples = arrival.samples.copy()  # the caller may use its buffer again
                arrival.samples.flags.writeable = False
        return self._take_steps()

    def release(self) -> list[Step]:
        """Give up the holes, except before a frame whose number is probably wrong."""
        self._conclude(final=False)
        return self._take_steps()

    def flush(self) -> list[Step]:
        """Place or drop every frame."""
        self._conclude(final=True)
        return self._take_steps()

    def status(self) -> dict[str, Any]:
        status = self.timeline.status()
        if self._provisional:
            status["clock"] = []
        return {**status, "held_frames": len(self._held) + len(self._overlaps.undecided)}

    def state(self) -> State:
        return {
            "timeline": self.timeline.state(),
            "overlaps": self._overlaps.state(),
            "held": self._held.state(),
            "previous": self._previous,
            "provisional": self._provisional,
        }

    def restore(self, state: State, fetch: Fetch) -> None:
        self.timeline.restore(state["timeline"])
        self._overlaps.restore(state["overlaps"], fetch)
        self._held.restore(state["held"], fetch)
        self._previous, self._provisional = state["previous"], state["provisional"]

    def _take_steps(self) -> list[Step]:
        steps, self.timeline.steps = self.timeline.steps, []
        return steps

    def _holds(self, frame: PendingFrame) -> bool:
        return frame in reversed(self._held.frames) or frame in self._overlaps.undecided.frames

    def _address(self, frame: Frame) -> tuple[int | None, int | None]:
        """The frame's counter and time. One with neither is given the place after the furthest."""
        timeline = self.timeline
        if frame.first_sample is None and frame.start_time_ns is None:
            last = self._furthest()
            if last is None:
                return timeline.head - timeline.offset, None
            if last.counter is not None:
                return last.counter + last.length, None
            return None, (last.time_ns or 0) + timeline.clock.duration(last.length)
        if frame.first_sample is None and not timeline.clock.anchors:
            timeline.clock.set(round(self._furthest_stop()), frame.start_time_ns or 0)
            self._provisional = not timeline.runs and not self._held
        return frame.first_sample, frame.start_time_ns

    def _furthest(self) -> PendingFrame | None:
        """The held frame that reaches furthest, leaving aside those that others have overtaken."""
        sane = (frame for frame in reversed(self._held.frames) if not frame.overtaken)
        return next(sane, None)

    def _furthest_stop(self) -> float:
        last = self._furthest()
        return self.timeline.head if last is None else self.timeline.locate(last) + last.length

    def _admit(self, frame: PendingFrame) -> None:
        timeline, overlaps = self.timeline, self._overlaps
        if not timeline.runs and self._jumps_before_beginning(frame):
            self._give_up(final=True)
        if timeline.runs and overlaps.take(frame, self._furthest_stop()):
            if overlaps.confirmed():
                self._restart()
            overlaps.trim()
            self._advance(None)
            return
        start = timeline.locate(frame)
        self._overtake(frame, start)
        self._held.insert(bisect_right(self._held.frames, start, key=timeline.locate), frame)
        # One frame is not enough to say that the stream has moved on by a long way.
        previous = timeline.head if self._previous is None else self._previous
        self._previous = start
        self._advance(start if start - previous <= overlaps.horizon(frame) else previous)

    def _jumps_before_beginning(self, frame: PendingFrame) -> bool:
        """Whether a frame lies too far before the stream's first frames to be one of them."""
        if len(self._held) < (1 if self._provisional else 2):
            return False
        first, locate = self._held[0], self.timeline.locate
        return locate(first) - locate(frame) - frame.length > self._overlaps.horizon(first)

    def _overtake(self, frame: PendingFrame, start: float) -> None:
        """Drop frames far ahead of this one, once the stream has gone on without them."""
        for index in reversed(range(len(self._held))):
            ahead = self._held[index]
            distance = self.timeline.locate(ahead) - start - frame.length
            if distance <= max(self._wait, 2 * ahead.length):
                break
            if ahead.overtaken > self._wait and distance > self._overlaps.horizon(ahead):
                self.timeline.count_stray(self._held.pop(index))
            ahead.overtaken += frame.length

    def _advance(self, reached: float | None) -> None:
        """Place what is next in line, and cross the holes that have been waited for."""
        while self._held:
            start, hole = self.timeline.locate(self._held[0]), self._hole(patient=True)
            waited = reached is not None and (
                reached - start > self._wait or (not self._wait and reached >= start)
            )
            if hole and not waited and not self._held.overfull:
                return
            self._place_next(self._hole(patient=False) if hole else 0)
            if reached is not None and self._previous is not None:
                reached = min(reached, self._previous)  # the numbering may have changed

    def _conclude(self, final: bool) -> None:
        while self._overlaps.conclude(final):
            self._restart()
        self._give_up(final)

    def _give_up(self, final: bool) -> None:
        while self._held:
            frame, hole = self._held[0], self._hole(patient=False)
            far = hole > self._overlaps.horizon(frame) and bool(self.timeline.runs)
            abandoned = far and all(held.overtaken for held in self._held)
            implausible = (
                far and len(self._held) == 1 and hole > _DAY * self.timeline.clock.sample_rate
            )
            if not final and hole and (abandoned or implausible or frame.overtaken > self._wait):
                return
            if abandoned:
                self.timeline.count_stray(self._held.pop(0))
            else:
                self._place_next(hole)

    def _restart(self) -> None:
        self._give_up(final=True)
        self._previous = None
        for frame in self._overlaps.begin_run():
            self._admit(frame)

    def _hole(self, patient: bool) -> int:
        """The rows that are missing before the first held frame."""
        timeline, first = self.timeline, self._held[0]
        if self._provisional:
            return 1  # unknown: an earlier frame may yet come
        leads, lengths = [timeline.locate(first) - timeline.head], [first.length]
        if not first.timed or leads[0] <= 0.5:
            return max(round(leads[0]), 0)
        alone = timeline.clock.hole(leads, lengths)
        if not alone:
            return 0
        before = first
        for frame in self._held.frames[1:_LOOKAHEAD]:
            lead = timeline.locate(frame) - timeline.head - sum(lengths)
            setback = leads[-1] - lead
            repeats = setback > 0.5 and frame.fingerprints[0] in before.fingerprints
            if repeats or setback > timeline.clock.allowance(frame.length):
                break
            leads.append(lead)
            lengths.append(frame.length)
            before = frame
        return alone if patient and len(leads) < 3 else timeline.clock.hole(leads, lengths)

    def _place_next(self, hole: int) -> None:
        timeline, frame = self.timeline, self._held.pop(0)
        if not timeline.runs:
            self._begin(frame, hole)
        elif hole and not self._cross(frame, hole):
            timeline.count_stray(frame)
            return
        start = self._overlap(frame) if frame.timed else int(timeline.locate(frame))
        timeline.place(frame, start)

    def _begin(self, frame: PendingFrame, hole: int) -> None:
        timeline, clock = self.timeline, self.timeline.clock
        start = timeline.locate(frame)
        if frame.timed and (self._provisional or not -clock.allowance(1) <= start < MAX_SAMPLE / 2):
            if not self._provisional:
                timeline.count_jump(start / clock.sample_rate, " from the stream's start time")
            self._set_clock(frame)
            hole = 0
        self._provisional = False
        timeline.begin(hole if frame.timed else int(start))

    def _cross(self, frame: PendingFrame, hole: int) -> bool:
        """Give up a hole. False if the frame beyond it cannot be numbered."""
        timeline, clock = self.timeline, self.timeline.clock
        if frame.timed and hole > clock.longest_outage:
            timeline.count_jump(hole / clock.sample_rate)
            timeline.steps.append(Discontinuity())
            timeline.begin_run(timeline.offset)
            self._set_clock(frame)
            return True
        if timeline.head + hole > MAX_SAMPLE:
            return False
        if frame.timed and hole > self._overlaps.horizon(frame):
            timeline.count_jump(hole / clock.sample_rate, ", or the source was away: it is a gap")
        timeline.skip(hole)
        if frame.time_ns is not None and frame.timed and hole > self._overlaps.horizon(frame):
            clock.set(timeline.head, frame.time_ns)
        return True

    def _set_clock(self, frame: PendingFrame) -> None:
        """Set the clock so that a timed frame begins at the head."""
        timeline = self.timeline
        if self._previous is not None:
            self._previous += timeline.head - timeline.locate(frame)
        timeline.clock.set(timeline.head, frame.time_ns or 0)

    def _overlap(self, frame: PendingFrame) -> int:
        """Where a timed frame begins: at the head, unless it repeats the rows before it."""
        timeline, clock = self.timeline, self.timeline.clock
        behind, slack = timeline.head - timeline.locate(frame), clock.slack(frame.length)
        if clock.exact and behind < 0.5:
            return timeline.head
        sure = behind > slack or (clock.exact and abs(behind - round(behind)) < 0.02)
        if not sure and frame.length > 1 and frame.fingerprints[0] == frame.fingerprints[1]:
            return timeline.head  # a flat signal overlaps itself anywhere
        start = timeline.recall(frame, slack).start
        if start is None:
            return timeline.head
        # A few small integers may be the same by chance.
        few = (
            frame.samples.dtype.kind == "i" and (timeline.head - start) * frame.samples.shape[1] < 4
        )
        return timeline.head if few and not sure else start
