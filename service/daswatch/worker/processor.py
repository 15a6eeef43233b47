"""Turning a stream's entries into a batch of results, through its pipeline."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np

from daswatch.describe import event_json
from daswatch.errors import Conflict, NotFound
from daswatch.store import Store, entries
from daswatch.store.commits import Batch
from daswatch.store.entries import Fields, FrameEntry
from daswatch.store.leases import Lease
from daswatch.store.streams import Stream
from mvlsw import InputError, Model
from mvlsw.pipeline import Frame, Output, Pipeline
from mvlsw.pipeline.checkpoint import stored_settings
from mvlsw.pipeline.settings import LIVE

log = logging.getLogger(__name__)


class _EntryFailed(Exception):
    """The pipeline raised on an entry, so its state can no longer be trusted."""

    def __init__(self, entry_id: str, reason: str) -> None:
        self.entry_id, self.reason = entry_id, reason


class Processor:
    """A stream's pipeline, resumed from its last commit and kept in step with its settings."""

    def __init__(self, store: Store, lease: Lease, threads: int) -> None:
        self._store = store
        self._lease = lease
        self._threads = threads
        self._resume()

    def _resume(self) -> None:
        state = self._store.streams.state(self._lease.stream_id)
        self.stream: Stream = state.stream
        self._depths = self.stream.settings.depths()
        self._model: dict[str, Any] | None = (state.status or {}).get("model")
        self._error = state.error or ""
        self._configured = False
        settings = self.stream.settings.for_pipeline()
        checkpoint = self._store.leases.checkpoint(self._lease)
        if checkpoint is None:
            self.pipeline = Pipeline(settings, threads=self._threads)
            return
        # The stream's settings may have changed since: _follow_settings takes that up.
        stored = stored_settings(checkpoint)
        self.pipeline = Pipeline.resume(
            settings.with_json({name: stored[name] for name in LIVE if name in stored}),
            checkpoint,
            lambda entry_id: self._store.series.frame(self.stream, entry_id),
            threads=self._threads,
        )

    def process(self, read: list[tuple[str, Fields]]) -> Batch | None:
        """Run the entries. None if there is nothing to commit."""
        malformed: dict[str, str] = {}
        while True:
            batch = Batch(read, malformed=malformed)
            changed = self._follow_settings(batch.output)
            if not (read or changed):
                return None
            try:
                self._run(batch)
            except _EntryFailed as failure:
                malformed[failure.entry_id] = failure.reason
                self._resume()
            else:
                return self._complete(batch)

    def _run(self, batch: Batch) -> None:
        for entry_id, fields in batch.entries:
            if entry_id in batch.malformed:
                continue
            try:
                entry = entries.decode(fields, self.stream.settings.channels)
            except InputError as error:
                batch.malformed[entry_id] = str(error)
                continue
            if isinstance(entry, FrameEntry):
                if self._lease.cursor == "0-0" and not batch.frame_rows:
                    self._mark_trimmed_start(entry, batch.output)
                batch.frame_rows[entry_id] = len(entry.samples)
            try:
                batch.output.extend(self._labelled(self._apply(entry_id, entry)))
            except MemoryError:
                raise  # the machine's fault, not the entry's
            except Exception as error:
                log.exception("an entry broke the pipeline", extra={"stream": self.stream.id})
                raise _EntryFailed(entry_id, f"it could not be processed: {error}") from error

    def _apply(self, entry_id: str, entry: FrameEntry | str) -> Output:
        if isinstance(entry, FrameEntry):
            frame = Frame(entry.samples, entry.first_sample, entry.start_time_ns, entry_id)
            return self.pipeline.push(frame)
        if entry == "reset":
            self.pipeline.reset_baseline()
            return Output()
        return self.pipeline.flush() if entry == "flush" else self.pipeline.release()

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
            changes = {name: getattr(wanted, name) for name in LIVE}
            output.extend(self._labelled(self.pipeline.configure(**changes)))
        try:
            self._follow_model(output)
            self._error = ""
        except (InputError, NotFound, Conflict) as error:
            self._error = f"model {stream.settings.model!r} is not in use: {error}"
        return before != (self._model, self._error, self.pipeline.settings)

    def _follow_model(self, output: Output) -> None:
        name, channels = self.stream.settings.model, self.stream.settings.model_channels
        if name is None:
            if self._model is not None:
                output.extend(self._labelled(self.pipeline.set_model(None)))
                self._model = None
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
