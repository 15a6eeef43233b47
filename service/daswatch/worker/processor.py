"""Turning a stream's entries into a batch of results, through its pipeline."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np

from daswatch.describe import event_json
from daswatch.errors import BrokerUnavailable, Conflict, NotFound
from daswatch.store import Store, entries
from daswatch.store.commits import Batch
from daswatch.store.entries import Control, Fields, FrameEntry
from daswatch.store.leases import Lease
from mvlsw import InputError, Model
from mvlsw.pipeline import Frame, Output, Pipeline
from mvlsw.pipeline.checkpoint import stored_settings
from mvlsw.pipeline.settings import LIVE

log = logging.getLogger(__name__)


class EntryFailed(Exception):
    """An entry that is not at fault could not be run. The processor must not be used again."""

    def __init__(self, entry_id: str, position: int) -> None:
        super().__init__(entry_id)
        self.entry_id, self.position = entry_id, position


class Processor:
    """A stream's pipeline, resumed from its last commit and kept in step with its settings."""

    def __init__(self, store: Store, lease: Lease, threads: int) -> None:
        self._store = store
        self._lease = lease
        self.stream = store.streams.get(lease.stream_id)
        state = store.streams.state(lease.stream_id)
        self._depths = self.stream.settings.depths()
        self._model: dict[str, Any] | None = (state.status or {}).get("model")
        self._error = state.error or ""
        self._configured = False
        settings = self.stream.settings.for_pipeline()
        checkpoint = self._store.leases.checkpoint(self._lease)
        if checkpoint is None:
            self.pipeline = Pipeline(settings, threads=threads)
            return
        # The stream's settings may have changed since: _follow_settings takes that up.
        stored = stored_settings(checkpoint)
        self.pipeline = Pipeline.resume(
            settings.with_json({name: stored[name] for name in LIVE if name in stored}),
            checkpoint,
            lambda entry_id: self._store.series.frame(self.stream, entry_id),
            threads=threads,
        )

    def process(self, read: list[tuple[str, Fields]]) -> Batch | None:
        """Run the entries. None if there is nothing to commit."""
        batch = Batch(read)
        if not (self._follow_settings(batch.output) or read):
            return None
        for position, (entry_id, fields) in enumerate(read):
            try:
                self._run(entry_id, fields, batch)
            except BrokerUnavailable:
                raise
            except Exception as error:
                raise EntryFailed(entry_id, position) from error
        return self._complete(batch)

    def _run(self, entry_id: str, fields: Fields, batch: Batch) -> None:
        """Only decoding can find fault with an entry: the pipeline takes all that passes it."""
        try:
            entry = entries.decode(fields, self.stream.settings.channels)
        except InputError as error:
            batch.malformed[entry_id] = str(error)
            return
        if isinstance(entry, Control):
            output = self._obey(entry)
        else:
            if self._lease.cursor == "0-0" and not batch.frame_rows:
                self._mark_trimmed_start(entry, batch.output)
            batch.frame_rows[entry_id] = len(entry.samples)
            frame = Frame(entry.samples, entry.first_sample, entry.start_time_ns, entry_id)
            output = self.pipeline.push(frame)
        batch.output.extend(self._labelled(output))

    def _obey(self, control: Control) -> Output:
        if control.name == "reset":
            self.pipeline.reset_baseline()
            return Output()
        if control.name == "reference":
            return self.pipeline.accept_reference(control.first_channel, control.last_channel)
        return self.pipeline.flush() if control.name == "flush" else self.pipeline.release()

    def _labelled(self, output: Output) -> Output:
        """Give a model's rows its classes as they were trained: the pipeline has them as text."""
        if self._model:
            classes = tuple(self._model["classes"])
            output.rows = [
                replace(rows, classes=classes) if rows.source == "model" else rows
                for rows in output.rows
            ]
        return output

    def _mark_trimmed_start(self, first: FrameEntry, output: Output) -> None:
        """Open a gap where frames were trimmed before any was read, taking them to be this size.

        Later holes show in the frames' own positions, but nothing precedes this one.
        """
        rows = self._store.leases.trimmed_unread(self._lease) * len(first.samples)
        missing = np.full((1, self.stream.settings.channels), np.nan, np.float32)
        if rows and first.first_sample:
            frame = Frame(missing, max(0, first.first_sample - rows))
        elif rows and first.first_sample is None and first.start_time_ns:
            span_ns = round(rows * 1e9 / self.stream.settings.sample_rate)
            frame = Frame(missing, start_time_ns=max(0, first.start_time_ns - span_ns))
        else:
            return
        output.extend(self._labelled(self.pipeline.push(frame)))

    def _follow_settings(self, output: Output) -> bool:
        """Take up changed settings and a new version of the model. True if a commit is due."""
        stream = self._store.streams.get(self.stream.id)
        before = (self._model, self._error, self.pipeline.settings)
        if stream.stored != self.stream.stored or not self._configured:
            self.stream, self._depths, self._configured = stream, stream.settings.depths(), True
            wanted = stream.settings.for_pipeline()
            if self._model and wanted.differentiate != self.pipeline.settings.differentiate:
                # A model suits one of the two. _follow_model takes it up again, or says why not.
                self._drop_model(output)
            changes = {name: getattr(wanted, name) for name in LIVE}
            output.extend(self._labelled(self.pipeline.configure(**changes)))
        try:
            self._follow_model(output)
            self._error = ""
        except (InputError, NotFound, Conflict) as error:
            self._error = f"model {stream.settings.model!r} is not in use: {error}"
        return before != (self._model, self._error, self.pipeline.settings)

    def _drop_model(self, output: Output) -> None:
        output.extend(self._labelled(self.pipeline.set_model(None)))
        self._model = None

    def _follow_model(self, output: Output) -> None:
        name, channels = self.stream.settings.model, self.stream.settings.model_channels
        if name is None:
            if self._model is not None:
                self._drop_model(output)
            return
        wanted = (self._store.models.get(name).file_id, channels)
        if self._model and (self._model["file_id"], self._model["channels"]) == wanted:
            return
        data, version, file_id = self._store.models.file(name)
        model = Model.from_bytes(data)
        output.extend(self._labelled(self.pipeline.set_model(model, channels)))
        self._model = {
            "file_id": file_id,
            "channels": channels,
            "version": version,
            "classes": model.classes,
        }
        log.info(
            "took up a model", extra={"stream": self.stream.id, "model": name, "version": version}
        )

    def _complete(self, batch: Batch) -> Batch:
        for event in batch.output.events:
            shown = event_json(event, self._depths)
            batch.events.append(
                shown | {"id": f"{self.stream.id}:{event.id}", "stream": self.stream.id}
            )
        batch.held = self.pipeline.held_tokens
        batch.checkpoint = self.pipeline.checkpoint()
        status = self.pipeline.status()
        batch.next_sample = status["received_samples"] - status["counter_offset"]
        batch.status = {"pipeline": status, "model": self._model}
        batch.error = self._error
        return batch
