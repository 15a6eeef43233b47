"""Events from a model's verdicts: merged across neighbouring zones, and slow to end."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field

import numpy as np

from mvlsw._jit import jit
from mvlsw._state import State
from mvlsw.results import Event, Zone

# A zone's run of one kind lasts while its probability is above the first of these: more than the
# half at which two classes settle without evidence. It can join an event once it passes the
# second, and an event is real once one of its runs passes the third.
_LIKELY, _JOINS, _SURE = 0.55, 0.8, 0.99
# An event outlasts a lull of this share of its length so far, up to this many times the least hold.
_LULL_SHARE, _LONGEST_LULL = 4, 64
_QUIET = -1
# The columns of a zone's current run. Its stage counts the last two thresholds that it has passed.
_KIND, _SINCE, _TOTAL, _STAGE = range(4)
_JOINED, _CERTAIN, _ENDED = 1, 2, 3


@jit(nogil=True)
def _follow(kinds: np.ndarray, scores: np.ndarray, runs: np.ndarray) -> list:
    """List (time, zone, stage, kind, since, total) as runs reach a stage. Times are from row 0."""
    marks = []
    for t in range(len(kinds)):
        for zone in range(len(runs)):
            kind, since = runs[zone, _KIND], runs[zone, _SINCE]
            total, stage = runs[zone, _TOTAL], int(runs[zone, _STAGE])
            if kinds[t, zone] != kind:
                if stage:
                    marks.append((t, zone, _ENDED, int(kind), int(since), total))
                kind, since, total, stage = float(kinds[t, zone]), float(t), 0.0, 0
            score = scores[t, zone]
            while kind != _QUIET and stage < (score > _JOINS) + (score > _SURE):
                stage += 1
                marks.append((t, zone, stage, int(kind), int(since), total))
            runs[zone, _KIND], runs[zone, _SINCE] = kind, since
            runs[zone, _TOTAL], runs[zone, _STAGE] = total + score, stage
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
    born: int | None = None  # when it became real

    def absorb(self, other: "_Episode") -> None:
        self.start, self.stop = min(self.start, other.start), max(self.stop, other.stop)
        self.low, self.high = min(self.low, other.low), max(self.high, other.high)
        self.active += other.active
        self.total += other.total
        self.samples += other.samples
        self.born = min((t for t in (self.born, other.born) if t is not None), default=None)


class Episodes:
    """``kinds`` names each column of probabilities, with None for a class that is no event.

    An event is first shown ``hold`` samples after it became real, so that the zones of one
    stripe have found each other by then.
    """

    def __init__(
        self, kinds: Sequence[str | None], zones: Sequence[Zone], hold: int, id_prefix: str
    ) -> None:
        self._kinds, self._hold, self._prefix = kinds, hold, id_prefix
        self._order = np.argsort([zone.first_channel for zone in zones], kind="stable")
        self._zones = [zones[place] for place in self._order]
        self._codes = np.array([_QUIET if kind is None else kinds.index(kind) for kind in kinds])
        self._runs = np.zeros((len(zones), 4))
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
        return closed + [self._event(each, now, is_open=True) for each in changed]

    def close(self, now: int) -> list[Event]:
        """End every event at sample ``now``."""
        shape = (1, len(self._zones))
        closed = self._advance(now, np.full(shape, _QUIET), np.zeros(shape))
        return closed + self._close(self._open, now)

    def state(self) -> State:
        episodes = [asdict(each) for each in self._open]
        return {"runs": self._runs.copy(), "open": episodes, "count": self._count}

    def restore(self, state: State) -> None:
        self._runs = np.array(state["runs"], np.float64).reshape(self._runs.shape)
        self._open = [_Episode(**{**each, "active": [*each["active"]]}) for each in state["open"]]
        self._count = state["count"]

    def _advance(self, start: int, kinds: np.ndarray, scores: np.ndarray) -> list[Event]:
        closed = []
        for time, zone, stage, kind, since, total in _follow(kinds, scores, self._runs):
            now = start + time
            closed += self._expire(now)
            if stage == _JOINED:
                self._begin_run(zone, now, kind, start + since)
                continue
            episode = next(each for each in self._open if zone in each.active)
            if stage == _CERTAIN:
                episode.born = now if episode.born is None else episode.born
            else:
                episode.active.remove(zone)
                episode.stop = now
                episode.total += total
                episode.samples += time - since
        self._runs[:, _SINCE] -= len(kinds)
        return closed

    def _begin_run(self, zone: int, now: int, kind: int, since: int) -> None:
        near = [e for e in self._open if e.kind == kind and e.low - 1 <= zone <= e.high + 1]
        # An event that has been shown keeps its id, so only those not yet shown are absorbed.
        shown = [each for each in near if self._is_shown(each, now)]
        hidden = [each for each in near if not self._is_shown(each, now)]
        run = _Episode(self._count + 1, kind, since, now, zone, zone, [zone])
        if not near:
            self._count += 1
            self._open.append(run)
            return
        episode = next(
            (each for each in shown if each.low <= zone <= each.high), [*shown, *hidden][0]
        )
        episode.absorb(run)
        for other in hidden:
            if other is not episode:
                self._open.remove(other)
                episode.absorb(other)

    def _is_shown(self, episode: _Episode, now: int) -> bool:
        return episode.born is not None and now >= episode.born + self._hold

    def _expire(self, now: int) -> list[Event]:
        over = [each for each in self._open if not each.active and now > self._deadline(each)]
        return self._close(over, now)

    def _close(self, episodes: list[_Episode], now: int) -> list[Event]:
        self._open = [each for each in self._open if each not in episodes]
        return [self._event(each, now, is_open=False) for each in episodes if each.born is not None]

    def _deadline(self, episode: _Episode) -> int:
        lull = (episode.stop - episode.start) // _LULL_SHARE
        return episode.stop + min(max(lull, self._hold), _LONGEST_LULL * self._hold)

    def _event(self, episode: _Episode, now: int, *, is_open: bool) -> Event:
        zones, runs = self._zones[episode.low : episode.high + 1], self._runs[episode.active]
        samples = episode.samples - runs[:, _SINCE].sum()
        return Event(
            id=f"{self._prefix}{episode.number}",
            kind=str(self._kinds[episode.kind]),
            source="model",
            start_sample=episode.start,
            stop_sample=now if episode.active else episode.stop,
            first_channel=zones[0].first_channel,
            last_channel=max(zone.last_channel for zone in zones),
            score=min(float((episode.total + runs[:, _TOTAL].sum()) / samples), 1.0),
            open=is_open,
            zones=tuple(zone.name for zone in zones),
        )
