"""Judging a file of band energy. Its rows stand where a raw recording has samples."""

from collections.abc import Callable, Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from daswatch.describe import channel_spacing
from daswatch.formats.band_energy import BandEnergyLog
from daswatch.scanning.logs.moving import MovingSources
from daswatch.scanning.origin import Origin
from daswatch.scanning.result import file_event_json, recording_json
from mvlsw._arguments import fraction
from mvlsw.detectors.level_shift.detector import LevelShiftDetector
from mvlsw.detectors.level_shift.watch import Fibre
from mvlsw.results import Event, SeriesBlock, Zone
from mvlsw.zones import make_zones, zones_within


class BandEnergyScan:
    """One pass over a log, for level shifts and moving sources. It is used as :class:`Scan` is."""

    def __init__(
        self,
        path: Path,
        log: BandEnergyLog,
        zones: int | list[Zone] | None,
        sensitivity: float,
        origin: Origin,
    ) -> None:
        self.path, self.recording, self.origin = path, log.recordings[0], origin
        self.series_listeners: list[Callable[[SeriesBlock], None]] = []
        self._log, channels = log, self.recording.shape[1]
        self._fibre = Fibre(
            channels, make_zones(channels, zones), fraction(sensitivity, "sensitivity")
        )
        self._detector = LevelShiftDetector(
            self._fibre, log.bands, self.recording.require_rate(), 1, silence_is_fall=True
        )
        self._events: dict[str, Event] = {}
        row_seconds, spacing = (
            1 / self.recording.require_rate(),
            channel_spacing(self.recording.depths),
        )
        self._moving = MovingSources(row_seconds, spacing)

    @property
    def events(self) -> list[Event]:
        shifts = [event for event in self._events.values() if not self._moving.explains(event)]
        sources = [
            replace(e, zones=zones_within(self._fibre.zones, e.first_channel, e.last_channel))
            for e in self._moving.events
        ]
        return sorted(shifts + sources, key=lambda e: (e.start_sample, e.first_channel, e.id))

    def run(self) -> Iterator[range]:
        """Judge the log, and yield the rows of each piece once it has been judged."""
        recording, about = self.recording, {"bands": self._log.bands.tolist()}
        for rows in recording.spans():
            if not recording.in_gap(rows):
                bands = [each.read(rows.start, rows.stop) for each in self._log.recordings]
                values = np.stack(bands, axis=1)
                self._keep(self._detector.add_energy(rows.start, values))
                self._detector.snapshots.clear()
                self._moving.add(rows.start, np.where(self._fibre.watched(), values, np.nan))
                block = SeriesBlock(
                    "band_energy", rows.start, rows.stop, 1, {"values": values}, about
                )
                for listener in self.series_listeners:
                    listener(block)
            yield rows
        self._keep(self._detector.close("flushed"))
        self._moving.finish()

    def result(self) -> dict[str, Any]:
        """What ``--json`` prints."""
        recording = self.recording
        return {
            **recording_json(self.path, recording, self.origin),
            "sensitivity": self._fibre.sensitivity,
            "bands": self._log.bands.tolist(),
            "level_shift": self._detector.status(),
            "zones": [self.origin.shifted(asdict(zone)) for zone in self._fibre.zones],
            "notes": recording.notes,
            "probabilities": {},
            "events": [self._event_json(event) for event in self.events],
        }

    def _keep(self, events: list[Event]) -> None:
        self._events.update((event.id, event) for event in events)

    def _event_json(self, event: Event) -> dict[str, Any]:
        recording = self.recording
        start, stop = recording.time_ns(event.start_sample), recording.time_ns(event.stop_sample)
        timed = replace(event, start_time_ns=start, stop_time_ns=stop)
        return file_event_json(timed, recording, self.origin)
