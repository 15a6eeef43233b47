"""Gap events: which samples were missing, on which channels, and whether they were filled."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace

import numpy as np

from mvlsw._state import State
from mvlsw.pipeline.conditioning.gap_kernels import (
    BLANK_START,
    BLANK_STATUS,
    FILLED,
    FIRST,
    LAST,
    LOST,
    START,
    STATUS,
    STOP,
    find_runs,
)
from mvlsw.pipeline.conditioning.parameters import (
    GAP_EVENT_BURST,
    GAP_EVENTS_A_SECOND,
    GAP_QUIET_SECONDS,
)
from mvlsw.results import Event, Zone
from mvlsw.zones import zones_within

_RUNS_A_CALL = 4096


@dataclass
class _Span:
    """One gap, or several taken together."""

    id: str
    start: int
    stop: int
    first_channel: int
    last_channel: int
    status: int
    gaps: int
    values: int

    def absorb(self, later: "_Span") -> None:
        self.start, self.stop = min(self.start, later.start), later.stop
        self.first_channel = min(self.first_channel, later.first_channel)
        self.last_channel = max(self.last_channel, later.last_channel)
        self.status |= later.status
        self.gaps += later.gaps
        self.values += later.values


class GapLog:
    """Turns the missing and filled values that leave the gap filler into events.

    Rows that are missing on every channel make one event. So do neighbouring channels that are
    missing over the same samples. These are reported when they come back, so a channel that never
    has data raises nothing here, and is left to the detector.
    """

    def __init__(
        self, channels: int, sample_rate: float, max_gap: int, zones: Sequence[Zone]
    ) -> None:
        self.rows_filled = 0  # rows with at least one filled value
        self.rows_lost = 0  # rows with no value at all
        self._channels, self.zones = channels, zones
        self._cost = sample_rate / GAP_EVENTS_A_SECOND  # the budget is kept in samples
        self._quiet = GAP_QUIET_SECONDS * sample_rate
        self._long = max(max_gap, self._cost)  # longer outages cannot come too often
        self._position = self._floor = -1  # the floor is the first sample, or the last flush
        # The start and the status of each channel's unfinished run of missing values.
        self._since = np.zeros(channels, np.int64)
        self._open = np.zeros(channels, np.uint8)
        # The same for an unfinished run of empty rows. The start is -1 if there is none.
        self._blank = np.array([-1, 0], np.int64)
        self._spent_until = -GAP_EVENT_BURST * self._cost
        self._merged: _Span | None = None

    def update(
        self, start: int, values: np.ndarray, filled: np.ndarray | None, steady: bool
    ) -> list[Event]:
        """Take rows in which missing values are NaN, or are marked as ``filled``.

        If they are ``steady``, every row lacks the same channels, so only the first is examined.
        """
        self._move(start, len(values))
        status = _status(values[:1] if steady else values, filled)
        if filled is not None:
            self.rows_filled += int(np.count_nonzero(filled.any(axis=1)))
        if status is None and (self._blank[BLANK_START] >= 0 or self._open.any()):
            status = self._clean_row()
        events = [] if status is None else self._scan(start, status)
        return events + self._close_merged(self._position)

    def skip(self, start: int, length: int) -> list[Event]:
        """Take rows that are missing on every channel and were not filled."""
        self._move(start, length)
        self.rows_lost += length
        if self._blank[BLANK_START] < 0:
            self._blank[BLANK_START] = start
        self._blank[BLANK_STATUS] |= LOST
        events = self._close_merged(self._position)
        since, status = self._blank.tolist()
        if self._position - since > self._long:
            run = np.array([[since, self._position, 0, self._channels - 1, status]])
            events.append(self._event(_join(run), is_open=True))
        return events

    def flush(self) -> list[Event]:
        """End every gap here. A channel that stays out is not reported again until it is back."""
        out = self._open * ((self._open & LOST) > 0)
        self._open[self._since == self._floor] &= FILLED
        events = self._scan(self._position, self._clean_row()) if self._position >= 0 else []
        self._open, self._floor = out, self._position
        self._since[:] = self._position
        events += self._close_merged(np.inf)
        return [
            event if event.open else replace(event, closed_because="flushed") for event in events
        ]

    def state(self) -> State:
        return {
            "rows": [self.rows_filled, self.rows_lost],
            "position": self._position,
            "floor": self._floor,
            "since": self._since,
            "open": self._open,
            "blank": self._blank,
            "spent_until": self._spent_until,
            "merged": self._merged and astuple(self._merged),
        }

    def restore(self, state: State) -> None:
        self.rows_filled, self.rows_lost = state["rows"]
        self._position, self._floor = state["position"], state["floor"]
        self._since, self._open = state["since"].copy(), state["open"].copy()
        self._blank, self._spent_until = state["blank"].copy(), state["spent_until"]
        self._merged = state["merged"] and _Span(*state["merged"])

    def _move(self, start: int, length: int) -> None:
        if self._floor < 0:
            self._floor = start
        self._position = start + length

    def _clean_row(self) -> np.ndarray:
        """The status of a row with nothing missing, which ends every run."""
        return np.zeros((1, self._channels), np.uint8)

    def _scan(self, start: int, status: np.ndarray) -> list[Event]:
        runs = np.empty((_RUNS_A_CALL + self._channels, 5), np.int64)
        events = []
        while len(status):
            rows, count = find_runs(status, start, self._since, self._open, self._blank, runs)
            events += self._events_for(runs[:count]) if count else []
            status, start = status[rows:], start + rows
        return events

    def _events_for(self, runs: np.ndarray) -> list[Event]:
        """Turn runs, which come in the order of their ends, into events."""
        whole = runs[:, LAST] - runs[:, FIRST] + 1 == self._channels
        outages = whole & (runs[:, STOP] - runs[:, START] > self._long)
        events = [self._event(_join(run[None])) for run in runs[outages]]
        runs = runs[~outages]
        while len(runs):
            stop, count = int(runs[0, STOP]), 1
            events += self._close_merged(stop)
            if not self._merged and self._spend(stop):
                events.append(self._event(_join(runs[:1])))
            else:
                pauses = np.flatnonzero(np.diff(runs[:, STOP]) > self._quiet)
                count = int(pauses[0]) + 1 if len(pauses) else len(runs)
                events.append(self._merge(_join(runs[:count])))
            runs = runs[count:]
        return events

    def _spend(self, sample: int) -> bool:
        """Take one event from the budget, if it has one. This is a token bucket."""
        spent_until = max(self._spent_until, sample - GAP_EVENT_BURST * self._cost) + self._cost
        if spent_until > sample + self._cost / 2:
            return False
        self._spent_until = spent_until
        return True

    def _merge(self, span: _Span) -> Event:
        if self._merged:
            self._merged.absorb(span)
        else:
            self._merged = span
        return self._event(self._merged, is_open=True)

    def _close_merged(self, sample: float) -> list[Event]:
        if not self._merged or sample - self._merged.stop <= self._quiet:
            return []
        span, self._merged = self._merged, None
        return [self._event(span)]

    def _event(self, span: _Span, is_open: bool = False) -> Event:
        first, last = span.first_channel, span.last_channel
        zones = zones_within(self.zones, first, last)
        detail = {"filled": span.status == FILLED, "gaps": span.gaps, "values": span.values}
        return Event(
            span.id,
            "gap",
            "gaps",
            span.start,
            span.stop,
            first,
            last,
            1.0,
            is_open,
            zones,
            detail,
            closed_because=None if is_open else "ended",
        )


def _join(runs: np.ndarray) -> _Span:
    """Name the span after its first run: no other run has that start and those channels."""
    start, _, first, last, _ = runs[0].tolist()
    rows, channels = runs[:, STOP] - runs[:, START], runs[:, LAST] - runs[:, FIRST] + 1
    return _Span(
        id=f"g{start}.{first}-{last}",
        start=int(runs[:, START].min()),
        stop=int(runs[-1, STOP]),
        first_channel=int(runs[:, FIRST].min()),
        last_channel=int(runs[:, LAST].max()),
        status=int(np.bitwise_or.reduce(runs[:, STATUS])),
        gaps=len(runs),
        values=int(rows.astype(np.float64) @ channels),
    )


def _status(values: np.ndarray, filled: np.ndarray | None) -> np.ndarray | None:
    """Each value's status, or None if all were observed."""
    status = None if filled is None else filled.view(np.uint8)
    if values.dtype.kind == "f" and not (finite := np.isfinite(values)).all():
        codes = (~finite).view(np.uint8) * np.uint8(LOST)
        return codes if status is None else status | codes
    return status
