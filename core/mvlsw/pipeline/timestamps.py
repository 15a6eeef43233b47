"""Put UTC times on rows, series and events."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

from mvlsw._state import State
from mvlsw.pipeline.frames import Output
from mvlsw.pipeline.ordering.clock import Clock
from mvlsw.results import Event, Rows, SeriesBlock

# A block is stored, paged, dropped and sent to live readers whole, so a long frame makes several.
_BLOCK_ROWS = 4096  # counting each zone's
_BLOCK_BYTES = 1 << 20  # of a series


class Timestamper:
    """Times results by the stream's clock, if it has one."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        # An event may stay open until the clock has forgotten the anchor of its start.
        self._open: dict[str, list[int]] = {}

    def stamp(self, output: Output) -> Output:
        """Time an output in place, and keep only the latest version of each of its events."""
        latest = {event.id: event for event in output.events}
        output.events = [_with_reason(event) for event in latest.values()]
        if self._clock.anchors:
            output.events = [self._stamp_event(event) for event in output.events]
        output.rows = [part for rows in output.rows for part in self._stamp_rows(rows)]
        output.series = [part for block in output.series for part in self._stamp_series(block)]
        return output

    def state(self) -> State:
        return {"open": self._open}

    def restore(self, state: State) -> None:
        self._open = state["open"]

    def _time(self, sample: int) -> int:
        return self._clock.time_at(sample) or 0

    def _stamp_event(self, event: Event) -> Event:
        sample, start = self._open.pop(event.id, (None, 0))
        if sample != event.start_sample:
            start = self._time(event.start_sample)
        if event.open:
            self._open[event.id] = [event.start_sample, start]
        # By the anchor of its last sample, since the clock may jump right after it.
        stop = self._time(event.stop_sample - 1) + round(1e9 / self._clock.sample_rate)
        return replace(event, start_time_ns=start, stop_time_ns=stop)

    def _stamp_rows(self, rows: Rows) -> Iterator[Rows]:
        most = max(1, _BLOCK_ROWS // len(rows.zones))
        for part, place in self._split(rows.start, rows.stop, rows.hop, len(rows.values), most):
            yield replace(rows, values=rows.values[part], **place)

    def _stamp_series(self, block: SeriesBlock) -> Iterator[SeriesBlock]:
        row_bytes = sum(array[:1].nbytes for array in block.arrays.values())
        most = max(1, _BLOCK_BYTES // max(row_bytes, 1))
        for part, place in self._split(block.start, block.stop, block.step, len(block), most):
            yield replace(block, arrays={k: v[part] for k, v in block.arrays.items()}, **place)

    def _split(
        self, start: int, stop: int, step: int, count: int, most: int
    ) -> Iterator[tuple[slice, dict[str, Any]]]:
        """Split rows at anchors, so that the rows of each part follow at the nominal rate."""
        cuts = set(range(0, count, most))
        for sample, _ in reversed(self._clock.anchors):
            if sample <= start:
                break
            cuts.add(min(-((start - sample) // step), count))
        for low, high in pairwise(sorted({0, *cuts, count})):
            first, end = start + low * step, min(start + high * step, stop)
            time_ns = self._time(first) if self._clock.anchors else None
            yield slice(low, high), {"start": first, "stop": end, "start_time_ns": time_ns}


def _with_reason(event: Event) -> Event:
    """A stage need only say why an event closed if it did not simply end."""
    return event if event.open or event.closed_because else replace(event, closed_because="ended")
