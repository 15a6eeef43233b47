"""Following runs from one interval to the next, and reporting those that last as events."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from typing import NamedTuple

import numpy as np

from mvlsw._state import State
from mvlsw.detectors.level_shift import parameters as p
from mvlsw.detectors.level_shift.reference import median
from mvlsw.detectors.level_shift.runs import Run
from mvlsw.results import ClosedBecause, Event

_SAME_PLACE = 0.4  # two ranges' overlap over their union
_NEAR_PEAK_DB = 3.0


class Evidence(NamedTuple):
    """What one interval shows. The arrays are ``(band, column)``, in dB."""

    since: int  # the sample from which a change that shows now has lasted
    stop: int  # of the interval
    change: np.ndarray  # positive in the direction that is watched for
    threshold: np.ndarray
    runs: list[Run]
    background: np.ndarray | None = None  # the part of a rise that is the whole fibre's


@dataclass
class Shift:
    """A change in some columns. It has no number until it has lasted long enough to report."""

    start: int
    stop: int
    first: int
    last: int
    origin: list[int]  # its first and last column when it began to stand still
    number: int = 0
    travelled: int = 0  # columns, signed, before that
    intervals: int = 0  # for which it has shown
    strength: float = 0.0  # the sum of its change over its threshold, in those intervals
    intervals_returned: int = 0
    band_db: dict[str, float] = field(default_factory=dict)  # the peak change, by band number
    peak_db: float = 0.0
    peak_ratio: float = 0.0  # of the change to the threshold
    peak_sample: int = 0
    peak_column: int = 0
    strongest_band: int = 0
    added_db: float = 0.0  # the power that it adds there, over the reference

    @property
    def columns(self) -> slice:
        return slice(self.first, self.last + 1)

    @property
    def bands(self) -> list[int]:
        return sorted(map(int, self.band_db))


class Tracker:
    """Tracks the shifts of one kind.

    A shift is reported once it has stood still for ``confirm`` intervals, and closed once its
    level has been back for ``release``. ``describe`` gives the open event of a shift.
    """

    def __init__(self, describe: Callable[[Shift], Event], confirm: int, release: int) -> None:
        self._describe, self._confirm, self._release = describe, confirm, release
        self._shifts: list[Shift] = []
        self._count = 0
        self._not_before = 0  # where events were last closed by force

    @property
    def reported(self) -> list[Shift]:
        return [shift for shift in self._shifts if shift.number]

    def update(self, evidence: Evidence) -> list[tuple[Event, ClosedBecause | None]]:
        """Return each reported shift's event, and why it has closed if it has."""
        if not (evidence.runs or self._shifts):
            return []
        matched = self._match(evidence)
        events: list[tuple[Event, ClosedBecause | None]] = []
        for shift in list(self._shifts):
            if runs := matched.get(id(shift)):
                self._follow(shift, runs, evidence)
            elif not shift.number:
                self._shifts.remove(shift)
            elif self._has_returned(shift, evidence):
                shift.intervals_returned += 1
            else:
                shift.stop, shift.intervals_returned = evidence.stop, 0
            if shift.intervals_returned >= self._release:
                self._shifts.remove(shift)
                events.append((self._describe(shift), "ended"))
            elif shift.number and not shift.intervals_returned:
                events.append((self._describe(shift), None))
        return events

    def close(self, chosen: Callable[[Event], bool], sample: int) -> list[Event]:
        """Forget the shifts whose events are chosen, and return those that had been reported."""
        closing = [shift for shift in self._shifts if chosen(self._describe(shift))]
        self._shifts = [shift for shift in self._shifts if shift not in closing]
        if closing:
            self._not_before = sample
        return [self._describe(shift) for shift in closing if shift.number]

    def state(self) -> State:
        shifts = [asdict(shift) for shift in self._shifts]
        return {"shifts": shifts, "count": self._count, "not_before": self._not_before}

    def restore(self, state: State) -> None:
        self._shifts = [Shift(**shift) for shift in state["shifts"]]
        self._count, self._not_before = state["count"], state["not_before"]

    def _match(self, evidence: Evidence) -> dict[int, list[Run]]:
        """Give each run to a shift, by ``id``. A run that belongs to none starts one."""
        matched: dict[int, list[Run]] = {}
        runs = [part for run in evidence.runs for part in self._apart(run, evidence)]
        for run in sorted(runs, key=lambda run: -_ratio(run, evidence)):
            owners = [shift for shift in self._shifts if _belongs(run, shift, evidence)]
            if owners:
                owner = max(owners, key=lambda shift: _overlap(run, shift))
            else:
                start = min(max(evidence.since, self._not_before), evidence.stop - 1)
                owner = Shift(start, evidence.stop, run.first, run.last, [run.first, run.last])
                self._shifts.append(owner)
            matched.setdefault(id(owner), []).append(run)
        return matched

    def _apart(self, run: Run, evidence: Evidence) -> list[Run]:
        """Cut off the part of a run that is a strong new source right beside a reported shift."""
        for shift in self.reported:
            if _overlap(run, shift) <= 0:
                continue
            own = _level(Run(run.band, shift.first, shift.last), evidence) - _NEAR_PEAK_DB
            for side, rest in (
                (run._replace(last=shift.first - 1), run._replace(first=shift.first)),
                (run._replace(first=shift.last + 1), run._replace(last=shift.last)),
            ):
                wide = side.last - side.first + 1 >= p.NARROWEST
                if wide and _ratio(side, evidence) >= 2 and _level(side, evidence) >= own:
                    return self._apart(side, evidence) + self._apart(rest, evidence)
        return [run]

    def _follow(self, shift: Shift, runs: list[Run], evidence: Evidence) -> None:
        """Update a shift from its runs, of which the strongest is first."""
        best = runs[0]
        level, ratio = _level(best, evidence), _ratio(best, evidence)
        if not shift.number or level >= shift.peak_db - _NEAR_PEAK_DB:
            self._place(shift, [run for run in runs if run.band == best.band])
        for run in runs:
            key = str(run.band)
            shift.band_db[key] = max(shift.band_db.get(key, 0.0), _level(run, evidence))
        if level > shift.peak_db:
            shift.peak_db, shift.peak_sample = level, evidence.stop - 1
            shift.peak_column = best.first + int(
                np.nanargmax(evidence.change[best.band, best.columns])
            )
        shift.peak_column = min(max(shift.peak_column, shift.first), shift.last)
        shift.peak_ratio, shift.strongest_band = max(shift.peak_ratio, ratio), best.band
        if evidence.background is not None:
            added = 10 * np.log10(max(10 ** (level / 10) - 1, 1e-3))
            shift.added_db = float(added + median(evidence.background[best.band, best.columns]))
        shift.stop, shift.intervals_returned = evidence.stop, 0
        if not shift.number:
            self._count_towards_report(shift, ratio)

    def _place(self, shift: Shift, runs: list[Run]) -> None:
        """Set a shift's columns, short of those of any other reported shift beside it."""
        first, last = min(run.first for run in runs), max(run.last for run in runs)
        for other in self.reported:
            if other.last < shift.first <= last:
                first = max(first, other.last + 1)
            elif first <= shift.last < other.first:
                last = min(last, other.first - 1)
        shift.first, shift.last = first, last

    def _count_towards_report(self, shift: Shift, ratio: float) -> None:
        moves = shift.first - shift.origin[0], shift.last - shift.origin[1]
        if min(moves) >= p.DRIFT or max(moves) <= -p.DRIFT:
            shift.travelled += min(moves, key=abs)
            shift.origin, shift.intervals, shift.strength = [shift.first, shift.last], 0, 0.0
        shift.intervals += 1
        shift.strength += ratio
        intervals = self._confirm * (p.PAUSE_FACTOR if abs(shift.travelled) >= 2 * p.DRIFT else 1)
        strength = p.CONFIRM_FACTOR * self._confirm if self._confirm > 1 else 0
        if shift.intervals >= intervals and shift.strength >= strength:
            self._count += 1
            shift.number = self._count

    def _has_returned(self, shift: Shift, evidence: Evidence) -> bool:
        """Whether the level is known to be back. A louder fibre may only be masking it."""
        where = shift.bands, shift.columns
        ratios = median(evidence.change[where] / evidence.threshold[where])
        if np.isnan(ratios).all() or np.nanmax(ratios) >= p.RETURN_SHARE:
            return False
        if evidence.background is None:
            return True
        where_strongest = shift.strongest_band, shift.columns
        visible_db = p.RETURN_SHARE * median(evidence.threshold[where_strongest])
        over_db = shift.added_db - median(evidence.background[where_strongest])
        return not 10 * np.log10(1 + 10 ** (over_db / 10)) < visible_db + 1


def _level(run: Run, evidence: Evidence) -> float:
    """The change that a run's strongest half reaches."""
    level = -float(median(-evidence.change[run.band, run.columns]))
    return 0.0 if math.isnan(level) else level


def _ratio(run: Run, evidence: Evidence) -> float:
    return _level(run, evidence) / float(median(evidence.threshold[run.band, run.columns]))


def _overlap(run: Run, shift: Shift) -> float:
    """The columns that they share, over those that either has. Not positive if they share none."""
    shared = min(run.last, shift.last) - max(run.first, shift.first) + 1
    return shared / (max(run.last, shift.last) - min(run.first, shift.first) + 1)


def _belongs(run: Run, shift: Shift, evidence: Evidence) -> bool:
    """Whether a run is part of a shift, and not another source in the same place."""
    overlap = _overlap(run, shift)
    if overlap <= 0:
        return False
    if overlap >= _SAME_PLACE or str(run.band) in shift.band_db:
        return True
    wider = run.last - run.first > shift.last - shift.first
    strongest = Run(shift.strongest_band, shift.first, shift.last)
    weaker = _level(run, evidence) < _level(strongest, evidence)
    return (wider and (weaker or not shift.band_db)) or (not shift.number and shift.intervals < 2)
