"""Moving sources in a log of band energy, and the level shifts that they explain."""

from dataclasses import replace

import numpy as np

from mvlsw.detectors.transient.sources.band_rows import follow_sources
from mvlsw.results import Event

_PIECE_VALUES = 1 << 24  # a source is followed within one piece of the log, which is held in memory
_LEAST_ROWS = 512
_LINGERS_SECONDS = 900.0  # a shift that lasts this much longer than the source's visit is its own


class MovingSources:
    """Takes a log's rows in order, and follows sources through long pieces of it."""

    def __init__(self, row_seconds: float, spacing: float | None) -> None:
        self.events: list[Event] = []
        self._row_seconds, self._spacing = row_seconds, spacing
        self._start = self._stop = 0
        self._held: list[np.ndarray] = []

    def add(self, start: int, values: np.ndarray) -> None:
        full = self._stop - self._start >= max(_PIECE_VALUES // values[0].size, _LEAST_ROWS)
        if full or start != self._stop:
            self.finish()
            self._start = start
        self._held.append(values)
        self._stop = start + len(values)

    def finish(self) -> None:
        """Follow the sources in the rows that are held."""
        if self._held:
            values, self._held = np.concatenate(self._held), []
            for event in follow_sources(values, self._row_seconds, spacing=self._spacing):
                self.events.append(_later(event, self._start, len(self.events) + 1))

    def explains(self, shift: Event) -> bool:
        """Whether a local rise came and went with a source that passed over it."""
        if shift.detail["direction"] != "rise" or shift.detail["extent"] != "local":
            return False
        lingers = _LINGERS_SECONDS / self._row_seconds
        for source in self.events:
            rows, channels = np.transpose(source.detail["path"])
            visit = np.arange(max(rows[0], shift.start_sample), min(rows[-1], shift.stop_sample))
            place = np.interp(visit, rows, channels)
            over = visit[(shift.first_channel <= place) & (place <= shift.last_channel)]
            if len(over) and shift.stop_sample - shift.start_sample <= len(over) + lingers:
                return shift.closed_because == "ended" or over[-1] >= shift.stop_sample - 2
        return False


def _later(event: Event, rows: int, number: int) -> Event:
    """An event of one piece, with its rows counted in the whole log."""
    path = [[row + rows, channel] for row, channel in event.detail["path"]]
    return replace(
        event,
        id=f"{event.kind}-{number}",
        start_sample=event.start_sample + rows,
        stop_sample=event.stop_sample + rows,
        peak_sample=None if event.peak_sample is None else event.peak_sample + rows,
        detail=event.detail | {"path": path},
    )
