"""Watching a folder, and sending its files in time order as they are finished.

The folder is polled: notifications miss files that are renamed into place, or written by another
machine to a network share, and never say that a writer has finished.
"""

import os
import time
from collections.abc import Iterator
from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import Path

from daswatch.client.answers import Stream
from daswatch.formats.errors import ChangedError, IncompleteError, LockedError, MissingExtraError
from daswatch.formats.files import open_recording
from daswatch.formats.options import ReadOptions
from daswatch.formats.recording import Recording
from daswatch.formats.sequence.listing import walk, why_ignored
from daswatch.ingest.journal import file_stamp
from daswatch.ingest.sender import Reporter, Sender
from daswatch.ingest.target import Fibre
from daswatch.ingest.watched import (
    WatchedFile,
    in_order,
    is_unfinished_table,
    skips_a_number,
)
from mvlsw.errors import InputError

_POLL_SECONDS = 0.2
_ZARR = "nothing shows when a Zarr store is finished, so send it by its own name"


@dataclass(frozen=True, kw_only=True)
class WatchOptions:
    """Times are in seconds.

    A file is read once it has been unchanged for ``settle``. Later files wait up to ``wait`` for
    one that is unreadable or absent. The stream is flushed after ``flush_after`` with no new file.
    """

    pattern: str = "*"
    settle: float = 2.0
    wait: float = 10.0
    flush_after: float | None = None
    once: bool = False


class FolderWatcher:
    """Sends each file of a folder once, when it is finished and no earlier one is expected."""

    def __init__(
        self,
        folder: Path,
        sender: Sender,
        reading: ReadOptions,
        watching: WatchOptions,
        reporter: Reporter,
    ) -> None:
        self._folder, self._sender, self._reporter = folder, sender, reporter
        self._reading, self._options = reading, watching
        self._files: dict[Path, WatchedFile] = {}
        self._last: WatchedFile | None = None
        self._last_notes: list[str] = []
        self._unflushed_since: float | None = None
        self.sent_files = self.skipped_files = 0

    def run(self) -> None:
        """Watch without end or, with ``once``, until every file is sent or skipped."""
        while True:
            began = time.monotonic()
            self._refresh_listing()
            # A folder of many files is listed less often, to leave the processor to others.
            pause = max(_POLL_SECONDS, 5 * (time.monotonic() - began))
            pending = self._send_ready()
            if self._options.once and not pending:
                return
            self._flush_if_idle()
            time.sleep(pause)

    def _send_ready(self) -> bool:
        """Send what can be sent, and say whether any file is still pending."""
        now = time.monotonic()
        pending = [file for file in self._files.values() if file.state != "done"]
        if not pending:
            return False
        stream = self._sender.target.find()
        self._mark_already_sent(pending, stream)
        for file in pending:
            if file.state == "settling" and now - file.seen >= self._options.settle:
                self._inspect(file)
            elif file.state in ("unreadable", "locked") and self._waited(file, now):
                self._inspect(file, final_try=True)
        others = [file for file in pending if file.state in ("settling", "unreadable")]
        ready = in_order([file for file in pending if file.state == "ready"])
        if stream is None and ready and not any(f.fibre and f.fibre.sample_rate for f in ready):
            raise InputError(
                f"no sample rate was found in {ready[0].path.name}: give --rate HZ", "rate"
            )
        for file in ready:
            if self._must_wait(file, others, now):
                break
            self._send(file)
            if file.state != "done":  # it has changed, and later files must not overtake it
                break
        return any(file.state != "done" for file in pending)

    def _refresh_listing(self) -> None:
        files, now = {}, time.monotonic()
        for path, status in self._listing():
            stamp, file = file_stamp(status), self._files.get(path)
            if file is None or (file.stamp != stamp and not why_ignored(path)):
                file = WatchedFile(path, stamp, status.st_mtime_ns, now, growing=file is not None)
                if reason := why_ignored(path) or (_ZARR if path.is_dir() else None):
                    file.state = "done"
                    self._reporter.say(f"skipped {path.name}: {reason}")
            files[path] = file
        self._files = files

    def _listing(self) -> Iterator[tuple[Path, os.stat_result]]:
        for path in walk(self._folder):
            try:
                if fnmatch(path.name, self._options.pattern) and (path.is_file() or path.is_dir()):
                    yield path, path.stat()
            except OSError:  # renamed or removed since it was listed
                continue

    def _mark_already_sent(self, pending: list[WatchedFile], stream: Stream | None) -> None:
        if stream is None:
            return
        journal = self._sender.journal(stream)
        last = journal.latest()
        for file in pending:
            entry = journal.latest(stamp=file.stamp) if file.state == "settling" else None
            if entry and entry.sent == entry.rows:
                file.state = "done"
                self._last = file if entry == last else self._last

    def _inspect(self, file: WatchedFile, final_try: bool = False) -> None:
        try:
            if not final_try and is_unfinished_table(file.path):
                raise IncompleteError(f"{file.path.name}: its last line has no end")
            with open_recording(file.path, self._reading) as recording:
                if recording.cut_short and not final_try:
                    raise IncompleteError(f"{file.path.name}: it is cut short so far")
                file.rows, channels = recording.shape
                file.fibre = Fibre(channels, recording.sample_rate, None, recording.start_time_ns)
                file.format, file.state = recording.format, "ready"
        except MissingExtraError:
            raise
        except (InputError, OSError) as error:
            if isinstance(error, IncompleteError) and not final_try:
                self._reporter.say(f"waiting for {error}")
            elif not file.reason:
                file.reason = str(error)
                self._skip(file.reason)
            # Even one that looks corrupt may be half-written, so it keeps its place for a while.
            file.state = "unreadable"
            if final_try:
                locked = isinstance(error, LockedError) and not self._options.once
                file.state = "locked" if locked else "done"

    def _waited(self, file: WatchedFile, now: float) -> bool:
        return now - file.seen >= self._options.settle + self._options.wait

    def _must_wait(self, file: WatchedFile, others: list[WatchedFile], now: float) -> bool:
        """Whether a file that belongs before this one may still come."""
        offset = None
        if file.start_time_ns is not None and (stream := self._sender.target.find()):
            if stream["next_sample"]:
                offset = self._sender.samples_after_end(
                    stream, file.start_time_ns, file.rows, file.format
                )
            if offset is not None and offset <= 0:
                return False
        if any(other.precedes(file) for other in others):
            return True
        # Files that arrive together are sorted together, unless their names give the order.
        arrived_by = file.seen + self._options.settle
        for other in others:
            unordered = file.start_time_ns is not None or other.series != file.series
            if (
                unordered
                and other.state == "settling"
                and not other.growing
                and other.seen <= arrived_by
            ):
                return True
        hole = bool(offset) if file.start_time_ns is not None else skips_a_number(self._last, file)
        return hole and not self._options.once and not self._waited(file, now)

    def _send(self, file: WatchedFile) -> None:
        name = file.path.name
        try:
            if file_stamp(file.path.stat()) != file.stamp:
                return  # it changed while earlier files were being sent
            with open_recording(file.path, self._reading) as recording:
                sent = self._sender.send(file.path, recording, by_name=True)
        except (LockedError, ChangedError):
            file.state, file.seen = "settling", time.monotonic()  # its writer has come back to it
            return
        except (InputError, OSError) as error:
            if getattr(error, "field", None) == "state_dir":
                raise
            self._skip(str(error) if name in str(error) else f"{name}: {error}")
        else:
            if sent.stop > sent.start:
                self._note_sent(file, sent.start, sent.stop, recording)
        file.state = "done"

    def _note_sent(self, file: WatchedFile, start: int, stop: int, recording: Recording) -> None:
        # What is true of every file is said once. A loss is reported each time.
        for note in recording.notes:
            if recording.cut_short or recording.gaps or note not in self._last_notes:
                self._reporter.say(f"note: {file.path.name}: {note}")
        self._last_notes = recording.notes
        remark = ""
        if file.start_time_ns is None and self._last:
            if file.precedes(self._last):
                remark = f" (out of order: it came after {self._last.path.name})"
            elif skips_a_number(self._last, file):
                remark = f" (straight after {self._last.path.name}: no time says how much is lost)"
        self._reporter.say(f"sent {file.path.name} as samples {start:,} to {stop:,}{remark}")
        self._last, self._unflushed_since = file, time.monotonic()
        self.sent_files += 1

    def _skip(self, reason: str) -> None:
        self._reporter.say(f"skipped {reason}")
        self.skipped_files += 1

    def _flush_if_idle(self) -> None:
        since, limit = self._unflushed_since, self._options.flush_after
        if since is not None and limit is not None and time.monotonic() - since >= limit:
            self._sender.target.client.flush(self._sender.target.name, wait=0)
            self._unflushed_since = None
