"""Drive the pipeline over a recording, a piece at a time."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, TextIO

import numpy as np

import mvlsw
from daswatch.describe import event_json, iso_time
from daswatch.formats.recording import Recording
from daswatch.scanning.probabilities import RowWriter, Summary
from mvlsw.pipeline import Frame, Output, Pipeline, PipelineSettings
from mvlsw.results import Event

_FROM_STATUS = ("zones", "hop", "warmup", "max_gap", "samples_imputed", "samples_lost")


class Scan:
    """One pass over a recording. It keeps the events, and only a summary of the probabilities."""

    def __init__(
        self, path: Path, recording: Recording, settings: PipelineSettings, threads: int = 1
    ) -> None:
        if not recording.shape[0]:
            raise mvlsw.InputError(f"{path} holds no samples")
        self.path, self.recording, self.settings = path, recording, settings
        self.summaries: dict[str, Summary] = {}  # by source
        self.background = {"detector": "normal"}  # the class that is no event
        self._pipeline = Pipeline(settings, threads)
        self._events: dict[str, Event] = {}
        self._writer: RowWriter | None = None

    @property
    def events(self) -> list[Event]:
        return sorted(self._events.values(), key=lambda e: (e.start_sample, e.first_channel, e.id))

    def use_model(self, path: Path, channels: list[int] | None) -> None:
        try:
            model = mvlsw.load(path)
            self._pipeline.set_model(model, channels)
        except mvlsw.InputError as error:
            message = str(error).replace("model_channels", "--model-channels")
            raise mvlsw.InputError(message, error.field) from None
        self.background["model"] = str(model.background)

    def write_rows_to(self, file: TextIO) -> None:
        self._writer = RowWriter(file, self.settings.sample_rate)

    def run(self) -> Iterator[np.ndarray]:
        """Judge the recording, and hand on each piece once the pipeline has had it."""
        for piece in self.recording.pieces():
            self._keep(self._pipeline.push(Frame(piece)))
            yield piece
        self._keep(self._pipeline.flush())

    def result(self) -> dict[str, Any]:
        """What ``--json`` prints."""
        recording, status = self.recording, self._pipeline.status()
        start = recording.start_time_ns
        return {
            "file": str(self.path),
            "format": recording.format,
            "samples": int(recording.shape[0]),
            "channels": int(recording.shape[1]),
            "sample_rate": float(self.settings.sample_rate),
            "start_time": None if start is None else iso_time(start),
            "sensitivity": self.settings.sensitivity,
            "differentiate": self.settings.differentiate,
            **{name: status[name] for name in _FROM_STATUS},
            "notes": recording.notes,
            "probabilities": {source: s.result() for source, s in self.summaries.items()},
            "events": [event_json(event, recording.depths) for event in self.events],
        }

    def _keep(self, output: Output) -> None:
        self._events.update((event.id, event) for event in output.events)
        for rows in output.rows:
            if rows.source not in self.summaries:
                self.summaries[rows.source] = Summary(rows.classes, self.recording.shape[0])
            self.summaries[rows.source].add(rows)
            if self._writer:
                self._writer.add(rows)
