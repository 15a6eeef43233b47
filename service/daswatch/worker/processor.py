"""Turning a stream's entries into a batch of results, through its pipeline."""

import logging
import time
from dataclasses import replace
from typing import Any

import numpy as np

from daswatch.describe import event_json
from daswatch.errors import BrokerUnavailable, Conflict, NotFound
from daswatch.settings import MIB
from daswatch.store import Store, entries
from daswatch.store.checkpoints import Checkpoint
from daswatch.store.commits import Batch
from daswatch.store.entries import Control, Fields, FrameEntry
from daswatch.store.leases import Lease
from daswatch.store.streams import StreamState
from daswatch.worker.checkpoints import CheckpointSchedule
from daswatch.worker.replay import corrections
from mvlsw import InputError, Model
from mvlsw.pipeline import Frame, Output, Pipeline
from mvlsw.pipeline.checkpoint import stored_settings
from mvlsw.pipeline.settings import LIVE

log = logging.getLogger(__name__)

# A change wakes the lease, unless an API of release c584d22 made it.
_SETTINGS_SECONDS = 10.0


class EntryFailed(Exception):
    """An entry that is not at fault could not be run. The processor must not be used again."""

    def __init__(self, entry_id: str, earlier: list[tuple[str, Fields]]) -> None:
        super().__init__(entry_id)
        self.entry_id, self.earlier = entry_id, earlier  # those of its batch that did run


class Processor:
    """A stream's pipeline, brought to its last commit and kept in step with its settings."""

    def __init__(self, store: Store, lease: Lease, threads: int) -> None:
        self._store = store
        self._lease = lease
        self.stream = store.streams.get(lease.stream_id)
        state = store.streams.state(lease.stream_id)
        self._depths = self.stream.settings.depths()
        self._model: dict[str, Any] | None = (state.status or {}).get("model")
        self._error = state.error or ""
        self._settings_due: float | None = None  # when to read them again; None until taken up
        checkpoint = store.checkpoints.load(lease)
        self.pipeline = self._restore(checkpoint.data, threads)
        retained = store.settings.retain_samples_mb * MIB
        self._schedule = CheckpointSchedule(len(checkpoint.data or b""), retained)
        self._corrections: list[dict[str, Any]] = []
        # The first checkpoint fixes the defaults, and keeps out workers that would not replay.
        self._needs_checkpoint = checkpoint.cursor is None
        if checkpoint.cursor not in (None, lease.cursor):
            self._replay(checkpoint, state)

    def process(self, read: list[tuple[str, Fields]], checkpoint: bool = False) -> Batch | None:
        """Run the entries. None if there is nothing to commit.

        ``checkpoint`` asks for one before it is due, so that nothing is left to replay.
        """
        batch, error, in_force = Batch(read), self._error, (self._model, self.pipeline.settings)
        self._follow_settings(batch.output)
        # A replay knows of entries only, so any other change must be in a checkpoint.
        has_changed = in_force != (self._model, self.pipeline.settings) or bool(self._corrections)
        if not (read or has_changed or error != self._error or self._schedule.is_due(checkpoint)):
            return None
        self._run_all(batch)
        self._complete(batch)
        self._schedule.note_batch(batch, batch.status["pipeline"])
        is_due = self._schedule.is_due(checkpoint or batch.has_flush)
        if is_due or has_changed or self._needs_checkpoint:
            batch.checkpoint, self._needs_checkpoint = self.pipeline.checkpoint(), False
            self._schedule.note_checkpoint(len(batch.checkpoint))
        return batch

    def _restore(self, checkpoint: bytes | None, threads: int) -> Pipeline:
        settings = self.stream.settings.for_pipeline()
        if checkpoint is None:
            return Pipeline(settings, threads=threads)
        # The stream's settings may have changed since: _follow_settings takes that up.
        stored = stored_settings(checkpoint)
        return Pipeline.resume(
            settings.with_json({name: stored[name] for name in LIVE if name in stored}),
            checkpoint,
            lambda entry_id: self._store.series.frame(self.stream, entry_id),
            threads=threads,
        )

    def _replay(self, checkpoint: Checkpoint, state: StreamState) -> None:
        """Run the entries since the checkpoint again. Their results are stored already."""
        assert checkpoint.cursor and state.status
        events: dict[str, dict[str, Any]] = {}
        for entry in self._store.checkpoints.entries_after(self._lease, checkpoint.cursor):
            batch = Batch([entry])
            self._run_all(batch)
            self._schedule.note_batch(batch, self.pipeline.status())
            events |= {event["id"]: event for event in self._shown(batch.output)}
        events |= {event["id"]: event for event in self._shown(self._skip_lost(state.status))}
        self._corrections = corrections(self._store, self.stream.id, events, checkpoint.new_events)

    def _skip_lost(self, committed: dict[str, Any]) -> Output:
        """If entries were deleted before the replay, go on to where the stored results end."""
        stop = committed["pipeline"]["received_samples"]
        if self.pipeline.status()["received_samples"] >= stop:
            return Output()
        log.warning("frames to be replayed were deleted", extra={"stream": self.stream.id})
        self._needs_checkpoint = True
        last = stop - 1 - committed["pipeline"]["counter_offset"]
        output = self.pipeline.push(Frame(self._missing_row(), max(last, 0)))
        output.extend(self.pipeline.release())
        return output

    def _missing_row(self) -> np.ndarray:
        return np.full((1, self.stream.settings.channels), np.nan, np.float32)

    def _run_all(self, batch: Batch) -> None:
        for position, (entry_id, fields) in enumerate(batch.entries):
            try:
                self._run(entry_id, fields, batch)
            except BrokerUnavailable:
                raise
            except Exception as error:
                raise EntryFailed(entry_id, batch.entries[:position]) from error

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
        missing = self._missing_row()
        if rows and first.first_sample:
            frame = Frame(missing, max(0, first.first_sample - rows))
        elif rows and first.first_sample is None and first.start_time_ns:
            span_ns = round(rows * 1e9 / self.stream.settings.sample_rate)
            frame = Frame(missing, start_time_ns=max(0, first.start_time_ns - span_ns))
        else:
            return
        output.extend(self._labelled(self.pipeline.push(frame)))

    def _follow_settings(self, output: Output) -> None:
        """Take up changed settings and a new version of the model."""
        stream, is_first, now = self.stream, self._settings_due is None, time.monotonic()
        if self._lease.woken or now >= (self._settings_due or 0):
            self._lease.woken, self._settings_due = False, now + _SETTINGS_SECONDS
            stream = self._store.streams.get(stream.id)
        if stream.stored != self.stream.stored or is_first:
            self.stream, self._depths = stream, stream.settings.depths()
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

    def _shown(self, output: Output) -> list[dict[str, Any]]:
        """The events as the API shows them."""
        id = self.stream.id
        return [
            event_json(event, self._depths) | {"id": f"{id}:{event.id}", "stream": id}
            for event in output.events
        ]

    def _complete(self, batch: Batch) -> None:
        batch.events, self._corrections = self._corrections + self._shown(batch.output), []
        batch.held = self.pipeline.held_tokens
        status = self.pipeline.status()
        batch.next_sample = status["received_samples"] - status["counter_offset"]
        batch.status = {"pipeline": status, "model": self._model}
        batch.error = self._error
