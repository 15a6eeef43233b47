"""Recording one stream: its events, then their clips, then its series."""

import logging
import time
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
from daswatch.recorder.series import archive_series
from daswatch.recorder.windows import ClipSizes
from daswatch.records import Records, StreamRecords
from daswatch.records.clock import remembered_anchors
from daswatch.settings import MIB, Settings
from daswatch.store import Store
from daswatch.store.recording import Counters, Report, progress_of

log = logging.getLogger(__name__)

_EVENTS_AT_ONCE = 1000
_EVENT_PAGES = 10  # a round
# Each append rewrites a chunk and syncs a dozen files, so rows gather in the broker meanwhile.
_ARCHIVE_SECONDS, _ARCHIVE_BYTES = 120.0, 8 * MIB
_FLUSH_SECONDS = 3.0  # a flush has the series archived at once, but no more often than this
_IDLE_SECONDS = 2.0
_REACH_SECONDS = 10.0  # retention changes it, perhaps in another worker
_RETRY_SECONDS = 1.0


class StreamRecorder:
    """Holds nothing that matters: a new one goes on from the cursors in the database."""

    def __init__(
        self, store: Store, records: Records, settings: Settings, stream_id: str, created_ms: str
    ) -> None:
        self.created_ms = created_ms
        self._store, self._records, self._settings, self._id = store, records, settings, stream_id
        self._history = records.require_history()
        self._claim: Claim | None = None
        self._writer: ArchiveWriter | None = None
        self._change = 0  # the broker's last change to events that is recorded
        self._seen = self._archived = Counters(
            "", "", "0", "0", "0"
        )  # at the last round, and append
        self._moved_at = self._archived_at = self._reached_at = self._retry_at = 0.0
        self._pending = 0  # events that await their clips
        self.has_work = True  # whatever the counters say
        self._was_idle = False
        self._depths_for = b""  # the settings whose depths all segments have
        self._closed_after_losses = -1
        self._anchors_from = 0
        self._error, self._losses = "", 0
        retained = (
            settings.retain_logs_mb,
            settings.retain_waterfall_mb,
            settings.retain_probabilities_mb,
        )
        least = min(settings.history_wait_mb / 8, min(retained) / 2) * MIB
        self._archive_bytes = min(
            max(least, _ARCHIVE_BYTES / 32), settings.history_wait_mb * MIB / 8, _ARCHIVE_BYTES
        )

    def step(self, counters: Counters, is_last: bool = False) -> None:
        """Do what is due. ``is_last`` archives all there is, as the worker is about to stop."""
        now = time.monotonic()
        if counters.cursor != self._seen.cursor:
            self._moved_at = now
        is_idle = now - self._moved_at > _IDLE_SECONDS or counters.flushes != self._seen.flushes
        clips_due = self._pending and (
            counters.cursor != self._seen.cursor or is_idle > self._was_idle
        )
        series_due = self._are_series_due(counters, now) or (is_last and counters != self._archived)
        due = self.has_work or clips_due or series_due or int(counters.event_change) > self._change
        if now < self._retry_at or not (due or now - self._reached_at > _REACH_SECONDS):
            self._seen = self._seen._replace(cursor=counters.cursor)
            return
        view = self._records.stream(self._store.streams.state(self._id))
        if view.state.stream.created_ms != self.created_ms:
            return
        report, self.has_work = Report(), False
        with self._reporting(report):
            self._round(view, counters, report, is_idle, series_due, is_last)
        self._seen, self._was_idle = counters, is_idle
        if report.error:
            self.has_work, self._retry_at = True, time.monotonic() + _RETRY_SECONDS
        self._store.recording.report(view.state.stream, report)
        self._log(view, report)

    def _are_series_due(self, counters: Counters, now: float) -> bool:
        waiting, since = (
            int(counters.block_bytes) - int(self._archived.block_bytes),
            now - self._archived_at,
        )
        return (
            not self._archived.created_ms
            or waiting >= self._archive_bytes
            or (waiting != 0 and since > _ARCHIVE_SECONDS)
            or (counters.flushes != self._archived.flushes and since > _FLUSH_SECONDS)
        )

    def _round(
        self,
        view: StreamRecords,
        counters: Counters,
        report: Report,
        is_idle: bool,
        series_due: bool,
        is_last: bool,
    ) -> None:
        stream = view.state.stream
        sizes = ClipSizes.of(stream.settings, self._settings.max_clip_mb)
        if self._claim is None:
            self._store.recording.begin(stream, sizes.lookback)
            self._claim, self._change = self._history.streams.claim(stream)
        claim, first_change = self._claim, self._change
        has_all_events = self._record_events(view, claim, report)
        changed = self._change != first_change
        if changed or series_due:
            self._record_anchors(view, claim)
        # The archive can fail while the database works, and then events are still recorded.
        with self._reporting(report):
            report.clips_pending = self._pending = max(self._pending, 1)
            clips = ClipRound(self._store, self._history, view, sizes, is_idle)
            clips.run(claim, lambda: self._archive_writer(claim), report)
            self._pending, changed = report.clips_pending or 0, changed or clips.has_cut
            self.has_work |= clips.is_behind
            if not has_all_events:
                report.clips_need = None
        if series_due or stream.stored != self._depths_for:
            with self._reporting(report):
                everything = is_last or counters.flushes != self._archived.flushes
                self._record_series(view, claim, report, everything)
                self._archived, self._archived_at = counters, time.monotonic()
        if (
            has_all_events
            and not report.error
            and counters.block_bytes == self._archived.block_bytes
        ):
            report.complete_at = counters.cursor
        if changed or series_due or time.monotonic() - self._reached_at > _REACH_SECONDS:
            self._measure(view, claim, report)

    def _record_events(self, view: StreamRecords, claim: Claim, report: Report) -> bool:
        """False if there are more than one round takes."""
        stream, events = view.state.stream, self._history.events
        report.events = self._change
        for _ in range(_EVENT_PAGES):
            if not (found := self._store.events.changed(stream.id, self._change, _EVENTS_AT_ONCE)):
                break
            events.record(
                claim, stream.settings.channels, [event for _, event in found], found[-1][0]
            )
            report.events = self._change = found[-1][0]
            if len(found) < _EVENTS_AT_ONCE:
                break
        else:
            self.has_work = True
            return False
        losses = view.state.count("lost:events")
        if losses != self._closed_after_losses:
            # The broker never drops an open event, so one that it lacks ended while we were away.
            still_open = events.still_open(claim.key)
            retained = {
                e["id"] for e in self._store.events.fetch(stream.id, [e["id"] for e in still_open])
            }
            ended = [_ended_unseen(event) for event in still_open if event["id"] not in retained]
            if ended:
                events.record(claim, stream.settings.channels, ended, self._change)
            self._closed_after_losses = losses
        return True

    def _record_anchors(self, view: StreamRecords, claim: Claim) -> None:
        waiting = self._store.recording.anchors(self._id)
        remembered = {s: t for s, t in remembered_anchors(view.state) if s >= self._anchors_from}
        if anchors := remembered | waiting:
            self._history.anchors.record(claim, anchors)
            self._store.recording.drop_anchors(self._id, list(waiting))
            self._anchors_from = max(anchors) + 1

    def _record_series(
        self, view: StreamRecords, claim: Claim, report: Report, everything: bool
    ) -> None:
        stream, settings = view.state.stream, view.state.stream.settings
        if not view.state.series_names:
            self._depths_for = stream.stored
            return
        fibre = Fibre(stream.id, settings.channels, settings.sample_rate, settings.depths())
        writer = SeriesWriter(self._archive_writer(claim), self._history.series, fibre)
        try:
            for name in view.state.series_names:
                archive_series(self._store, view, writer, name, everything)
        finally:
            report.series = {name: writer.stop(name) for name in view.state.series_names}
        if stream.stored != self._depths_for:
            self.has_work = True
            if writer.update_depths():
                self._depths_for = stream.stored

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
        self._reached_at = time.monotonic()

    def _archive_writer(self, claim: Claim) -> ArchiveWriter:
        self._writer = self._writer or self._history.archive_writer(claim)
        return self._writer

    @contextmanager
    def _reporting(self, report: Report) -> Iterator[None]:
        """Put a failure in the report. Whatever was in hand is read afresh in the next round."""
        try:
            yield
        except (BrokerUnavailable, NotFound):
            self._writer, self.has_work = None, True
            raise
        except Exception as error:
            if not isinstance(error, HistoryUnavailable) and str(error) != self._error:
                log.exception("cannot record a stream", extra={"stream": self._id})
            if isinstance(error, ClaimLost):
                self._claim = None
            self._writer, report.error = None, report.error or str(error) or repr(error)

    def _log(self, view: StreamRecords, report: Report) -> None:
        about, lost = {"stream": self._id}, progress_of(view.state).lost
        if bool(report.error) != bool(self._error):
            if report.error:
                log.warning("history is not being recorded: %s", report.error, extra=about)
            else:
                log.info("history is being recorded again", extra=about)
        self._error = report.error
        if (
            not report.error
            and (losses := sum(loss.count for loss in lost.values())) > self._losses
        ):
            counts = ", ".join(f"{what} {loss.count}" for what, loss in lost.items())
            log.warning("history could not keep everything; lost so far: %s", counts, extra=about)
            self._losses = losses


def _ended_unseen(event: dict[str, Any]) -> dict[str, Any]:
    detail = event["detail"] | {"end_unknown": True}
    return event | {"open": False, "closed_because": "ended", "detail": detail}
