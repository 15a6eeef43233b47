"""Sending recordings to a stream, each once and in its place."""

import hashlib
import time
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, Protocol, Self

from daswatch.client.answers import Stream
from daswatch.formats.recording import Recording, integer_range
from daswatch.formats.sequence import matching
from daswatch.ingest.journal import Entry, Journal, file_stamp, journal_path, path_key
from daswatch.ingest.target import Fibre, Target, stream_depths
from mvlsw.errors import InputError

_FRAME_BYTES = 4 * 2**20
_REALTIME_FRAME_SECONDS = 0.1


class Reporter(Protocol):
    """Where a source tells the user what it is doing."""

    def say(self, message: str) -> None: ...

    def progress(self, task: str, done: int, total: int | None) -> None: ...


class Sent(NamedTuple):
    """The stream's samples ``start`` to ``stop`` were sent; none, if all had been before."""

    start: int
    stop: int


def digest(recording: Recording, rows: int, reporter: Reporter) -> str:
    """Identify the first ``rows`` by content, which also proves that they can all be read."""
    content = hashlib.blake2b(
        f"{recording.shape[1]} {recording.start_time_ns}".encode(), digest_size=16
    )
    done = 0
    for piece in recording.pieces():
        content.update(piece[: rows - done].data)
        done += len(piece)
        if done >= rows:
            break
        reporter.progress("Checking", done, rows)
    return content.hexdigest()


class Sender:
    """Feeds one stream from files.

    The journal says where each file belongs, and the stream how far it has got. So a sender that
    is killed at any moment goes on from the first sample that the service does not have.
    """

    def __init__(
        self, target: Target, state_folder: Path, reporter: Reporter, *, realtime: bool = False
    ) -> None:
        self.target, self._reporter = target, reporter
        self._state_folder, self._realtime = state_folder, realtime
        self._journal: Journal | None = None
        self._due = 0.0  # when the next frame may go in real time, by time.monotonic
        self._warnings: list[str] = []  # those of the last file

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._journal:
            self._journal.close()

    def journal(self, stream: Stream) -> Journal:
        """The journal, with its last entry brought into line with what the service has."""
        if self._journal is None:
            path = journal_path(self._state_folder, stream["id"], stream["created_ns"])
            self._journal = Journal(path)
        last = self._journal.latest()
        if (
            last
            and (sent := min(max(stream["next_sample"] - last.origin, 0), last.rows)) != last.sent
        ):
            self._journal.save(replace(last, sent=sent))
        return self._journal

    def samples_after_end(self, stream: Stream, start_time_ns: int, rows: int, format: str) -> int:
        """How many samples after the stream's end a file starts; 0 if that is only jitter."""
        offset = self._offset(stream, start_time_ns)
        return (
            0 if matching.is_jitter(offset, stream["sample_rate"], rows, format) else round(offset)
        )

    def _offset(self, stream: Stream, start_time_ns: int) -> float:
        """The sample periods from the stream's end to this time."""
        last, rate, head = (
            self.journal(stream).latest(),
            stream["sample_rate"],
            stream["next_sample"],
        )
        if last and last.time_ns is not None and last.origin + last.sent == head:
            sample, time_ns = last.origin, last.time_ns
        elif stream["clock"]:
            sample, time_ns = stream["clock"][-1]
            sample -= stream["counter_offset"]
        else:
            return 0
        offset = sample + (start_time_ns - time_ns) * rate / 1e9 - head
        return offset if head else max(offset, 0)

    def send(
        self, path: Path, recording: Recording, *, append: bool = False, by_name: bool = False
    ) -> Sent:
        """Send what the stream lacks of a file.

        ``append`` puts all of it at the stream's end. With ``by_name``, equal samples under
        another name are another file: in a run of files, two may well be all zeros.
        """
        (rows, channels), stamp = recording.shape, file_stamp(path.stat())
        period = recording.wrap_period
        fibre = Fibre(
            channels,
            recording.sample_rate,
            recording.depths,
            recording.start_time_ns,
            recording.velocity,
            None if period == integer_range(recording.dtype) else period,
        )
        if fibre.sample_rate is None and self.target.find() is None:
            recording.require_rate()
        content = digest(recording, rows, self._reporter)
        stream = self.target.prepare(fibre)
        self._warn(fibre, stream)
        journal = self.journal(stream)
        entry = Entry(
            content, path_key(path), stamp, rows, stream["next_sample"], 0, recording.start_time_ns
        )
        if not append:
            named = {"path": entry.path} if by_name and entry.time_ns is None else {}
            known = journal.latest(digest=content, **named)
            if known and known.sent == rows:
                journal.save(replace(known, stamp=stamp))
                return Sent(known.origin + rows, known.origin + rows)
            self._place(
                entry, known or self._before_growth(journal, entry, recording), stream, recording
            )
        first = entry.origin + entry.sent
        journal.save(entry)
        self._stream_rows(path.name, recording, entry, stream["sample_rate"])
        if recording.anchors:  # the next file follows on from the clock as it was last set
            row, time_ns = recording.anchors[-1]
            entry.time_ns = time_ns - round(row * 1e9 / stream["sample_rate"])
        journal.save(replace(entry, sent=rows))
        return Sent(first, entry.origin + rows)

    def _warn(self, fibre: Fibre, stream: Stream) -> None:
        """Say where a file and the stream disagree, unless that was said of the last file too."""
        warnings = [note] if (note := self.target.differentiate_note(fibre, stream)) else []
        # It is no error, since an operator may have given the stream the true depths in the well.
        if matching.depths_differ(fibre.depths, depths := stream_depths(stream)):
            warnings.append(
                f"warning: the file's depths, {matching.describe_depths(fibre.depths)}, differ "
                f"from those of stream {stream['id']!r}, {matching.describe_depths(depths)}. "
                "Events get the stream's depths: send another fibre to another stream (--stream)"
            )
        for warning in warnings:
            if warning not in self._warnings:
                self._reporter.say(warning)
        self._warnings = warnings

    def _before_growth(self, journal: Journal, entry: Entry, recording: Recording) -> Entry | None:
        """The entry of the same file from before it grew."""
        old = journal.latest(path=entry.path)
        grew = (
            old
            and old.rows < entry.rows
            and old.digest == digest(recording, old.rows, self._reporter)
        )
        return old if grew else None

    def _place(
        self, entry: Entry, begun: Entry | None, stream: Stream, recording: Recording
    ) -> None:
        """Set the entry's origin, and how many of its rows the stream has already."""
        head = stream["next_sample"]
        if begun and (entry.time_ns is None or begun.origin + begun.sent == head):
            entry.origin, entry.sent = head - begun.sent, begun.sent
        elif entry.time_ns is not None:
            shift = self.samples_after_end(stream, entry.time_ns, entry.rows, recording.format)
            if shift <= -entry.rows:
                raise InputError(
                    f"its samples are from before the end of stream {stream['id']!r}: "
                    "send it to another stream (--stream), or after the end anyway (--append)",
                    "stream",
                )
            entry.origin, entry.sent = head + shift, max(-shift, 0)
            if shift > 0:
                self._reporter.say(
                    f"{shift:,} samples are missing before this file: they are a gap"
                )
            elif shift < 0:
                self._reporter.say(
                    f"the first {-shift:,} samples are in the stream's past: left out"
                )
            elif head and round(offset := self._offset(stream, entry.time_ns)):
                how = matching.describe_offset(offset, stream["sample_rate"])
                self._reporter.say(
                    f"this file starts {how}, which may be clock jitter: it is joined to "
                    "the samples before"
                )

    def _stream_rows(self, name: str, recording: Recording, entry: Entry, rate: float) -> None:
        step = max(1, _FRAME_BYTES // (recording.shape[1] * recording.dtype.itemsize))
        if self._realtime:
            step = min(step, max(1, round(rate * _REALTIME_FRAME_SECONDS)))
            if self._due < time.monotonic() - 1:  # one file runs on from the last, if it can
                self._due = time.monotonic()
        for rows in recording.spans(step, entry.sent):
            row = rows.start
            frame, time_ns = recording.read(row, rows.stop), recording.time_ns(row, rate)
            if self._realtime:
                self._due += len(frame) / rate
                time.sleep(max(0, self._due - time.monotonic()))
            self.target.client.send(
                self.target.name, frame, first_sample=entry.origin + row, start_time_ns=time_ns
            )
            self._reporter.progress(name, row + len(frame), entry.rows)
