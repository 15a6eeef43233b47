"""Put frames in order: each sample once, in its place, with holes where frames never came."""

from bisect import bisect_right
from typing import Any

from mvlsw._state import State
from mvlsw.pipeline.arrivals import Arrival, Fetch, Queue
from mvlsw.pipeline.frames import MAX_SAMPLE, Frame
from mvlsw.pipeline.ledger import Ledger, Seam, Step
from mvlsw.pipeline.rewind import Rewinds

_LOOKAHEAD = 9  # frames that have a say on whether a timestamp shows a hole or jitter
_DAY = 86_400


class Sequencer:
    """Turns frames, as they arrive, into the steps that make up the stream.

    A frame beyond a hole is held until the hole is filled, or until a frame arrives that begins
    more than ``wait`` seconds of samples after it.
    """

    def __init__(self, sample_rate: float, wait: float, start_time_ns: int | None) -> None:
        self.ledger = Ledger(sample_rate, start_time_ns)
        self._wait = wait * sample_rate
        self._rewinds = Rewinds(self.ledger, self._wait)
        self._held = Queue()  # in the order of the stream
        self._previous: float | None = None  # where the frame before this one began
        self._floating = False  # the clock hangs on the first arrival, which may not be the first

    @property
    def held_tokens(self) -> list[str]:
        return [frame.token for frame in (*self._held, *self._rewinds.suspects)]

    def push(self, frame: Frame) -> list[Step]:
        if len(frame.samples):
            arrival = Arrival(frame.samples, frame.token, *self._address(frame))
            self._admit(arrival)
            if arrival.samples.flags.writeable and self._holds(arrival):
                arrival.samples = arrival.samples.copy()  # the caller may use its buffer again
        return self._take_steps()

    def release(self) -> list[Step]:
        """Give up the holes, except before a frame that is probably wild."""
        self._conclude(final=False)
        return self._take_steps()

    def flush(self) -> list[Step]:
        """Place or drop every frame."""
        self._conclude(final=True)
        return self._take_steps()

    def status(self) -> dict[str, Any]:
        status = self.ledger.status()
        if self._floating:
            status["clock"] = []
        return {**status, "held_frames": len(self._held) + len(self._rewinds.suspects)}

    def state(self) -> State:
        return {
            "ledger": self.ledger.state(),
            "rewinds": self._rewinds.state(),
            "held": self._held.state(),
            "previous": self._previous,
            "floating": self._floating,
        }

    def restore(self, state: State, fetch: Fetch) -> None:
        self.ledger.restore(state["ledger"])
        self._rewinds.restore(state["rewinds"], fetch)
        self._held.restore(state["held"], fetch)
        self._previous, self._floating = state["previous"], state["floating"]

    def _take_steps(self) -> list[Step]:
        steps, self.ledger.steps = self.ledger.steps, []
        return steps

    def _holds(self, frame: Arrival) -> bool:
        return frame in reversed(self._held.frames) or frame in self._rewinds.suspects.frames

    def _address(self, frame: Frame) -> tuple[int | None, int | None]:
        """The frame's counter and time. One with neither is given the place after the furthest."""
        ledger = self.ledger
        if frame.first_sample is None and frame.start_time_ns is None:
            last = self._furthest()
            if last is None:
                return ledger.head - ledger.offset, None
            if last.counter is not None:
                return last.counter + last.length, None
            return None, (last.time_ns or 0) + ledger.clock.duration(last.length)
        if frame.first_sample is None and not ledger.clock.anchors:
            ledger.clock.set(round(self._furthest_stop()), frame.start_time_ns or 0)
            self._floating = not ledger.runs and not self._held
        return frame.first_sample, frame.start_time_ns

    def _furthest(self) -> Arrival | None:
        """The held frame that reaches furthest, leaving aside those that look wild."""
        sane = (frame for frame in reversed(self._held.frames) if not frame.overtaken)
        return next(sane, None)

    def _furthest_stop(self) -> float:
        last = self._furthest()
        return self.ledger.head if last is None else self.ledger.locate(last) + last.length

    def _admit(self, frame: Arrival) -> None:
        ledger, rewinds = self.ledger, self._rewinds
        if not ledger.runs and self._jumps_before_beginning(frame):
            self._give_up(final=True)
        if ledger.runs and rewinds.take(frame, self._furthest_stop()):
            if rewinds.confirmed():
                self._restart()
            rewinds.trim()
            self._advance(None)
            return
        start = ledger.locate(frame)
        self._overtake(frame, start)
        self._held.insert(bisect_right(self._held.frames, start, key=ledger.locate), frame)
        # One frame is not enough to say that the stream has moved on by a long way.
        previous = ledger.head if self._previous is None else self._previous
        self._previous = start
        self._advance(start if start - previous <= rewinds.horizon(frame) else previous)

    def _jumps_before_beginning(self, frame: Arrival) -> bool:
        """Whether a frame lies too far before the stream's first frames to be one of them."""
        if len(self._held) < (1 if self._floating else 2):
            return False
        first, locate = self._held[0], self.ledger.locate
        return locate(first) - locate(frame) - frame.length > self._rewinds.horizon(first)

    def _overtake(self, frame: Arrival, start: float) -> None:
        """Drop frames far ahead of this one, once the stream has gone on without them."""
        for index in reversed(range(len(self._held))):
            ahead = self._held[index]
            distance = self.ledger.locate(ahead) - start - frame.length
            if distance <= max(self._wait, 2 * ahead.length):
                break
            if ahead.overtaken > self._wait and distance > self._rewinds.horizon(ahead):
                self.ledger.count_stray(self._held.pop(index))
            ahead.overtaken += frame.length

    def _advance(self, reached: float | None) -> None:
        """Place what is next in line, and cross the holes that have been waited for."""
        while self._held:
            start, hole = self.ledger.locate(self._held[0]), self._hole(patient=True)
            waited = reached is not None and (
                reached - start > self._wait or (not self._wait and reached >= start)
            )
            if hole and not waited and not self._held.overfull:
                return
            self._place_next(self._hole(patient=False) if hole else 0)
            if reached is not None and self._previous is not None:
                reached = min(reached, self._previous)  # the numbering may have changed

    def _conclude(self, final: bool) -> None:
        while self._rewinds.conclude(final):
            self._restart()
        self._give_up(final)

    def _give_up(self, final: bool) -> None:
        while self._held:
            frame, hole = self._held[0], self._hole(patient=False)
            far = hole > self._rewinds.horizon(frame) and bool(self.ledger.runs)
            abandoned = far and all(held.overtaken for held in self._held)
            wild = far and len(self._held) == 1 and hole > _DAY * self.ledger.clock.sample_rate
            if not final and hole and (abandoned or wild or frame.overtaken > self._wait):
                return
            if abandoned:
                self.ledger.count_stray(self._held.pop(0))
            else:
                self._place_next(hole)

    def _restart(self) -> None:
        self._give_up(final=True)
        self._previous = None
        for frame in self._rewinds.begin_run():
            self._admit(frame)

    def _hole(self, patient: bool) -> int:
        """The rows that are missing before the first held frame."""
        ledger, first = self.ledger, self._held[0]
        if self._floating:
            return 1  # unknown: an earlier frame may yet come
        leads, lengths = [ledger.locate(first) - ledger.head], [first.length]
        if not first.timed or leads[0] <= 0.5:
            return max(round(leads[0]), 0)
        alone = ledger.clock.hole(leads, lengths)
        if not alone:
            return 0
        before = first
        for frame in self._held.frames[1:_LOOKAHEAD]:
            lead = ledger.locate(frame) - ledger.head - sum(lengths)
            setback = leads[-1] - lead
            repeats = setback > 0.5 and frame.prints[0] in before.prints
            if repeats or setback > ledger.clock.allowance(frame.length):
                break
            leads.append(lead)
            lengths.append(frame.length)
            before = frame
        return alone if patient and len(leads) < 3 else ledger.clock.hole(leads, lengths)

    def _place_next(self, hole: int) -> None:
        ledger, frame = self.ledger, self._held.pop(0)
        if not ledger.runs:
            self._begin(frame, hole)
        elif hole and not self._cross(frame, hole):
            ledger.count_stray(frame)
            return
        start = self._overlap(frame) if frame.timed else int(ledger.locate(frame))
        ledger.place(frame, start)

    def _begin(self, frame: Arrival, hole: int) -> None:
        ledger, clock = self.ledger, self.ledger.clock
        start = ledger.locate(frame)
        if frame.timed and (self._floating or not -clock.allowance(1) <= start < MAX_SAMPLE / 2):
            if not self._floating:
                ledger.count_jump(start / clock.sample_rate, " from the stream's start time")
            self._set_clock(frame)
            hole = 0
        self._floating = False
        ledger.begin(hole if frame.timed else int(start))

    def _cross(self, frame: Arrival, hole: int) -> bool:
        """Give up a hole. False if the frame beyond it cannot be numbered."""
        ledger, clock = self.ledger, self.ledger.clock
        if frame.timed and hole > clock.longest_outage:
            ledger.count_jump(hole / clock.sample_rate)
            ledger.steps.append(Seam())
            ledger.begin_run(ledger.offset)
            self._set_clock(frame)
            return True
        if ledger.head + hole > MAX_SAMPLE:
            return False
        if frame.timed and hole > self._rewinds.horizon(frame):
            ledger.count_jump(hole / clock.sample_rate, ", or the source was away: it is a gap")
        ledger.skip(hole)
        if frame.time_ns is not None and frame.timed and hole > self._rewinds.horizon(frame):
            clock.set(ledger.head, frame.time_ns)
        return True

    def _set_clock(self, frame: Arrival) -> None:
        """Set the clock so that a timed frame begins at the head."""
        ledger = self.ledger
        if self._previous is not None:
            self._previous += ledger.head - ledger.locate(frame)
        ledger.clock.set(ledger.head, frame.time_ns or 0)

    def _overlap(self, frame: Arrival) -> int:
        """Where a timed frame begins: at the head, unless it repeats the rows before it."""
        ledger, clock = self.ledger, self.ledger.clock
        behind, slack = ledger.head - ledger.locate(frame), clock.slack(frame.length)
        if clock.exact and behind < 0.5:
            return ledger.head
        sure = behind > slack or (clock.exact and abs(behind - round(behind)) < 0.02)
        if not sure and frame.length > 1 and frame.prints[0] == frame.prints[1]:
            return ledger.head  # a flat signal overlaps itself anywhere
        start = ledger.recall(frame, slack).start
        if start is None:
            return ledger.head
        # A few small integers may be the same by chance.
        few = frame.samples.dtype.kind == "i" and (ledger.head - start) * frame.samples.shape[1] < 4
        return ledger.head if few and not sure else start
