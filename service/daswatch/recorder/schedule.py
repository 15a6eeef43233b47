"""When the recorder has work on a stream, judged from counters that are cheap to poll."""

import time
from typing import NamedTuple

from daswatch.settings import MIB, Settings
from daswatch.store.recording import Counters

# Each append rewrites a chunk and syncs a dozen files, so rows gather in the broker meanwhile.
_ARCHIVE_SECONDS, _ARCHIVE_BYTES, _LEAST_ARCHIVE_BYTES = 120.0, 8 * MIB, MIB / 4
_FLUSH_SECONDS = 3.0  # a flush has the series archived at once, but no more often than this
_IDLE_SECONDS = 2.0
# Retention changes how far back history reaches, perhaps in another worker. So that is measured
# again after the longer of these.
_REACH_SECONDS, _REACH_SECONDS_A_STREAM = 10.0, 0.5
_RETRY_SECONDS = 1.0


class Round(NamedTuple):
    """Every round records events and cuts clips. This says what else it does."""

    counters: Counters
    is_idle: bool  # no more samples are expected soon
    archives_series: bool
    completes_tiers: bool
    measures_reach: bool


def _batch_bytes(settings: Settings) -> float:
    """How many bytes of rows gather: well within both retention and the limit on waiting."""
    least = min(
        settings.retain_logs_mb, settings.retain_waterfall_mb, settings.retain_probabilities_mb
    )
    within_retention = max(least * MIB / 2, _LEAST_ARCHIVE_BYTES)
    return min(within_retention, settings.history_wait_mb * MIB / 8, _ARCHIVE_BYTES)


class Schedule:
    def __init__(self, settings: Settings) -> None:
        self.has_work = True  # whatever the counters say
        self.streams = 1  # that the recorder has in all
        self._batch_bytes = _batch_bytes(settings)
        self._archived: Counters | None = None  # as they were when the series were last archived
        self._cursor = self._flushes = "0"
        self._was_idle = False
        self._moved_at = self._archived_at = self._measured_at = self._retry_at = 0.0

    def next_round(
        self, counters: Counters, has_events: bool, has_clips: bool, is_last: bool
    ) -> Round | None:
        """The round that is due, if any. ``is_last`` archives all, as the worker is stopping."""
        now, moved = time.monotonic(), counters.cursor != self._cursor
        if moved:
            self._cursor, self._moved_at = counters.cursor, now
        is_idle = now - self._moved_at > _IDLE_SECONDS or counters.flushes != self._flushes
        clips = has_clips and (moved or (is_idle and not self._was_idle))
        series = self._are_series_due(counters, now) or (is_last and counters != self._archived)
        rest = max(_REACH_SECONDS, _REACH_SECONDS_A_STREAM * self.streams)
        reach = series or now - self._measured_at > rest
        if now < self._retry_at or not (self.has_work or has_events or clips or reach):
            return None
        self.has_work, self._was_idle, self._flushes = False, is_idle, counters.flushes
        if reach:
            self._measured_at = now
        flushed = counters.flushes != (self._archived.flushes if self._archived else "0")
        return Round(counters, is_idle or is_last, series, is_last or flushed, reach)

    def note_archived(self, counters: Counters) -> None:
        self._archived, self._archived_at = counters, time.monotonic()

    def is_archived(self, counters: Counters) -> bool:
        return self._archived is not None and self._archived.block_bytes == counters.block_bytes

    def note_failure(self) -> None:
        self.has_work, self._retry_at = True, time.monotonic() + _RETRY_SECONDS

    def _are_series_due(self, counters: Counters, now: float) -> bool:
        if self._archived is None:
            return True
        waiting = int(counters.block_bytes) - int(self._archived.block_bytes)
        since = now - self._archived_at
        return (
            waiting >= self._batch_bytes
            or (waiting != 0 and since > _ARCHIVE_SECONDS)
            or (counters.flushes != self._archived.flushes and since > _FLUSH_SECONDS)
        )
