"""From the times in a file to its start, its rate, its gaps and the steps of its clock."""

from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from daswatch.formats.metadata.dates import DAY, SECOND, DateReader, epoch_unit, spreadsheet_days
from daswatch.formats.metadata.lookup import Entry
from daswatch.formats.metadata.timing import fit_clock
from daswatch.formats.metadata.units import TimeUnit, time_unit, unknown_unit
from daswatch.formats.metadata.values import finite, text
from daswatch.formats.recording import Recording
from daswatch.formats.views import leave_gaps
from mvlsw.errors import FormatError

_TIMES_AT_ONCE = 2**20
_LONGEST_GAP_SECONDS = 3600  # a longer leap within one file is the clock being set
_MOST_JITTER_SECONDS = 0.025
_MOST_NOTES = 5
_CALENDARS = ("", "standard", "gregorian", "proleptic_gregorian")
_GREGORIAN_NS = -141_427 * DAY  # 1582-10-15: the standard calendar is Julian before it
_SPREADSHEET = TimeUnit(DAY, -25_569 * DAY)
_MATLAB = TimeUnit(DAY, -719_529 * DAY)


def apply_steps(recording: Recording, rows: np.ndarray, steps: np.ndarray, rate: float) -> None:
    """Take in that stored row ``rows[i]`` comes ``steps[i]`` sample periods later than is due.

    A step forward leaves a gap. A step back, or a very long one, sets the clock.
    """
    # One wrong time makes a step and, a row later, the opposite step.
    pairs = (np.diff(rows) == 1) & (np.abs(steps[1:] + steps[:-1]) < 0.5)
    real = ~(np.r_[pairs, False] | np.r_[False, pairs])[: len(rows)]
    rows, steps = rows[real], steps[real]
    is_gap = (steps > 0) & (steps < _LONGEST_GAP_SECONDS * rate)
    missing = np.where(is_gap, np.rint(steps), 0).astype(np.int64)
    leave_gaps(recording, rows[missing > 0], missing[missing > 0])
    positions = (rows + np.cumsum(missing))[~is_gap].tolist()
    for index, (row, step) in enumerate(zip(positions, steps[~is_gap].tolist(), strict=True)):
        if (due := recording.time_ns(row, rate)) is not None:
            recording.anchors.append((row, due + round(step * 1e6 / rate) * 1000))
        if index < _MOST_NOTES:
            recording.notes.append(
                f"the clock steps {'back' if step < 0 else 'forward'} by {abs(step) / rate:.6g} s "
                f"at sample {row}: sample numbers go on, and times follow the new clock"
            )
    if len(positions) > _MOST_NOTES:
        recording.notes.append(f"the clock steps {len(positions) - _MOST_NOTES:,} more times")


def follow_blocks(recording: Recording, rows: np.ndarray, spans: np.ndarray, rate: float) -> None:
    """Blocks begin at stored ``rows``, and ``spans`` are the sample periods between them."""
    steps = spans - np.diff(rows)
    # Blocks cannot really come early, so those that seem to show how much the times jitter.
    early = -steps[(steps < 0) & (steps > -_MOST_JITTER_SECONDS * rate)]
    found = np.abs(steps) > max(0.5, 2 * early.max(initial=0))
    apply_steps(recording, rows[1:][found], steps[found], rate)


def follow_stamps(
    recording: Recording, stamps: Any, per_second: float, jitter: float = 0.5
) -> None:
    """Follow a vendor's time for each row, where it is off by more than ``jitter`` periods."""

    def intervals(start: int, stop: int) -> np.ndarray:
        block = stamps[start:stop]
        block = block if block.dtype.kind == "f" else block.astype(np.int64)
        written = block != 0
        return np.where(written[:-1] & written[1:], np.diff(block) / per_second, np.nan)

    if rate := recording.sample_rate:
        _follow(recording, intervals, min(len(stamps), recording.shape[0]), rate, jitter)


def _follow(
    recording: Recording,
    intervals: Callable[[int, int], np.ndarray],
    count: int,
    rate: float,
    jitter: float,
) -> None:
    """``intervals(start, stop)`` gives the seconds from each of those rows to the next."""
    rows, steps = [np.empty(0, np.int64)], [np.empty(0)]
    for start in range(0, count - 1, _TIMES_AT_ONCE):
        extra = intervals(start, min(start + _TIMES_AT_ONCE + 1, count)) * rate - 1
        found = np.flatnonzero(np.abs(extra) > jitter)
        rows.append(start + found + 1)
        steps.append(extra[found])
    apply_steps(recording, np.concatenate(rows), np.concatenate(steps), rate)


def forward_run(times_ns: np.ndarray) -> np.ndarray:
    """The longest run in which the clock does not step back; all, if it does so too often."""
    back = np.flatnonzero(np.diff(times_ns) < 0) + 1
    return (
        times_ns if len(back) > 1 + len(times_ns) // 100 else max(np.split(times_ns, back), key=len)
    )


class _Times:
    """An array with a time for each row, or for some rows, read as ns since its first time."""

    def __init__(self, entry: Entry) -> None:
        self._variable = entry.variable
        self._scale = finite(entry.variable.attrs.get("scale_factor")) or 1
        self._offset = finite(entry.variable.attrs.get("add_offset")) or 0
        self.head = self._numbers(0, 1000)
        self.unit = TimeUnit(1, 0) if entry.variable.values.dtype.kind in "MOSUT" else None
        if entry.variable.values.dtype.kind == "m":
            self.unit = TimeUnit(1)

    def offsets(self, start: int, stop: int) -> np.ndarray:
        indices = self._variable.tie_indices
        values = self._numbers(start, stop) if indices is None else self._numbers(0, None)
        offsets = (values - self.head[0]) * float(self.unit.nanoseconds if self.unit else SECOND)
        if indices is not None:
            offsets = np.interp(np.arange(start, stop), indices, offsets)
        if not (np.abs(offsets) < 2**62).all():
            raise FormatError("some of the times are missing or impossible: correct them")
        return np.rint(offsets).astype(np.int64)

    def start_ns(self) -> int | None:
        if self.unit is None or self.unit.epoch_ns is None:
            return None
        first, size = self.head[0].item(), self.unit.nanoseconds
        if isinstance(first, int):
            return self.unit.epoch_ns + first * int(size)
        # To the power of ten that a float64 of this size still holds.
        digits = max(0, int(np.ceil(np.log10(np.spacing(abs(first) or 1) * size))))
        return round(self.unit.epoch_ns + round(Fraction(first) * Fraction(size)), -digits)

    def _numbers(self, start: int, stop: int | None) -> np.ndarray:
        values = self._variable.vector(start, stop)
        if values.dtype.kind in "OSUT":
            dates = DateReader()
            return np.array([dates.instant(text(v)) or -(2**62) for v in values], np.int64)
        if values.dtype.kind in "Mm":
            return values.astype(f"{values.dtype.kind}8[ns]").astype(np.int64)
        values = values.astype(np.float64 if values.dtype.kind == "f" else np.int64)
        return values * self._scale + self._offset


def apply_times(recording: Recording, entry: Entry, given_rate: float | None) -> None:
    """Take the start, the rate and the gaps from an array with a time for each row."""
    times, count = _Times(entry), recording.shape[0]
    if not (np.abs(times.head.astype(np.float64)) < 2**62).all():
        recording.notes.append(f"{entry.name[:40]} has entries that are no times: it is not used")
        return
    times.unit = times.unit or _unit(entry, times.head, recording.notes)
    if entry.unit and times.unit is None:
        return
    # Bare fractions are taken for seconds. Bare whole numbers only count the rows.
    guessed = times.unit is None and times.head.dtype.kind == "f"
    if (start := times.start_ns()) is not None and abs(start) < 2**63:
        recording.start_time_ns = start
    if count < 2:
        return
    head = times.offsets(0, min(count, _TIMES_AT_ONCE))
    run, stated = forward_run(head), recording.sample_rate
    clock = fit_clock(run, (given_rate or stated) if times.unit or guessed else None)
    if clock.rate is None:
        return
    if stated is None and (times.unit or guessed):
        recording.sample_rate = clock.rate
        if guessed and given_rate is None:
            recording.notes.append(f"{entry.name[:40]} names no unit, and is read as seconds")
    elif stated and times.unit and abs(clock.rate / stated - 1) > 0.01:
        recording.sample_rate = clock.rate
        recording.notes.append(
            f"the file states {stated:g} Hz, but its times give {clock.rate:g} Hz, which is used"
        )
    if len(run) == count:
        leave_gaps(recording, clock.gap_rows, clock.gap_lengths)
    else:
        # Rounded or jittery times may be off by as much as they were in the run that was fitted.
        extra = np.delete(np.diff(run), clock.gap_rows - 1) * clock.rate / 1e9 - 1
        jitter = max(0.5, 1.2 * np.abs(extra).max(initial=0))
        _follow(
            recording, lambda a, b: np.diff(times.offsets(a, b)) / 1e9, count, clock.rate, jitter
        )


def _unit(entry: Entry, head: np.ndarray, notes: list[str]) -> TimeUnit | None:
    """The unit that the file names, or that the size of the numbers shows."""
    first = float(head[0])
    if not entry.unit:
        if size := epoch_unit(first):
            return TimeUnit(size, 0)
        for unit in (_SPREADSHEET, _MATLAB):
            if epoch_unit(first * DAY + (unit.epoch_ns or 0)) == 1 and spreadsheet_days(head):
                notes.append(f"{entry.name[:40]} is read as serial dates, in days, in UTC")
                return unit
        return None
    named, calendar = time_unit(entry.unit), text(entry.variable.attrs.get("calendar")).lower()
    if named is None:
        notes.append(unknown_unit("times", entry.unit))
    elif named.epoch_ns is None:
        return named._replace(epoch_ns=0) if epoch_unit(first) == named.nanoseconds else named
    elif calendar not in _CALENDARS or (named.epoch_ns < _GREGORIAN_NS and "prol" not in calendar):
        notes.append("the times are not in the Gregorian calendar, so the start time is unknown")
        return named._replace(epoch_ns=None)
    return named
