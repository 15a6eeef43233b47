"""Put UTC times on rows and events."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

from mvlsw._state import State
from mvlsw.pipeline.clock import Clock
from mvlsw.pipeline.frames import Output
from mvlsw.results import Event, Rows

# A block is stored, paged, dropped and sent to live readers whole, so a long frame makes several.
_BLOCK_ROWS = 4096  # counting each zone's


class Stamper:
    """Times results by the stream's clock, if it has one."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        # An event may stay open until the clock has forgotten the anchor of its start.
        self._open: dict[str, list[int]] = {}

    def stamp(self, output: Output) -> Output:
        """Time an output in place, and keep only the latest version of each of its events."""
        output.events = list({event.id: event for event in output.events}.values())
        if self._clock.anchors:
            output.events = [self._stamp_event(event) for event in output.events]
        output.rows = [part for rows in output.rows for part in self._stamp_rows(rows)]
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
        """Split at anchors, so that each part's rows follow one another at the nominal rate."""
        count = len(rows.values)
        cuts = set(range(0, count, max(1, _BLOCK_ROWS // len(rows.zones))))
        for sample, _ in reversed(self._clock.anchors):
            if sample <= rows.start:
                break
            cuts.add(min(-((rows.start - sample) // rows.hop), count))
        for low, high in pairwise(sorted({0, *cuts, count})):
            start = rows.start + low * rows.hop
            yield replace(
                rows,
                start=start,
                stop=min(rows.start + high * rows.hop, rows.stop),
                values=rows.values[low:high],
                start_time_ns=self._time(start) if self._clock.anchors else None,
            )
