"""Events from a model's probabilities. One event spans neighbouring zones and short pauses."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import NamedTuple

import numpy as np

from mvlsw._jit import jit
from mvlsw._state import State, renamed
from mvlsw.results import ClosedBecause, Event, Zone

# A zone's run of one kind lasts while the probability is above _LIKELY, which is more than the half
# at which two classes settle without evidence. The run joins an event when it passes _JOINS. An
# event is confirmed when one of its runs passes _SURE.
_LIKELY, _JOINS, _SURE = 0.55, 0.8, 0.99
# An event stays open through a pause of its length so far over _PAUSE_DIVISOR, and of at least
# one hold and at most _LONGEST_PAUSE holds.
_PAUSE_DIVISOR, _LONGEST_PAUSE = 4, 64
_QUIET = -1
# The columns of a zone's current run. Its stage counts the last two thresholds that it has passed.
_KIND, _SINCE, _TOTAL, _STAGE, _PEAK, _PEAK_AT = range(6)
_JOINED, _CONFIRMED, _ENDED = 1, 2, 3


class _Mark(NamedTuple):
    """A zone's run reaches a stage. Times count from the first row of the call."""

    time: int
    zone: int
    stage: int
    kind: int
    since: int
    total: float
    peak: float
    peak_at: int


@jit(nogil=True)
def _follow(kinds: np.ndarray, scores: np.ndarray, runs: np.ndarray) -> list:
    """Advance each zone's run, and list the fields of a :class:`_Mark` at each new stage."""
    marks = []
    for t in range(len(kinds)):
        for zone in range(len(runs)):
            kind, since = runs[zone, _KIND], runs[zone, _SINCE]
            total, stage = runs[zone, _TOTAL], int(runs[zone, _STAGE])
            peak, peak_at = runs[zone, _PEAK], runs[zone, _PEAK_AT]
            if kinds[t, zone] != kind:
                if stage:
                    marks.append(
                        (t, zone, _ENDED, int(kind), int(since), total, peak, int(peak_at))
                    )
                kind, since, total, stage, peak = float(kinds[t, zone]), float(t), 0.0, 0, 0.0
            score = scores[t, zone]
            if score > peak:
                peak, peak_at = score, float(t)
            while kind != _QUIET and stage < (score > _JOINS) + (score > _SURE):
                stage += 1
                marks.append((t, zone, stage, int(kind), int(since), total, peak, int(peak_at)))
            runs[zone, _KIND], runs[zone, _SINCE] = kind, since
            runs[zone, _TOTAL], runs[zone, _STAGE] = total + score, stage
            runs[zone, _PEAK], runs[zone, _PEAK_AT] = peak, peak_at
    return marks


@dataclass
class _Episode:
    number: int
    kind: int
    start: int
    stop: int
    low: int  # the first and last zone, in order along the fibre
    high: int
    active: list[int] = field(default_factory=list)  # the zones whose run goes on
    total: float = 0.0  # of the probability, over the runs that have ended
    samples: int = 0
    confirmed: int | None = None  # the sample at which it was
    peak: float = 0.0  # the highest probability, and its sample
    peak_sample: int | None = None

    def absorb(self, other: "_Episode") -> None:
        self.start, self.stop = min(self.start, other.start), max(self.stop, other.stop)
        self.low, self.high = min(self.low, other.low), max(self.high, other.high)
        self.active += other.active
        self.total += other.total
        self.samples += other.samples
        times = (self.confirmed, other.confirmed)
        self.confirmed = min((t for t in times if t is not None), default=None)
        self.note_peak(other.peak, other.peak_sample)

    def note_peak(self, probability: float, sample: int | None) -> None:
        if probability > self.peak:
            self.peak, self.peak_sample = probability, sample


class Episodes:
    """``kinds`` names each column of probabilities, with None for a class that is no event.

    An event is first shown ``hold`` samples after it was confirmed, so that the zones of one
    stripe have found each other by then.
    """

    def __init__(
        self, kinds: Sequence[str | None], zones: Sequence[Zone], hold: int, id_prefix: str
    ) -> None:
        self._kinds, self._hold, self._prefix = kinds, hold, id_prefix
        self._order = np.argsort([zone.first_channel for zone in zones], kind="stable")
        self._zones = [zones[place] for place in self._order]
        self._codes = np.array([_QUIET if kind is None else kinds.index(kind) for kind in kinds])
        self._runs = np.zeros((len(zones), _PEAK_AT + 1))
        self._runs[:, _KIND] = _QUIET
        self._open: list[_Episode] = []
        self._count = 0

    def update(self, start: int, probabilities: np.ndarray) -> list[Event]:
        """Take the ``(time, zone, kind)`` probabilities of the samples from ``start``."""
        scores = probabilities.max(axis=2)
        kinds = np.where(scores > _LIKELY, self._codes[probabilities.argmax(axis=2)], _QUIET)
        closed = self._advance(start, kinds.take(self._order, 1), scores.take(self._order, 1))
        now = start + len(kinds)
        closed += self._expire(now)
        shown = [each for each in self._open if self._is_shown(each, now)]
        changed = [each for each in shown if each.active or each.stop + self._hold >= start]
        return closed + [self._open_event(each, now) for each in changed]

    def close(self, now: int) -> list[Event]:
        """End every event at sample ``now``."""
        shape, cut_short = (1, len(self._zones)), [each for each in self._open if each.active]
        closed = self._advance(now, np.full(shape, _QUIET), np.zeros(shape))
        return closed + self._close(cut_short, "flushed") + self._close(self._open, "ended")

    def state(self) -> State:
        episodes = [asdict(each) for each in self._open]
        return {"runs": self._runs.copy(), "open": episodes, "count": self._count}

    def restore(self, state: State) -> None:
        self._runs = np.array(state["runs"], np.float64).reshape(self._runs.shape)
        self._open = [_Episode(**{**each, "active": [*each["active"]]}) for each in state["open"]]
        self._count = state["count"]

    def _advance(self, start: int, kinds: np.ndarray, scores: np.ndarray) -> list[Event]:
        closed = []
        for mark in map(_Mark._make, _follow(kinds, scores, self._runs)):
            now = start + mark.time
            closed += self._expire(now)
            if mark.stage == _JOINED:
                closed += self._begin_run(mark.zone, now, mark.kind, start + mark.since)
            episode = next(each for each in self._open if mark.zone in each.active)
            episode.note_peak(mark.peak, start + mark.peak_at)
            if mark.stage == _CONFIRMED and episode.confirmed is None:
                episode.confirmed = now
            elif mark.stage == _ENDED:
                episode.active.remove(mark.zone)
                episode.stop = now
                episode.total += mark.total
                episode.samples += mark.time - mark.since
        self._runs[:, [_SINCE, _PEAK_AT]] -= len(kinds)
        return closed

    def _begin_run(self, zone: int, now: int, kind: int, since: int) -> list[Event]:
        """Make one event of the run and those that it touches. Returns those closed as merged."""
        near = [e for e in self._open if e.kind == kind and e.low - 1 <= zone <= e.high + 1]
        run = _Episode(self._count + 1, kind, since, now, zone, zone, [zone])
        if not near:
            self._count += 1
            self._open.append(run)
            return []
        shown = [each for each in near if self._is_shown(each, now)]
        kept = (shown or near)[0]
        merged = [self._event(each, now, "merged") for each in shown[1:]]
        self._open = [each for each in self._open if each is kept or each not in near]
        for other in (run, *(each for each in near if each is not kept)):
            kept.absorb(other)
        return merged

    def _is_shown(self, episode: _Episode, now: int) -> bool:
        return episode.confirmed is not None and now >= episode.confirmed + self._hold

    def _expire(self, now: int) -> list[Event]:
        over = [each for each in self._open if not each.active and now > self._deadline(each)]
        return self._close(over, "ended")

    def _close(self, episodes: list[_Episode], reason: ClosedBecause) -> list[Event]:
        self._open = [each for each in self._open if each not in episodes]
        return [self._event(e, e.stop, reason) for e in episodes if e.confirmed is not None]

    def _deadline(self, episode: _Episode) -> int:
        pause = (episode.stop - episode.start) // _PAUSE_DIVISOR
        return episode.stop + min(max(pause, self._hold), _LONGEST_PAUSE * self._hold)

    def _open_event(self, episode: _Episode, now: int) -> Event:
        """The event so far, counting the runs that go on."""
        so_far = replace(episode)
        for run in self._runs[episode.active]:
            so_far.total += float(run[_TOTAL])
            so_far.samples -= int(run[_SINCE])
            so_far.note_peak(float(run[_PEAK]), now + int(run[_PEAK_AT]))
        return self._event(so_far, now, None)

    def _event(self, episode: _Episode, now: int, closed_because: ClosedBecause | None) -> Event:
        zones = self._zones[episode.low : episode.high + 1]
        # An event that is merged before any of its runs has ended has no mean yet.
        score = episode.total / episode.samples if episode.samples else max(episode.peak, _SURE)
        return Event(
            id=f"{self._prefix}{episode.number}",
            kind=str(self._kinds[episode.kind]),
            source="model",
            start_sample=episode.start,
            stop_sample=now if episode.active else episode.stop,
            first_channel=zones[0].first_channel,
            last_channel=max(zone.last_channel for zone in zones),
            score=min(score, 1.0),
            open=closed_because is None,
            zones=tuple(zone.name for zone in zones),
            peak_sample=episode.peak_sample,
            closed_because=closed_because,
        )


def from_version_1(state: State) -> State:
    """Version 1 of :meth:`Episodes.state` kept no peaks."""
    episodes = [renamed(each, born="confirmed") for each in state["open"]]
    return {**state, "runs": np.pad(state["runs"], ((0, 0), (0, 2))), "open": episodes}
