"""Frames whose place is already taken: duplicates, late frames, or a counter that restarted."""

from mvlsw._state import State
from mvlsw.pipeline.ordering.pending import Fetch, FrameQueue, PendingFrame
from mvlsw.pipeline.ordering.timeline import NOVEL, Discontinuity, Timeline

_HORIZON_SECONDS = 10


class Overlaps:
    """Classifies such frames by their fingerprints, and holds those that are *undecided*.

    If the sender goes on from the undecided frames, its counter or clock has restarted, and they
    begin a new run. If it goes on from where it was, they are dropped. ``wait`` is the reordering
    wait in samples.
    """

    def __init__(self, timeline: Timeline, wait: float) -> None:
        self.undecided = FrameQueue()  # in the order of arrival
        self._timeline, self._wait = timeline, wait
        self._overtaken = 0  # rows that went the ordinary way since the first undecided frame came
        self._replay_next: float | None = None  # where a replay that is under way goes on

    def horizon(self, frame: PendingFrame) -> float:
        """The distance in samples that reordering cannot explain."""
        rate = self._timeline.clock.sample_rate
        return max(_HORIZON_SECONDS * rate, 4 * self._wait, 8 * frame.length)

    def take(self, frame: PendingFrame, furthest: float) -> bool:
        """Take a frame if it overlaps the past. ``furthest`` is the end of the frames so far."""
        timeline = self._timeline
        start = timeline.locate(frame)
        if self._replays_earlier_run(frame, start - furthest > self.horizon(frame)):
            timeline.count_duplicate(frame.length)
            self._note_replay(start + frame.length)
        elif start < timeline.head - self._slack(frame):
            self._take_behind(frame, start)
        elif self._novel and not self._overtaken and self._follows_undecided(frame):
            self._hold(frame)
        else:
            self._replay_next = None
            self._overtake(frame)
            return False
        return True

    def confirmed(self) -> bool:
        """Whether the sender has gone on from the undecided frames for longer than the wait."""
        if not self.undecided:
            return False
        timeline, first, last = self._timeline, self.undecided[0], self.undecided[-1]
        if self._novel and timeline.locate(last) + last.length > timeline.head + self._slack(last):
            return True  # from here on, nothing would tell them from the present run
        went_on = abs(timeline.locate(last) - timeline.locate(first)) > self._wait
        return (went_on or self.undecided.overfull) and self._credible()

    def conclude(self, final: bool) -> bool:
        """With no more frames coming, whether the undecided ones are a new run, or are dropped.

        Unless this is ``final``, a lone frame of new data is kept until the next one decides.
        """
        if not self.undecided:
            return False
        first = self.undecided[0]
        if self._credible():
            if len(self.undecided) > 1:
                return True
            if not final:
                return False
            if not self._overtaken and (first.time_ns is not None or self._opens_run(first)):
                return True
        self._drop()
        return False

    def trim(self) -> None:
        while self.undecided.overfull:
            oldest = self.undecided.pop(0)
            self._count(oldest)
            self.undecided[0].novelty += oldest.novelty  # fingerprints may be further apart

    def begin_run(self) -> list[PendingFrame]:
        """Number the stream so that the undecided frames follow the head, and hand them back."""
        timeline, clock = self._timeline, self._timeline.clock
        frames, self._overtaken, self._replay_next = self.undecided.drain(), 0, None
        first = min(frames, key=timeline.locate)
        start = timeline.locate(first)
        if first.counter is None:
            assert first.time_ns is not None
            timeline.count_jump((start - timeline.head) / clock.sample_rate)
            if timeline.head - start > self.horizon(first):
                timeline.steps.append(Discontinuity())
            timeline.begin_run(timeline.offset)
            clock.set(timeline.head, first.time_ns)
        else:
            self._span_restart(first, int(start))
            timeline.count_restart(first.counter)
            timeline.begin_run(timeline.head - first.counter)
        for frame in frames:
            frame.novelty = frame.overtaken = 0
        return frames

    def state(self) -> State:
        return {
            "undecided": self.undecided.state(),
            "overtaken": self._overtaken,
            "replay_next": self._replay_next,
        }

    def restore(self, state: State, fetch: Fetch) -> None:
        self.undecided.restore(state["undecided"], fetch)
        self._overtaken = state["overtaken"] if self.undecided else 0
        self._replay_next = state["replay_next"]

    def _span_restart(self, first: PendingFrame, start: int) -> None:
        """Account for the time between the old count and the new, as far as it is known."""
        timeline, clock = self._timeline, self._timeline.clock
        timeline.steps.append(Discontinuity())
        if not clock.anchors:
            return
        if first.time_ns is not None:
            lead = clock.sample_at(first.time_ns) - timeline.head
            if lead < clock.longest_outage and (rows := clock.hole([lead], [first.length])):
                timeline.skip(rows)
        elif timeline.hole_around(start):
            # The counter jumped ahead and has come back, so it tells the time again.
            clock.set(timeline.head, clock.time_at(start) or 0)

    def _take_behind(self, frame: PendingFrame, start: float) -> None:
        timeline = self._timeline
        age, allowance = timeline.head - start, timeline.clock.allowance(frame.length)
        match = timeline.recall(frame, allowance + 0.01 * age)
        if match.start is not None:
            if self._follows_undecided(frame):  # so they were part of this replay
                for held in self.undecided:
                    held.novelty = 0
            timeline.place(frame, match.start)
            self._note_replay(start + frame.length)
            return
        at = round(start)
        behind = min(timeline.head - at, frame.length)
        vacant = timeline.vacant(at, at + behind)
        if 2 * vacant > behind and (frame.timed or not match.novelty):
            if self._may_be_new_run(frame, start):
                self._hold(frame)
            elif frame.timed and frame.length - behind <= self._slack(frame):
                timeline.count_late(frame.length)
            else:
                timeline.place(frame, at)
            return
        frame.novelty = NOVEL if self._is_later(frame) else match.novelty
        novel = frame.novelty >= NOVEL
        if novel and frame.timed and age <= allowance and not self.undecided:
            timeline.place(frame, timeline.head)  # jitter of more than half a frame
        elif self._is_second_copy(frame, start) if novel else self._goes_on_replaying(frame, start):
            timeline.place(frame, at)
            self._replay_next = start + frame.length
        else:
            self._hold(frame)

    def _replays_earlier_run(self, frame: PendingFrame, far_ahead: bool) -> bool:
        match = self._timeline.recall_earlier(frame)
        if match is None or match.start is not None:
            return match is not None
        start = self._timeline.locate(frame)
        return match.novelty < NOVEL and (far_ahead or self._continues_replay(frame, start))

    def _is_later(self, frame: PendingFrame) -> bool:
        """Whether a frame with an old counter has a timestamp that shows it to be new."""
        timeline = self._timeline
        if frame.timed or frame.time_ns is None or timeline.runs[-1].stop_time_ns is None:
            return False
        allowance = timeline.clock.allowance(frame.length)
        claimed = max(timeline.head - allowance, timeline.locate(frame) + allowance)
        return timeline.clock.sample_at(frame.time_ns) > claimed

    def _is_second_copy(self, frame: PendingFrame, start: float) -> bool:
        """Other values for samples that have only just come. The first copy stands."""
        if frame.timed or self._opens_run(frame) or self._is_later(frame):
            return False
        recent = self._timeline.head - start <= max(self._wait, frame.length)
        return recent and not self._follows_undecided(frame)

    def _goes_on_replaying(self, frame: PendingFrame, start: float) -> bool:
        if self._novel and self._follows_undecided(frame):
            return False
        overlaps_head = start + frame.length > self._timeline.head + self._slack(frame)
        return overlaps_head or (not frame.novelty and self._continues_replay(frame, start))

    def _may_be_new_run(self, frame: PendingFrame, start: float) -> bool:
        """Whether a frame in a vacant place may be more than late."""
        timeline, middle = self._timeline, start + frame.length / 2
        if middle < timeline.runs[-1].start or self._follows_undecided(frame):
            return True
        return len(timeline.hole_around(middle)) > self.horizon(frame)

    def _credible(self) -> bool:
        timeline, first = self._timeline, self.undecided[0]
        rows = sum(frame.length for frame in self.undecided)
        if self._novel:
            return rows > self._overtaken
        middle, horizon = timeline.locate(first) + first.length / 2, self.horizon(first)
        # Frames that fill in the past while the stream goes on are only late.
        in_sequence = sum(frame.length for frame in self.undecided if not frame.overtaken)
        if self._overtaken and in_sequence <= self._wait + self._overtaken:
            return False
        if leap := timeline.hole_around(middle):  # are they more than the frames beyond it?
            return rows >= min(timeline.head - leap.stop, horizon) or self.undecided.overfull
        return middle < timeline.runs[-1].start - horizon

    @property
    def _novel(self) -> bool:
        return sum(frame.novelty for frame in self.undecided) >= NOVEL

    def _opens_run(self, frame: PendingFrame) -> bool:
        return self._timeline.locate(frame) <= self._timeline.runs[-1].start

    def _slack(self, frame: PendingFrame) -> float:
        return self._timeline.clock.slack(frame.length) if frame.timed else 0

    def _continues_replay(self, frame: PendingFrame, start: float) -> bool:
        return self._replay_next is not None and abs(start - self._replay_next) <= 2 * self._slack(
            frame
        )

    def _follows_undecided(self, frame: PendingFrame) -> bool:
        if not self.undecided:
            return False
        last, locate = self.undecided[-1], self._timeline.locate
        return abs(locate(frame) - locate(last) - last.length) <= 2 * self._slack(frame)

    def _hold(self, frame: PendingFrame) -> None:
        if self.undecided:
            last, locate = self.undecided[-1], self._timeline.locate
            if last.timed != frame.timed or abs(locate(frame) - locate(last)) > self.horizon(last):
                self._drop()
        self.undecided.insert(len(self.undecided), frame)
        self._replay_next = None

    def _note_replay(self, stop: float) -> None:
        self._replay_next = stop
        if not self._novel:
            self._drop()

    def _overtake(self, frame: PendingFrame) -> None:
        if self.undecided and self._overtaken > self._wait:
            self._drop()
        elif self.undecided:
            self._overtaken += frame.length
            for held in self.undecided:
                held.overtaken += frame.length

    def _drop(self) -> None:
        novel = self._novel
        for frame in self.undecided.drain():
            if novel and frame.novelty:
                self._timeline.count_stray(frame)
            else:
                self._count(frame)
        self._overtaken = 0

    def _count(self, frame: PendingFrame) -> None:
        at = round(self._timeline.locate(frame))
        late = self._timeline.vacant(at, at + frame.length)
        self._timeline.count_late(late)
        self._timeline.count_duplicate(frame.length - late)
