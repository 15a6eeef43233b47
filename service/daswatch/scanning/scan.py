"""Drive the pipeline over a recording, a piece at a time."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TextIO

import numpy as np

import mvlsw
from daswatch.formats.recording import Recording
from daswatch.scanning.origin import Origin
from daswatch.scanning.probabilities import RowWriter, Summary
from daswatch.scanning.result import file_event_json, recording_json
from mvlsw.pipeline import Frame, Output, Pipeline, PipelineSettings
from mvlsw.results import Event, SeriesBlock

_FROM_STATUS = (
    "hop",
    "warmup",
    "max_gap",
    "samples_imputed",
    "samples_lost",
    "dropout_samples",
    "phase_wraps",
    "level_shift",
)


class Scan:
    """One pass over a recording. It keeps the events, and only a summary of the probabilities.

    If ``recording`` was selected from a larger one, ``origin`` is where it begins in that one.
    ``events`` and ``summaries`` count from the selection; :meth:`result` adds the origin.
    """

    def __init__(
        self,
        path: Path,
        recording: Recording,
        settings: PipelineSettings,
        threads: int = 1,
        origin: Origin | None = None,
    ) -> None:
        if not recording.shape[0]:
            raise mvlsw.InputError(f"{path} holds no samples")
        self.path, self.recording, self.settings = path, recording, settings
        self.origin = origin or Origin()
        self.summaries: dict[str, Summary] = {}  # by source
        self.background = {"detector": "normal"}  # the class that is no event
        self.series_listeners: list[Callable[[SeriesBlock], None]] = []
        self._pipeline = Pipeline(settings, threads)
        self._events: dict[str, Event] = {}
        self._writer: RowWriter | None = None

    @property
    def events(self) -> list[Event]:
        return sorted(self._events.values(), key=lambda e: (e.start_sample, e.first_channel, e.id))

    def use_model(self, path: Path, channels: list[int] | None) -> None:
        try:
            model = mvlsw.load(path)
            if channels is not None:
                channels = [self.origin.column(channel, "model_channels") for channel in channels]
            self._pipeline.set_model(model, channels)
        except mvlsw.InputError as error:
            message = str(error).replace("model_channels", "--model-channels")
            raise mvlsw.InputError(message, error.field) from None
        self.background["model"] = str(model.background)

    def write_rows_to(self, file: TextIO) -> None:
        self._writer = RowWriter(file, self.settings.sample_rate, self.origin.sample)

    def run(self) -> Iterator[np.ndarray]:
        """Judge the recording, and hand on each piece once the pipeline has had it."""
        recording = self.recording
        length, channels = recording.shape
        for rows in recording.spans():
            # A long gap is not read: the pipeline finds it from the number of the next frame.
            if rows.start > 0 and rows.stop < length and recording.in_gap(rows):
                yield np.broadcast_to(np.float32("nan"), (len(rows), channels))
                continue
            piece = recording.read(rows.start, rows.stop)
            time_ns = recording.time_ns(rows.start) if recording.anchors else None
            self._keep(self._pipeline.push(Frame(piece, rows.start, time_ns)))
            yield piece
        self._keep(self._pipeline.flush())

    def findings(self) -> list[str]:
        """Notes on what the pipeline corrected in the samples."""
        status, notes = self._pipeline.status(), []
        if wraps := status["phase_wraps"]:
            notes.append(
                f"the phase wraps {wraps:,} times and is unwrapped; --wrap-period 0 stops this"
            )
        if rows := status["dropout_samples"]:
            notes.append(
                f"{rows:,} rows are zero or repeated on every live channel, and are taken for "
                "gaps; --no-find-dropouts stops this"
            )
        return notes

    def result(self) -> dict[str, Any]:
        """What ``--json`` prints."""
        recording, status = self.recording, self._pipeline.status()
        return {
            **recording_json(self.path, recording, self.origin),
            "sensitivity": self.settings.sensitivity,
            "differentiate": self.settings.differentiate,
            **{name: status[name] for name in _FROM_STATUS},
            "zones": [self.origin.shifted(zone) for zone in status["zones"]],
            "notes": recording.notes + self.findings(),
            "probabilities": {source: s.result() for source, s in self.summaries.items()},
            "events": [file_event_json(event, recording, self.origin) for event in self.events],
        }

    def _keep(self, output: Output) -> None:
        self._events.update((event.id, event) for event in output.events)
        for block in output.series:
            for listener in self.series_listeners:
                listener(block)
        for rows in output.rows:
            if rows.source not in self.summaries:
                self.summaries[rows.source] = Summary(rows.classes, self.recording.shape[0])
            self.summaries[rows.source].add(rows)
            if self._writer:
                self._writer.add(rows)
