"""Following runs from one interval to the next, and reporting those that last as events."""

from collections.abc import Callable
from dataclasses import asdict

import numpy as np

from mvlsw._state import State
from mvlsw.detectors.level_shift import parameters as p
from mvlsw.detectors.level_shift.reference import median
from mvlsw.detectors.level_shift.tracking.runs import Run
from mvlsw.detectors.level_shift.tracking.shifts import Evidence, Shift
from mvlsw.results import ClosedBecause, Event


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

    @property
    def is_idle(self) -> bool:
        return not self._shifts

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
            elif shift.has_returned(evidence):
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
        for run in sorted(runs, key=lambda run: -evidence.ratio(run)):
            owners = [shift for shift in self._shifts if shift.owns(run, evidence)]
            if owners:
                owner = max(owners, key=lambda shift: shift.overlap(run))
            else:
                start = min(max(evidence.since, self._not_before), evidence.stop - 1)
                owner = Shift(start, evidence.stop, run.first, run.last, evidence.centre(run))
                if any(shift.has_left_for(run, evidence) for shift in self._shifts):
                    owner.moving = True
                self._shifts.append(owner)
            matched.setdefault(id(owner), []).append(run)
        return matched

    def _apart(self, run: Run, evidence: Evidence) -> list[Run]:
        """Cut off the part of a run that is a strong new source right beside a reported shift."""
        for shift in self.reported:
            # A source that has moved on has left some of its channels.
            if run.first > shift.first + 1 or run.last < shift.last - 1:
                continue
            own = shift.level(evidence, run.band) - p.NEAR_PEAK_DB
            for side, rest in (
                (run._replace(last=shift.first - 1), run._replace(first=shift.first)),
                (run._replace(first=shift.last + 1), run._replace(last=shift.last)),
            ):
                wide = side.last - side.first + 1 >= p.NARROWEST
                if wide and evidence.ratio(side) >= p.CLEAR_RATIO and evidence.level(side) >= own:
                    return self._apart(side, evidence) + self._apart(rest, evidence)
        return [run]

    def _follow(self, shift: Shift, runs: list[Run], evidence: Evidence) -> None:
        """Update a shift from its runs, of which the strongest is first."""
        best = runs[0]
        level, ratio = evidence.level(best), evidence.ratio(best)
        alike = [run for run in runs if run.band == best.band]
        in_place = min(run.first for run in alike) <= shift.centre <= max(run.last for run in alike)
        if not shift.number or (in_place and level >= shift.peak_db - p.NEAR_PEAK_DB):
            self._place(shift, alike)
        for run in runs:
            key = str(run.band)
            shift.band_db[key] = max(shift.band_db.get(key, 0.0), evidence.level(run))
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
        if evidence.steady is not None:
            shift.steadiness += 1 if evidence.steady[best.band, best.columns].mean() > 0.5 else -1
        shift.stop, shift.intervals_returned = evidence.stop, 0
        if not shift.number:
            sigmas = max(run.sigmas for run in runs)
            self._count_towards_report(shift, evidence.centre(best), ratio, sigmas)

    def _place(self, shift: Shift, runs: list[Run]) -> None:
        """Set a shift's columns, short of those of any other reported shift beside it."""
        first, last = min(run.first for run in runs), max(run.last for run in runs)
        for other in self.reported:
            if other.last < shift.first <= last:
                first = max(first, other.last + 1)
            elif first <= shift.last < other.first:
                last = min(last, other.first - 1)
        shift.first, shift.last = first, last

    def _count_towards_report(
        self, shift: Shift, centre: float, ratio: float, sigmas: float
    ) -> None:
        drift = max(p.DRIFT, p.DRIFT_SHARE * (shift.last - shift.first))
        # Near its threshold, a run's shape is too uncertain to show that it moves.
        if ratio >= p.CLEAR_RATIO and abs(centre - shift.centre) >= drift:
            shift.travelled += centre - shift.centre
            shift.moving |= abs(shift.travelled) >= 2 * drift
            shift.centre, shift.intervals, shift.strength = centre, 0, 0.0
        shift.intervals += 1
        shift.strength += min(ratio, p.CONFIRM_FACTOR * (sigmas / p.CLEAR_SIGMAS) ** 3)
        intervals = self._confirm * (p.PAUSE_FACTOR if shift.moving else 1)
        strength = p.CONFIRM_FACTOR * self._confirm if self._confirm > 1 else 0
        if shift.intervals >= intervals and shift.strength >= strength:
            self._count += 1
            shift.number, shift.centre = self._count, centre
