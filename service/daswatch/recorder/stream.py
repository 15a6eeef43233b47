"""Recording one stream: its events, then their clips, then its series."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from daswatch.errors import BrokerUnavailable, NotFound
from daswatch.history.archive.coordinates import Fibre
from daswatch.history.archive.series_writer import SeriesWriter
from daswatch.history.archive.writer import ArchiveWriter
from daswatch.history.errors import ClaimLost, HistoryUnavailable
from daswatch.history.streams import Claim
from daswatch.recorder.clips import ClipRound
from daswatch.recorder.events import EventRecorder
from daswatch.recorder.schedule import Round, Schedule
from daswatch.recorder.series import archive_series
from daswatch.recorder.windows import ClipSizes
from daswatch.records import Records, StreamRecords
from daswatch.settings import Settings
from daswatch.store import Store
from daswatch.store.recording import Counters, Report, progress_of

log = logging.getLogger(__name__)


class StreamRecorder:
    """Holds nothing that matters: a new one goes on from the cursors in the database."""

    def __init__(
        self, store: Store, records: Records, settings: Settings, stream_id: str, created_ms: str
    ) -> None:
        self.created_ms, self.schedule = created_ms, Schedule(settings)
        self._store, self._records, self._settings, self._id = store, records, settings, stream_id
        self._history = records.require_history()
        self._events: EventRecorder | None = None
        self._writer: ArchiveWriter | None = None
        self._pending = 0  # events that await their clips
        self._depths_for = b""  # the settings whose depths all segments have
        self._error, self._losses = "", 0  # as last logged

    def next_round(self, counters: Counters, is_last: bool = False) -> Round | None:
        has_events = self._events is None or int(counters.event_change) > self._events.cursor
        return self.schedule.next_round(counters, has_events, self._pending > 0, is_last)

    def run(self, due: Round) -> None:
        """Do a round's work, and tell the broker how far that got."""
        report = Report()
        try:
            view = self._records.stream(self._store.streams.state(self._id))
            if view.state.stream.created_ms != self.created_ms:
                return
            with self._reporting(report):
                self._record(view, due, report)
            self._store.recording.report(view.state.stream, report)
        except ClaimLost:
            self._events = self._writer = None
            self.schedule.note_failure()
        except BrokerUnavailable:
            self.schedule.note_failure()
            raise
        else:
            if report.error:
                self.schedule.note_failure()
            self._log(view, report)

    def _record(self, view: StreamRecords, due: Round, report: Report) -> None:
        stream = view.state.stream
        sizes = ClipSizes.of(stream.settings, self._settings.max_clip_mb)
        if self._events is None:
            self._store.recording.begin(stream, sizes.lookback)
            self._events = EventRecorder(self._store, self._history, stream)
        claim, before = self._events.claim, self._events.cursor
        has_all_events = self._events.record_events(view.state)
        changed = self._events.cursor != before
        # Until the clips have been looked at, the samples of those events must stay.
        report.events, report.clips_pending = self._events.cursor, max(self._pending, 1)
        if changed or due.archives_series:
            self._events.record_anchors(view.state)

        # The archive can fail while the database works, and then the rest still goes on.
        clips = ClipRound(self._store, self._history, view, sizes, due.is_idle)
        with self._reporting(report):
            clips.run(claim, lambda: self._archive_writer(claim), report)
        self._pending = report.clips_pending
        if not has_all_events:
            report.clips_need = None
        if due.archives_series or stream.stored != self._depths_for:
            with self._reporting(report):
                self._record_series(view, claim, due, report)

        self.schedule.has_work |= clips.is_behind or not has_all_events
        if not (self.schedule.has_work or report.error) and self.schedule.is_archived(due.counters):
            report.complete_at = due.counters.cursor
        if changed or clips.has_cut or due.measures_reach:
            self._measure(view, claim, report)

    def _record_series(self, view: StreamRecords, claim: Claim, due: Round, report: Report) -> None:
        stream, settings, names = (
            view.state.stream,
            view.state.stream.settings,
            view.state.series_names,
        )
        has_depths = not names or stream.stored == self._depths_for
        if names:
            fibre = Fibre(stream.id, settings.channels, settings.sample_rate, settings.depths())
            writer = SeriesWriter(self._archive_writer(claim), self._history.series, fibre)
            try:
                for name in names if due.archives_series else ():
                    archive_series(self._store, view, writer, name, due.completes_tiers)
            finally:
                report.series = {name: writer.stop(name) for name in names}
            has_depths = has_depths or writer.update_depths()
        if due.archives_series:
            self.schedule.note_archived(due.counters)
        if has_depths:
            self._depths_for = stream.stored
        self.schedule.has_work |= not has_depths

    def _measure(self, view: StreamRecords, claim: Claim, report: Report) -> None:
        """Tell the broker how far back history reaches, so that showing it needs no database."""

        def place(start: int) -> dict[str, Any]:
            return {"start": start, "time_ns": view.clock.time_at(start)}

        history = self._history
        starts = {
            "events": history.events.oldest(claim.key),
            "clips": history.clips.first_after(claim.key, -1),
        }
        reach = {name: place(start) for name, start in starts.items() if start is not None}
        for name, tiers in history.series.tiers(claim.key).items():
            if tiers.oldest is not None:
                finest = {"full_resolution": place(tiers.starts[0])} if 0 in tiers.starts else {}
                reach[name] = place(tiers.oldest) | finest
        row = history.streams.find(view.state.stream)
        report.reach, report.archive_bytes = reach, row.series_bytes + row.clip_bytes if row else 0

    def _archive_writer(self, claim: Claim) -> ArchiveWriter:
        self._writer = self._writer or self._history.archive_writer(claim)
        return self._writer

    @contextmanager
    def _reporting(self, report: Report) -> Iterator[None]:
        """Put a failure of history in the report. The next round begins its writes afresh."""
        try:
            yield
        except (BrokerUnavailable, NotFound, ClaimLost):
            raise
        except Exception as error:
            if not isinstance(error, HistoryUnavailable) and str(error) != self._error:
                log.exception("cannot record a stream", extra={"stream": self._id})
            self._writer, report.error = None, report.error or str(error) or repr(error)

    def _log(self, view: StreamRecords, report: Report) -> None:
        about, lost = {"stream": self._id}, progress_of(view.state).lost
        if report.error and not self._error:
            log.warning("history is not being recorded: %s", report.error, extra=about)
        if self._error and not report.error:
            log.info("history is being recorded again", extra=about)
        self._error, losses = report.error, sum(loss.count for loss in lost.values())
        if losses > self._losses and not report.error:
            counts = ", ".join(f"{what} {loss.count}" for what, loss in lost.items())
            log.warning("history could not keep everything; lost so far: %s", counts, extra=about)
            self._losses = losses
