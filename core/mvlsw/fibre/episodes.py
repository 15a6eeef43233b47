"""Events from a model's verdicts: merged across neighbouring zones, and slow to end."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field

import numpy as np
from numba import njit

from mvlsw._state import State
from mvlsw.results import Event, Zone

# A run of one kind counts once it passes the first probability, and lasts while above the second.
# That is above one half, which is where two classes settle when there is no evidence.
_SURE, _LIKELY = 0.8, 0.55
# An event outlasts a lull of this share of its length so far, up to this many times the least hold.
_LULL_SHARE, _LONGEST_LULL = 4, 64
_QUIET = -1
# The columns of a zone's current run, and of a mark. A mark is a run with its time and zone.
_KIND, _SINCE, _TOTAL, _COUNTS, _TIME, _ZONE = range(6)


@njit(cache=True, nogil=True)
def _follow(kinds: np.ndarray, scores: np.ndarray, runs: np.ndarray, marks: np.ndarray) -> int:
    """Note each run as it begins to count (``_COUNTS`` is 0) and as it ends (1).

    Times are relative to the first row. Returns the number of marks.
    """
    count = 0
    for t in range(len(kinds)):
        for zone in range(len(runs)):
            ends = kinds[t, zone] != runs[zone, _KIND]
            for ending in (True, False):
                if ending:
                    due = ends and runs[zone, _COUNTS] == 1
                else:
                    due = kinds[t, zone] != _QUIET and runs[zone, _COUNTS] == 0
                    due = due and scores[t, zone] > _SURE
                if due:
                    for column in range(4):
                        marks[count, column] = runs[zone, column]
                    marks[count, _TIME], marks[count, _ZONE] = t, zone
                    runs[zone, _COUNTS] = 1
                    count += 1
                if ending and ends:
                    runs[zone, _KIND], runs[zone, _SINCE] = kinds[t, zone], t
                    runs[zone, _TOTAL] = runs[zone, _COUNTS] = 0
            runs[zone, _TOTAL] += scores[t, zone]
    return count


@dataclass
class _Episode:
    number: int
    kind: int
    born: int
    start: int
    stop: int
    low: int  # the first and last zone, in order along the fibre
    high: int
    active: list[int] = field(default_factory=list)  # the zones whose run goes on
    total: float = 0.0  # of the probability, over the runs that have ended
    samples: int = 0


class Episodes:
    """``kinds`` names each column of probabilities, with None for a class that is no event.

    An event is first shown ``hold`` samples after it began to count, so that the zones of one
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
        closed += [self._event(each, now, is_open=False) for each in self._open]
        self._open = []
        return closed

    def state(self) -> State:
        episodes = [asdict(each) for each in self._open]
        return {"runs": self._runs.copy(), "open": episodes, "count": self._count}

    def restore(self, state: State) -> None:
        self._runs = np.array(state["runs"], np.float64).reshape(self._runs.shape)
        self._open = [_Episode(**{**each, "active": [*each["active"]]}) for each in state["open"]]
        self._count = state["count"]

    def _advance(self, start: int, kinds: np.ndarray, scores: np.ndarray) -> list[Event]:
        marks, closed = np.empty((2 * kinds.size, 6)), []
        count = _follow(kinds, scores, self._runs, marks)
        self._runs[:, _SINCE] -= len(kinds)
        for kind, since, total, ending, time, zone in marks[:count].tolist():
            now = start + int(time)
            closed += self._expire(now)
            if ending:
                self._end_run(int(zone), now, total, int(time - since))
            else:
                self._begin_run(int(zone), now, int(kind), start + int(since))
        return closed

    def _begin_run(self, zone: int, now: int, kind: int, since: int) -> None:
        near = [e for e in self._open if e.kind == kind and e.low - 1 <= zone <= e.high + 1]
        if not near:
            self._count += 1
            near = [_Episode(self._count, kind, now, since, now, zone, zone)]
            self._open += near
        # An event that has been shown keeps its id, so only those not yet shown are absorbed.
        shown = [each for each in near if self._is_shown(each, now)]
        episode = next((each for each in shown if each.low <= zone <= each.high), near[0])
        episode.active.append(zone)
        self._widen(episode, since, zone, zone)
        for other in near:
            if other is not episode and other not in shown:
                self._open.remove(other)
                self._widen(episode, other.start, other.low, other.high)
                episode.stop = max(episode.stop, other.stop)
                episode.active += other.active
                episode.total += other.total
                episode.samples += other.samples

    @staticmethod
    def _widen(episode: _Episode, start: int, low: int, high: int) -> None:
        episode.start = min(episode.start, start)
        episode.low, episode.high = min(episode.low, low), max(episode.high, high)

    def _end_run(self, zone: int, now: int, total: float, samples: int) -> None:
        episode = next(each for each in self._open if zone in each.active)
        episode.active.remove(zone)
        episode.stop = now
        episode.total += total
        episode.samples += samples

    def _is_shown(self, episode: _Episode, now: int) -> bool:
        return now >= episode.born + self._hold

    def _expire(self, now: int) -> list[Event]:
        over = [each for each in self._open if not each.active and now > self._deadline(each)]
        for episode in over:
            self._open.remove(episode)
        return [self._event(episode, now, is_open=False) for episode in over]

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
