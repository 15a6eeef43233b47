"""Frames that point behind the head: sent again, late, or the start of a new numbering."""

from mvlsw._state import State
from mvlsw.pipeline.arrivals import Arrival, Fetch, Queue
from mvlsw.pipeline.ledger import NOVEL, Ledger, Seam

_HORIZON_SECONDS = 10


class Rewinds:
    """Settles what it can at once, and holds the other frames as *suspects*.

    Suspects become a new run if the sender goes on from them, and are dropped if it goes on from
    where it was. ``wait`` is the reordering wait in samples.
    """

    def __init__(self, ledger: Ledger, wait: float) -> None:
        self.suspects = Queue()  # in the order of arrival
        self._ledger, self._wait = ledger, wait
        self._overtaken = 0  # rows that went the ordinary way since the first suspect came
        self._echo: float | None = None  # where a replay that is under way goes on

    def horizon(self, frame: Arrival) -> float:
        """The distance in samples that reordering cannot explain."""
        rate = self._ledger.clock.sample_rate
        return max(_HORIZON_SECONDS * rate, 4 * self._wait, 8 * frame.length)

    def take(self, frame: Arrival, furthest: float) -> bool:
        """Deal with a frame if it is a rewind. ``furthest`` is the end of the frames so far."""
        ledger = self._ledger
        start = ledger.locate(frame)
        if self._replays_earlier_run(frame, start - furthest > self.horizon(frame)):
            ledger.count_duplicate(frame.length)
            self._note_replay(start + frame.length)
        elif start < ledger.head - self._slack(frame):
            self._take_behind(frame, start)
        elif self._novel and not self._overtaken and self._follows_suspects(frame):
            self._suspect(frame)
        else:
            self._echo = None
            self._overtake(frame)
            return False
        return True

    def confirmed(self) -> bool:
        """Whether the sender has gone on from the suspects for longer than the wait."""
        if not self.suspects:
            return False
        ledger, first, last = self._ledger, self.suspects[0], self.suspects[-1]
        if self._novel and ledger.locate(last) + last.length > ledger.head + self._slack(last):
            return True  # from here on, nothing would tell them from the present run
        went_on = abs(ledger.locate(last) - ledger.locate(first)) > self._wait
        return (went_on or self.suspects.overfull) and self._credible()

    def conclude(self, final: bool) -> bool:
        """With no more frames coming, whether the suspects are a new run. If not, drop them.

        Unless this is ``final``, a lone frame of new data is kept until the next one decides.
        """
        if not self.suspects:
            return False
        first = self.suspects[0]
        if self._credible():
            if len(self.suspects) > 1:
                return True
            if not final:
                return False
            if not self._overtaken and (first.time_ns is not None or self._opens_run(first)):
                return True
        self._drop()
        return False

    def trim(self) -> None:
        while self.suspects.overfull:
            oldest = self.suspects.pop(0)
            self._count(oldest)
            self.suspects[0].novelty += oldest.novelty  # fingerprints may be further apart

    def begin_run(self) -> list[Arrival]:
        """Number the stream so that the suspects follow the head, and hand them back."""
        ledger, clock = self._ledger, self._ledger.clock
        frames, self._overtaken, self._echo = self.suspects.drain(), 0, None
        first = min(frames, key=ledger.locate)
        start = ledger.locate(first)
        if first.counter is None:
            assert first.time_ns is not None
            ledger.count_jump((start - ledger.head) / clock.sample_rate)
            if ledger.head - start > self.horizon(first):
                ledger.steps.append(Seam())
            ledger.begin_run(ledger.offset)
            clock.set(ledger.head, first.time_ns)
        else:
            self._bridge(first, int(start))
            ledger.count_restart(first.counter)
            ledger.begin_run(ledger.head - first.counter)
        for frame in frames:
            frame.novelty = frame.overtaken = 0
        return frames

    def state(self) -> State:
        return {"suspects": self.suspects.state(), "overtaken": self._overtaken, "echo": self._echo}

    def restore(self, state: State, fetch: Fetch) -> None:
        self.suspects.restore(state["suspects"], fetch)
        self._overtaken = state["overtaken"] if self.suspects else 0
        self._echo = state["echo"]

    def _bridge(self, first: Arrival, start: int) -> None:
        """Account for the time between the old count and the new, as far as it is known."""
        ledger, clock = self._ledger, self._ledger.clock
        ledger.steps.append(Seam())
        if not clock.anchors:
            return
        if first.time_ns is not None:
            lead = clock.sample_at(first.time_ns) - ledger.head
            if lead < clock.longest_outage and (rows := clock.hole([lead], [first.length])):
                ledger.skip(rows)
        elif ledger.hole_around(start):
            # The counter has come back from a leap, so it tells the time again.
            clock.set(ledger.head, clock.time_at(start) or 0)

    def _take_behind(self, frame: Arrival, start: float) -> None:
        ledger = self._ledger
        age, allowance = ledger.head - start, ledger.clock.allowance(frame.length)
        match = ledger.recall(frame, allowance + 0.01 * age)
        if match.start is not None:
            if self._follows_suspects(frame):  # so they were part of this replay
                for suspect in self.suspects:
                    suspect.novelty = 0
            ledger.place(frame, match.start)
            self._note_replay(start + frame.length)
            return
        at = round(start)
        behind = min(ledger.head - at, frame.length)
        vacant = ledger.vacant(at, at + behind)
        if 2 * vacant > behind and (frame.timed or not match.novelty):
            if self._may_be_new_run(frame, start):
                self._suspect(frame)
            elif frame.timed and frame.length - behind <= self._slack(frame):
                ledger.count_late(frame.length)
            else:
                ledger.place(frame, at)
            return
        frame.novelty = NOVEL if self._is_later(frame) else match.novelty
        novel = frame.novelty >= NOVEL
        if novel and frame.timed and age <= allowance and not self.suspects:
            ledger.place(frame, ledger.head)  # jitter of more than half a frame
        elif self._is_second_copy(frame, start) if novel else self._goes_on_replaying(frame, start):
            ledger.place(frame, at)
            self._echo = start + frame.length
        else:
            self._suspect(frame)

    def _replays_earlier_run(self, frame: Arrival, far_ahead: bool) -> bool:
        match = self._ledger.recall_earlier(frame)
        if match is None or match.start is not None:
            return match is not None
        start = self._ledger.locate(frame)
        return match.novelty < NOVEL and (far_ahead or self._echoes(frame, start))

    def _is_later(self, frame: Arrival) -> bool:
        """Whether a frame with an old counter has a timestamp that shows it to be new."""
        ledger = self._ledger
        if frame.timed or frame.time_ns is None or ledger.runs[-1].stop_time_ns is None:
            return False
        allowance = ledger.clock.allowance(frame.length)
        claimed = max(ledger.head - allowance, ledger.locate(frame) + allowance)
        return ledger.clock.sample_at(frame.time_ns) > claimed

    def _is_second_copy(self, frame: Arrival, start: float) -> bool:
        """Other values for samples that have only just come. The first copy stands."""
        if frame.timed or self._opens_run(frame) or self._is_later(frame):
            return False
        recent = self._ledger.head - start <= max(self._wait, frame.length)
        return recent and not self._follows_suspects(frame)

    def _goes_on_replaying(self, frame: Arrival, start: float) -> bool:
        if self._novel and self._follows_suspects(frame):
            return False
        overlaps_head = start + frame.length > self._ledger.head + self._slack(frame)
        return overlaps_head or (not frame.novelty and self._echoes(frame, start))

    def _may_be_new_run(self, frame: Arrival, start: float) -> bool:
        """Whether a frame in a vacant place may be more than late."""
        ledger, middle = self._ledger, start + frame.length / 2
        if middle < ledger.runs[-1].start or self._follows_suspects(frame):
            return True
        return len(ledger.hole_around(middle)) > self.horizon(frame)

    def _credible(self) -> bool:
        ledger, first = self._ledger, self.suspects[0]
        rows = sum(frame.length for frame in self.suspects)
        if self._novel:
            return rows > self._overtaken
        middle, horizon = ledger.locate(first) + first.length / 2, self.horizon(first)
        # Frames that fill in the past while the stream goes on are only late.
        calm = sum(frame.length for frame in self.suspects if not frame.overtaken)
        if self._overtaken and calm <= self._wait + self._overtaken:
            return False
        if leap := ledger.hole_around(middle):  # do they outweigh the frames that leapt?
            return rows >= min(ledger.head - leap.stop, horizon) or self.suspects.overfull
        return middle < ledger.runs[-1].start - horizon

    @property
    def _novel(self) -> bool:
        return sum(frame.novelty for frame in self.suspects) >= NOVEL

    def _opens_run(self, frame: Arrival) -> bool:
        return self._ledger.locate(frame) <= self._ledger.runs[-1].start

    def _slack(self, frame: Arrival) -> float:
        return self._ledger.clock.slack(frame.length) if frame.timed else 0

    def _echoes(self, frame: Arrival, start: float) -> bool:
        return self._echo is not None and abs(start - self._echo) <= 2 * self._slack(frame)

    def _follows_suspects(self, frame: Arrival) -> bool:
        if not self.suspects:
            return False
        last, locate = self.suspects[-1], self._ledger.locate
        return abs(locate(frame) - locate(last) - last.length) <= 2 * self._slack(frame)

    def _suspect(self, frame: Arrival) -> None:
        if self.suspects:
            last, locate = self.suspects[-1], self._ledger.locate
            if last.timed != frame.timed or abs(locate(frame) - locate(last)) > self.horizon(last):
                self._drop()
        self.suspects.insert(len(self.suspects), frame)
        self._echo = None

    def _note_replay(self, stop: float) -> None:
        self._echo = stop
        if not self._novel:
            self._drop()

    def _overtake(self, frame: Arrival) -> None:
        if self.suspects and self._overtaken > self._wait:
            self._drop()
        elif self.suspects:
            self._overtaken += frame.length
            for suspect in self.suspects:
                suspect.overtaken += frame.length

    def _drop(self) -> None:
        novel = self._novel
        for frame in self.suspects.drain():
            if novel and frame.novelty:
                self._ledger.count_stray(frame)
            else:
                self._count(frame)
        self._overtaken = 0

    def _count(self, frame: Arrival) -> None:
        at = round(self._ledger.locate(frame))
        late = self._ledger.vacant(at, at + frame.length)
        self._ledger.count_late(late)
        self._ledger.count_duplicate(frame.length - late)
